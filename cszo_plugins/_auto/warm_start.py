"""Between Auto's progress and the model that a record keeps of it."""

from .._contract.algorithm import Context, Progress, Site
from .._contract.record import Averages, InverseHessian, LocalModel
from .algorithm import AutoProgress
from .averaging import Averaging
from .axis_metric import AxisMetric
from .curvature_filter import CurvatureFilter
from .descent import Descent
from .factor_metric import FactorMetric, Metric
from .place import Place
from .pool import Pool
from .stopping import Stopping
from .wide_aperture import WideAperture


def model_of(progress: Progress) -> LocalModel:
    """It shares the progress's arrays, so that a snapshot stores each once."""
    assert isinstance(progress, AutoProgress)
    stage, place = progress.stage, progress.stage.place
    model, stopping, wide = place.model, place.stopping, place.wide
    return LocalModel(
        x=place.x,
        outputs=place.outputs,
        scale=place.scale,
        smooth_share=place.aperture.smooth_share,
        start=stopping.start,
        start_value=stopping.start_value,
        travel=stopping.travel,
        decrease=stopping.fall,
        inverse_hessian=_inverse_hessian(model.metric),
        gradients=model.gradients if model.sweeps else None,
        is_gradient_at_x=isinstance(stage, Descent) and stage.walk is not None,
        last_step=stage.last_step if isinstance(stage, Descent) else None,
        step_length=place.aperture.step,
        multipliers=place.extras(model.gradients).get("multipliers"),
        noise_radius=None if wide is None else wide.radius,
        noise_variances=None if wide is None else wide.variances,
        averages=_averages(stage) if isinstance(stage, Averaging) else None,
    )


def progress_from(model: LocalModel, iterations: int, context: Context) -> Progress:
    place = _place(model, context)
    if model.averages is None:
        progress = AutoProgress(_descent(model, place, iterations, context))
    else:
        progress = AutoProgress(_averaging(model.averages, place, iterations, context))
    progress.follow_stage(context)
    return progress


def _inverse_hessian(metric: Metric) -> InverseHessian:
    if isinstance(metric, FactorMetric):
        return InverseHessian(factor=metric.rows, fixed=metric.pinned)
    return InverseHessian(lengths=metric.lengths, steps=metric.steps, changes=metric.changes)


def _metric(hessian: InverseHessian) -> Metric:
    if hessian.lengths is not None:
        return AxisMetric(hessian.lengths, hessian.steps, hessian.changes)
    assert hessian.factor is not None and hessian.fixed is not None
    return FactorMetric(hessian.factor, hessian.fixed)


def _averages(stage: Averaging) -> Averages:
    return Averages(
        **{name: getattr(stage.pool, name) for name in Pool.__dataclass_fields__},
        count=stage.sweeps,
        calls=stage.calls,
        is_curvature_confirmed=stage.is_calibrated,
        curvature_variance=None if stage.filter is None else stage.filter.doubt,
    )


def _place(model: LocalModel, context: Context) -> Place:
    place = Place.at(Site(model.x, model.outputs, model.smooth_share), context)
    place.scale = model.scale
    place.stopping = Stopping(model.start, model.start_value, model.travel, model.decrease)
    place.model.metric = _metric(model.inverse_hessian)
    place.model.coupled_sweeps = len(model.inverse_hessian.steps)
    place.aperture.note_step(model.step_length)
    if model.noise_radius is not None and model.noise_variances is not None:
        place.wide = WideAperture.fitted_to(context, model.noise_radius, model.outputs.size, 0.0)
        place.wide.variances = model.noise_variances
    if model.gradients is not None:
        place.model.gradients, place.model.sweeps = model.gradients, 1
        place.note_gradient()
        place.replan(context)
    return place


def _descent(model: LocalModel, place: Place, iterations: int, context: Context) -> Descent:
    descent = Descent(place, last_step=model.last_step, iterations=iterations)
    if model.is_gradient_at_x and place.plan is not None:
        descent._follow(place.plan, context)
    else:
        descent._sweep(context)
    return descent


def _averaging(averages: Averages, place: Place, iterations: int, context: Context) -> Averaging:
    assert place.wide is not None
    pool = Pool(**{name: getattr(averages, name) for name in Pool.__dataclass_fields__})
    doubt = averages.curvature_variance
    stage = Averaging(
        place, pool, iterations, place.wide.count, None if doubt is None else CurvatureFilter(doubt)
    )
    stage.sweeps, stage.calls = averages.count, averages.calls
    stage.is_calibrated = averages.is_curvature_confirmed
    if pool.weight:
        place.plan = place.plan_from(pool.x, pool.outputs - pool.excess, pool.gradients, context.settings)
        stage.gain = place.plan.length**2 / 2
    stage.go_on(context)
    return stage
