"""Making a sweep, and bringing the model up to date with it."""

import math

import numpy as np

from .._common.arrays import EPS, Outputs, Vector
from .._contract.algorithm import Context
from .._derivatives import ForwardDifferences, Probe, Reading, Round, WideReading
from .direction import is_constrained, on_bounds
from .error_model import CLEARLY_VISIBLE
from .quasi_newton.curvature import RESOLVED
from .quasi_newton.curvature_filter import CurvatureFilter
from .quasi_newton.difference_interval import SHORT_STEP, natural_radii
from .quasi_newton.stencil_radius import NARROWEST_STENCIL
from .quasi_newton.sweep import Sweep
from .sqp.lagrangian import boundary_hessian_needed, judge_by_sum
from .sqp.tangents import curvatures_along_constraints
from .state import Iterate, SolverState
from .termination.certificate import is_accurate_enough

# A curvature below minus this, in the model's units, is no mere inflection.
CONCAVE = 0.3
# A slope this many times its error has a certain sign.
CLEAR_SLOPE = 3.0
# Before x has moved, a sampled probe reaches this share of a variable's size.
LEAST_EXPLORED = 0.1
# A step has come down a steep wall if it lowered f by this many times what is left.
STEEP_WALL = 1e5


def suits_forward_differences(state: SolverState, t: float, decrease: float, context: Context) -> bool:
    """For the sweep after a step of t times the model's, which lowered f by this much."""
    if context.oracle.is_complex or state.is_noisy(context):
        return False
    if state.scaling.variables.has_distant_origin(state.x):
        # x is rounded too coarsely. Or two such variables cancel, along a valley that only curvatures show.
        return False
    if decrease > STEEP_WALL * abs(state.value):
        # The step has left the curvature along the foot of that wall untested.
        return False
    if state.model.is_loosening and state.model.is_from_forward_differences:
        # The curvature has dropped along the step, and may have done so in the other directions too.
        return False
    is_accurate = is_accurate_enough(math.sqrt(state.errors.possible), state, context)
    return state.interval.suits_forward(t, state.errors, state.x.size, is_accurate)


def begin_sweep(
    state: SolverState,
    context: Context,
    step: float = 0.0,
    *,
    forward: bool = False,
    stale_only: bool = False,
) -> Sweep:
    """A wide sweep is made only as sharp as a step of this length needs; 0 asks for the sharpest."""
    model, stencil, sizes = state.model, state.stencil, state.sizes
    if stencil is not None:
        model.include_all_rows()
    which = model.is_stale.nonzero()[0] if stale_only else model.rows_to_sweep(context.settings.bounds)
    directions = model.hessian.directions(which)
    if stencil is not None:
        stencil.set_weights(state.weights)
        radii = stencil.radii(directions, sizes, step / math.sqrt(sizes.size))
    elif forward:
        radii = state.interval.forward_radii(directions, sizes, state.errors)
        forward = ForwardDifferences.fit(context.settings.bounds, state.x, directions, radii)
    if stencil is None and not forward:
        radii = state.interval.sweep_radii(directions, sizes, state.errors, state.oracle(context))
    return Sweep.over(which, radii, state.outputs.size, forward and stencil is None, stale_only)


def sweep_round(state: SolverState, sweep: Sweep, context: Context) -> Round:
    directions = state.model.hessian.directions(sweep.which[sweep.todo])
    radii, bounds, error = sweep.radii[sweep.todo], context.settings.bounds, state.errors.value
    if state.stencil is not None:
        return state.stencil.probe(state.x, directions, radii, context, twins=not sweep.narrowings)
    if sweep.is_forward:
        # Calls that failed on one side are made again on the other.
        return ForwardDifferences.within(
            bounds, state.x, directions, radii * (-1) ** sweep.narrowings, state.outputs, error
        )
    return state.oracle(context).probe(state.x, directions, radii, bounds, state.outputs, error)


def read(state: SolverState, probe: Probe, outputs: Outputs) -> Reading:
    reading = probe.read(outputs)
    if outputs.shape[1] > 1 and isinstance(reading, WideReading):
        judge_by_sum(reading, probe, outputs, state.weights)
    return reading


