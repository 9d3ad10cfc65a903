"""Between Auto's progress and the model that a record keeps of it."""

import math
from dataclasses import replace

from .._contract.algorithm import Context, EvaluatedPoint, Progress
from .._contract.record import Averages, InverseHessian, LocalModel
from .descent.stage import Descent
from .least_squares.gauss_newton import suits
from .progress import AutoProgress
from .quasi_newton.curvature_filter import CurvatureFilter
from .quasi_newton.diagonal_lbfgs import DiagonalLBFGS
from .quasi_newton.factored_bfgs import FactoredBFGS, Hessian
from .quasi_newton.stencil_radius import StencilRadius
from .scaling import Scaling
from .stage import Exit, Handover
from .state import SolverState
from .stochastic.averaging import Averaging
from .stochastic.iterate_average import IterateAverage


def model_of(progress: Progress) -> LocalModel:
    """It shares the progress's arrays, so that a snapshot stores each once."""
    assert isinstance(progress, AutoProgress)
    stage, state = progress.stage, progress.stage.state
    model, scaling, stencil = state.model, state.scaling, state.stencil
    return LocalModel(
        x=state.x,
        outputs=state.outputs,
        scale=scaling.typical,
        smooth_share=state.interval.smooth_share,
        start=scaling.start,
        start_value=scaling.start_value,
        travel=scaling.travel,
        decrease=scaling.decrease,
        inverse_hessian=_inverse_hessian(model.hessian),
        gradients=model.gradients if model.sweeps else None,
        is_gradient_at_x=isinstance(stage, Descent) and stage.iteration.is_searching,
        last_step=stage.iteration.last_step if isinstance(stage, Descent) else None,
        step_length=state.interval.step,
        multipliers=state.result_fields(model.gradients).get("multipliers"),
        noise_radius=None if stencil is None else stencil.radius,
        noise_variances=None if stencil is None else stencil.variances,
        averages=_averages(stage) if isinstance(stage, Averaging) else None,
    )


def progress_from(model: LocalModel, iterations: int, context: Context) -> Progress:
    state = state_of(model, iterations, context)
    if state.stencil is None and suits(state, context):
        # The Jacobian is not recorded, and one sweep rebuilds all of this model.
        return AutoProgress.afresh(state, context)
    if model.averages is not None:
        return AutoProgress.entering(_averaging(model.averages, state, context), Exit.NOISE, context)
    descent = Descent(state, Handover())
    descent.iteration.last_step = model.last_step
    return AutoProgress.entering(
        descent, Exit.WAY_DOWN if model.is_gradient_at_x else Exit.MODEL_FAILED, context
    )


def _inverse_hessian(hessian: Hessian) -> InverseHessian:
    if isinstance(hessian, FactoredBFGS):
        return InverseHessian(factor=hessian.rows, fixed=hessian.pinned)
    return InverseHessian(lengths=hessian.lengths, steps=hessian.steps, changes=hessian.changes)


def _hessian(hessian: InverseHessian) -> Hessian:
    if hessian.lengths is not None:
        return DiagonalLBFGS(hessian.lengths, hessian.steps, hessian.changes)
    assert hessian.factor is not None and hessian.fixed is not None
    return FactoredBFGS(hessian.factor, hessian.fixed)


def _averages(stage: Averaging) -> Averages:
    return Averages(
        **{name: getattr(stage.average, name) for name in IterateAverage.__dataclass_fields__},
        count=stage.sweeps,
        calls=stage.calls,
        is_curvature_confirmed=stage.is_calibrated,
        curvature_variance=None if stage.filter is None else stage.filter.doubt,
    )


def state_of(model: LocalModel, iterations: int, context: Context) -> SolverState:
    context.sizes.restore(model.start, model.scale)
    blank = SolverState.at(EvaluatedPoint(model.x, model.outputs, model.smooth_share), context)
    scaling = Scaling(blank.scaling.variables, model.start_value, model.travel, model.decrease)
    quadratic = replace(
        blank.model,
        gradients=blank.model.gradients if model.gradients is None else model.gradients,
        sweeps=int(model.gradients is not None),
        coupled_sweeps=len(model.inverse_hessian.steps),
        first_value=model.start_value,
    )
    quadratic.set_hessian(_hessian(model.inverse_hessian))
    stencil = None
    if model.noise_radius is not None and model.noise_variances is not None:
        stencil = StencilRadius.fitted_to(context, model.noise_radius, model.outputs.size, 0.0)
        stencil = replace(stencil, variances=model.noise_variances)
    state = replace(blank, scaling=scaling, model=quadratic, stencil=stencil, iterations=iterations)
    state.update_sizes()
    relative = math.inf if model.last_step is None else state.relative_length(model.last_step)
    state.interval.note_step(model.step_length, relative)
    if model.gradients is not None:
        state.update_direction(context)
    return state


def _averaging(averages: Averages, state: SolverState, context: Context) -> Averaging:
    stage = Averaging(
        state,
        Handover(),
        sweeps=averages.count,
        calls=averages.calls,
        is_calibrated=averages.is_curvature_confirmed,
    )
    fields = {name: getattr(averages, name) for name in IterateAverage.__dataclass_fields__}
    stage.average = IterateAverage(**fields)
    stage.filter = (
        None if averages.curvature_variance is None else CurvatureFilter(averages.curvature_variance)
    )
    if averages.weight:
        stage.aim(context)
    return stage
