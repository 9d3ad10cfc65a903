"""Making a sweep, and bringing a place's model up to date with it."""

import math

import numpy as np

from .._common.arrays import EPS, Outputs, Vector
from .._contract.algorithm import Context
from .._derivatives import Probe, Reading, Round, WideReading
from .aperture import NARROWING
from .curvature import RESOLVED
from .curvature_filter import CurvatureFilter
from .lagrangian import bend_to_model, judge_by_sum
from .model import LOOSENING
from .place import Place
from .plan import is_constrained, on_bounds
from .sweep import Sweep
from .tangents import curvatures_along_constraints

# A curvature below minus this, in the model's units, is no mere inflection.
CONCAVE = 0.3
# A slope this many times its error has a certain sign.
CLEAR_SLOPE = 3.0
# A real difference shows something when it is this many times the rounding.
VISIBLE = 1e3
# Before x has moved, a sampled probe reaches this share of a variable's size.
LEAST_EXPLORED = 0.1


def begin_sweep(place: Place, context: Context, step: float = 0.0) -> Sweep:
    """A wide sweep is made only as sharp as a step of this length needs; 0 asks for the sharpest."""
    model, aperture = place.model, place.aperture
    if place.wide is not None:
        model.unchecked[:] = 0.0
    which = model.rows_to_sweep(context.settings.bounds)
    directions, size = model.metric.directions(which), place.size()
    if place.wide is not None:
        place.wide.weights = place.weights
        radii = place.wide.radii(directions, size, step / math.sqrt(size.size))
    else:
        radii = aperture.sweep_radii(directions, size, place.value_error(context), place.oracle(context))
        if place.hidden_rounding and not context.oracle.is_complex:
            radii = np.maximum(radii, aperture.cautious_radii(directions, place.x, place.hidden_rounding))
    place.sweep = Sweep.over(which, radii, place.outputs.size)
    return place.sweep


def sweep_round(place: Place, sweep: Sweep, context: Context) -> Round:
    directions = place.model.metric.directions(sweep.which[sweep.todo])
    radii = sweep.radii[sweep.todo]
    if place.wide is not None:
        return place.wide.probe(place.x, directions, radii, context, twins=not sweep.narrowings)
    bounds, error = context.settings.bounds, place.value_error(context)
    return place.oracle(context).probe(place.x, directions, radii, bounds, place.outputs, error)


def read(place: Place, probe: Probe, outputs: Outputs) -> Reading:
    reading = probe.read(outputs)
    if outputs.shape[1] > 1 and isinstance(reading, WideReading):
        judge_by_sum(reading, probe, outputs, place.weights)
    return reading


def absorb(place: Place, sweep: Sweep, round: Round, outputs: Outputs, context: Context) -> Reading:
    assert isinstance(round, Probe)
    reading, oracle = read(place, round, outputs), context.oracle
    if place.wide is not None and isinstance(reading, WideReading):
        if not sweep.narrowings:
            place.wide.adapt(reading, sweep.radii[sweep.todo], context)
        sweep.absorb_wide(reading)
        return reading
    is_blind = not (place.aperture.reach or oracle.noise.real or oracle.constraint_noise)
    sweep.absorb(reading, place.value if is_blind else None)
    if is_blind and not (sweep.todo.size or sweep.narrowings or oracle.is_complex):
        _enlarge_unseen(place, sweep, context)
    return reading


def update_model(
    place: Place, sweep: Sweep, step: Vector | None, context: Context, filter: CurvatureFilter | None = None
) -> None:
    """Take in a finished sweep, made after `step` if the change in gradient is worth learning from."""
    model, plan, settings = place.model, place.plan, context.settings
    changes, bend = model.take_gradients(sweep), None
    place.note_gradient()
    constrained = is_constrained(place.outputs, settings)
    if constrained and (plan is None or not (plan.is_elastic or place.wide)):
        # The new gradients give better multipliers to weigh the curvatures by.
        fresh = place.plan_from(place.x, place.outputs, model.gradients, settings)
        plan = plan if plan is not None and fresh.is_elastic else fresh
    if place.plan is not None and place.plan.balance is not None and plan is not None:
        bend = place.plan.balance.bend = bend_to_model(place.x, sweep, plan, settings)
    if place.wide is None and place.hidden_rounding and plan is not None:
        if not constrained:
            _note_flat_rows(place, sweep)
        sweep.doubt_surprises(place.hidden_rounding, plan.weights, small_too=place.is_near_warm_start)
    signed = sweep.curvatures[:, 0] * (not constrained)
    if plan is not None and plan.balance is not None and not plan.is_elastic:
        rows = model.metric.directions(sweep.which)
        signed = curvatures_along_constraints(sweep.curvatures @ plan.weights, rows, plan.balance, bend)
    place.is_concave = _curves_down(signed, place, sweep, context)
    curvatures = model.update(
        sweep, changes, plan, bend, place.size(), step, place.value_noise(context) > 0, filter
    )
    if not constrained:
        model.note_bounds(place.x, sweep.which, settings.bounds)
    model.densify_if_due(place.x, settings.bounds)
    place.sweep = None
    if place.wide is not None and sweep.which.size:
        place.outputs = np.median(sweep.values[sweep.is_measured], axis=0)
        # A variable that is clearly pressed against its bound adds no doubt about the step.
        is_clear = np.abs(sweep.slopes[:, 0]) > CLEAR_SLOPE * sweep.slope_errors
        sweep.slope_errors[is_clear & (model.unchecked[sweep.which] > 0)] *= EPS
        sweep.slope_errors /= np.sqrt(curvatures)
        place.wide.rescale(curvatures, sweep.slope_errors)
        if place.wide.is_sampled:
            place.wide.radius = min(place.wide.radius, _explored_radius(place))


def _explored_radius(place: Place) -> float:
    """Sampled noise hides a probe's bias, so it is kept to the scale on which x has moved."""
    metric = place.model.metric
    least = LEAST_EXPLORED * float(np.median(place.size() / metric.spread()))
    return max(metric.norm(place.x - place.stopping.start), least)


def _note_flat_rows(place: Place, sweep: Sweep) -> None:
    is_sharp = sweep.curvature_errors < LOOSENING
    if is_sharp.any():
        is_flat = is_sharp & (np.abs(sweep.curvatures[:, 0]) < LOOSENING)
        place.seems_flat = sweep.has_slope(is_flat)


def _curves_down(curvatures: Vector, place: Place, sweep: Sweep, context: Context) -> bool:
    if not curvatures.size or curvatures.min() >= -CONCAVE:
        return False
    is_free = ~on_bounds(place.x, context.settings.bounds)[sweep.which]
    return bool((is_free & (curvatures < -np.maximum(CONCAVE, RESOLVED * sweep.curvature_errors))).any())


def _enlarge_unseen(place: Place, sweep: Sweep, context: Context) -> None:
    """A start of 1e-14 may be a zero in all but name; differences that vanish in rounding show it."""
    change = np.abs(sweep.slopes).max(axis=1) + np.abs(sweep.curvatures).max(axis=1) * sweep.radii
    size = place.size()[sweep.which]
    unseen = (change * sweep.radii <= VISIBLE * place.value_error(context)) & (size < 1)
    growth = np.minimum(1 / size[unseen], 1 / NARROWING)
    place.scale[sweep.which[unseen]] = size[unseen] * growth
    sweep.radii[unseen] *= growth
    sweep.todo = np.flatnonzero(unseen)