def absorb(state: SolverState, sweep: Sweep, round: Round, outputs: Outputs, context: Context) -> Reading:
    assert isinstance(round, Probe)
    reading, oracle = read(state, round, outputs), context.oracle
    if state.stencil is not None and isinstance(reading, WideReading):
        if not sweep.narrowings:
            state.stencil.adapt(reading, sweep.radii[sweep.todo], context)
            state.update_errors(context)
        sweep.absorb_wide(reading)
        return reading
    is_first = not (state.interval.reach or oracle.noise.real or oracle.constraint_noise)
    sweep.absorb(reading, state.value if is_first else None)
    return reading


def update_model(
    state: SolverState,
    sweep: Sweep,
    step: Vector | None,
    context: Context,
    filter: CurvatureFilter | None = None,
    decrease: float = 0.0,
) -> None:
    """Take in a finished sweep, made after `step` if the change in gradient is worth learning from."""
    model, direction, settings, errors = state.model, state.direction, context.settings, state.errors
    if state.stencil is not None:
        natural = natural_radii(model.hessian.directions(sweep.which), state.sizes)
        state.stencil.note_narrowed(
            (sweep.radii / natural)[
                (sweep.radii < sweep.first_radii) & (sweep.first_radii > NARROWEST_STENCIL * natural)
            ]
        )
    changes, bend = model.take_gradients(sweep), None
    constrained = is_constrained(state.outputs, settings)
    if constrained and (direction is None or not (direction.is_elastic or state.stencil)):
        # The new gradients give better multipliers to weigh the curvatures by.
        fresh = state.solve_subproblem(state.iterate, model.gradients, context)
        direction = direction if direction is not None and fresh.is_elastic else fresh
    if state.direction is not None and state.direction.active is not None and direction is not None:
        bend = boundary_hessian_needed(state.x, sweep, direction, settings)
        state.direction.active.include_boundary(bend)
    if state.stencil is None and direction is not None and state.interval.relative_step <= SHORT_STEP:
        sweep.doubt_surprises(
            errors.cancellation,
            direction.weights,
            small_too=state.scaling.decrease * EPS < SHORT_STEP * errors.cancellation,
        )
    signed = sweep.curvatures[:, 0] * (not constrained)
    if direction is not None and direction.active is not None and not direction.is_elastic:
        rows = model.hessian.directions(sweep.which)
        signed = curvatures_along_constraints(
            sweep.curvatures @ direction.weights, rows, direction.active, bend
        )
    model.note_concavity(_curves_down(signed, state, sweep, context))
    rise = -decrease if not constrained and CLEARLY_VISIBLE * errors.visible < decrease < math.inf else None
    curvatures = model.update(
        sweep, changes, direction, bend, state.x, state.sizes, step, errors.noise > 0, filter, rise
    )
    model.densify_if_due(state.x, settings.bounds)
    if not constrained:
        model.note_bounds(state.x, sweep.which, settings.bounds)
    sweep.slope_errors /= np.sqrt(curvatures)
    if state.stencil is not None and sweep.which.size:
        state.correct(Iterate(state.x, np.median(sweep.values[sweep.is_measured], axis=0)))
        # A variable that is clearly pressed against its bound adds no doubt about the step.
        is_clear = np.abs(sweep.slopes[:, 0]) > CLEAR_SLOPE * sweep.slope_errors * np.sqrt(curvatures)
        sweep.slope_errors[is_clear & (model.unchecked[sweep.which] > 0)] *= EPS
        state.stencil.rescale(curvatures, sweep.slope_errors)
        if state.stencil.is_sampled:
            state.stencil.limit(_explored_radius(state))
    model.set_accuracy(math.sqrt(sweep.variance), is_forward=sweep.is_forward)


def _explored_radius(state: SolverState) -> float:
    """Sampled noise hides a probe's bias, so it is kept to the scale on which x has moved."""
    least = LEAST_EXPLORED * float(np.median(state.sizes / state.model.spread))
    return max(state.model.hessian.norm(state.x - state.scaling.start), least)


def _curves_down(curvatures: Vector, state: SolverState, sweep: Sweep, context: Context) -> bool:
    if not curvatures.size or curvatures.min() >= -CONCAVE:
        return False
    is_free = ~on_bounds(state.x, context.settings.bounds)[sweep.which]
    return bool((is_free & (curvatures < -np.maximum(CONCAVE, RESOLVED * sweep.curvature_errors))).any())
