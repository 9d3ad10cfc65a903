"""Between Auto's progress and the model that a record keeps of it."""

import math

import numpy as np

from .._contract.algorithm import Context, EvaluatedPoint, Progress
from .._contract.record import Averages, InverseHessian, LocalModel
from .descent.iteration import Descent, Phase
from .least_squares.gauss_newton import suits
from .progress import AutoProgress
from .quasi_newton.curvature_filter import CurvatureFilter
from .quasi_newton.diagonal_lbfgs import DiagonalLBFGS
from .quasi_newton.factored_bfgs import FactoredBFGS, Hessian
from .quasi_newton.stencil_radius import StencilRadius
from .state import Iterate, SolverState
from .stochastic.averaging import Averaging
from .stochastic.iterate_average import IterateAverage


def model_of(progress: Progress) -> LocalModel:
    """It shares the progress's arrays, so that a snapshot stores each once."""
    assert isinstance(progress, AutoProgress)
    stage, state = progress.stage, progress.state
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
        is_gradient_at_x=isinstance(stage, Descent) and stage.phase is Phase.LINE_SEARCH,
        last_step=stage.last_step if isinstance(stage, Descent) else None,
        step_length=state.interval.step,
        multipliers=state.result_fields(model.gradients).get("multipliers"),
        noise_radius=None if stencil is None else stencil.radius,
        noise_variances=None if stencil is None else stencil.variances,
        averages=_averages(stage) if isinstance(stage, Averaging) else None,
    )


def progress_from(model: LocalModel, iterations: int, context: Context) -> Progress:
    state = _state(model, context)
    if state.stencil is None and suits(state, context):
        # The Jacobian is not recorded, and one sweep rebuilds all of this model.
        progress = AutoProgress(state, Descent(state, iterations), iterations)
        progress.descend(state.interval, context)
    elif model.averages is None:
        progress = AutoProgress(state, _descent(model, state, iterations, context))
    else:
        progress = AutoProgress(state, _averaging(model.averages, state, iterations, context))
    progress.follow_stage(context)
    return progress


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


def _state(model: LocalModel, context: Context) -> SolverState:
    state = SolverState.at(EvaluatedPoint(model.x, model.outputs, model.smooth_share), context)
    scaling, hessian = state.scaling, _hessian(model.inverse_hessian)
    scaling.start, scaling.start_value, scaling.typical = model.start, model.start_value, model.scale
    scaling.travel, scaling.decrease = model.travel, model.decrease
    state.update_sizes()
    state.model.hessian, state.model.spread = hessian, hessian.spread().copy()
    state.model.coupled_sweeps, state.model.first_value = len(model.inverse_hessian.steps), model.start_value
    relative = math.inf if model.last_step is None else state.relative_length(model.last_step)
    state.interval.note_step(model.step_length, relative)
    if model.noise_radius is not None and model.noise_variances is not None:
        state.stencil = StencilRadius.fitted_to(context, model.noise_radius, model.outputs.size, 0.0)
        state.stencil.variances = model.noise_variances
    if model.gradients is not None:
        state.model.gradients, state.model.sweeps = model.gradients, 1
        state.update_direction(context)
    return state


def _descent(model: LocalModel, state: SolverState, iterations: int, context: Context) -> Descent:
    descent = Descent(state, iterations, last_step=model.last_step)
    if model.is_gradient_at_x and state.direction is not None:
        descent.search(state.direction, context)
    else:
        descent.measure_again(context)
    return descent


def _averaging(averages: Averages, state: SolverState, iterations: int, context: Context) -> Averaging:
    assert state.stencil is not None
    mean = IterateAverage(**{name: getattr(averages, name) for name in IterateAverage.__dataclass_fields__})
    filter = None if averages.curvature_variance is None else CurvatureFilter(averages.curvature_variance)
    stage = Averaging(state, mean, iterations, state.stencil.count, filter, np.arange(0))
    stage.sweeps, stage.calls = averages.count, averages.calls
    stage.is_calibrated = averages.is_curvature_confirmed
    if mean.weight:
        state.direction = state.solve_subproblem(
            Iterate(mean.x, mean.outputs - mean.excess), mean.gradients, context
        )
        stage.gain = state.direction.length**2 / 2
    stage.go_on(context)
    return stage
