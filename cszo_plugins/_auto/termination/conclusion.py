"""From a certificate, and what distant calls showed, to a claim."""

import math

import numpy as np

from ..._common.arrays import Indices, Mask, Matrix
from ..._contract.algorithm import Claim, Context, Expectation
from ..._contract.status import Status
from ..direction import on_bounds
from ..scaling import LONG_DRIFT
from ..state import SolverState
from .certificate import Certificate
from .distant_probe import DISTANCES, LAST_NEAR, DistantProbe
from .flat_directions import FLAT
from .perturbation import random_direction

MOST_NAMED = 8
# The final check moves a variable on a bound by this share of what it would move a free one.
BOUND_SHARE = 1e-3
AT_EDGE = (
    "x is at the edge of the region where the objective is finite, and f falls toward that edge. "
    "State the edge as a bound or a constraint."
)


def conclude(
    certificate: Certificate, probe: DistantProbe | None, state: SolverState, context: Context
) -> Claim:
    direction, gradients, bounds = state.direction, state.model.gradients, context.settings.bounds
    assert direction is not None
    status, notes = certificate.status, [certificate.reason]
    if status is Status.STALLED:
        return Claim(status, _heading_to_infinity(state.scaling.is_far(state.x, LONG_DRIFT)))
    if status is not Status.CONVERGED:
        expected = Expectation(gradients.copy(), direction.weights, random_direction(state, context))
        return Claim(status, expected=expected)
    is_free = np.full(state.x.size, True) if bounds is None else bounds[0] < bounds[1]
    diverging = np.zeros(state.x.size, bool) if probe is None else _diverging(probe, state)
    is_flat = probe is not None and _is_flat(probe, is_free, state)
    if direction.active is not None:
        diverging &= _is_used(state)
        remarks = [no_effect(is_free & ~diverging & _idle_under_constraints(probe, state, context))]
    else:
        remarks = [] if probe is None else _remarks(probe, diverging, state)
    if is_flat:
        status, notes = Status.FLAT, []
    elif (diverging & state.scaling.is_far(state.x)).any():
        status, notes = Status.STALLED, []
    notes += [_heading_to_infinity(diverging), *remarks]
    detail = " ".join(filter(None, notes))
    if status is not Status.CONVERGED:
        return Claim(status, detail)
    return Claim(status, detail, _expectation(certificate, state, context), criterion=certificate.criterion)


def _remarks(probe: DistantProbe, diverging: Mask, state: SolverState) -> list[str]:
    """On the flat variables that are not heading to infinity."""
    model, flat = state.model, probe.flat & ~diverging
    # Rounding keeps the model from showing zero curvature for a variable that never had a slope.
    hidden = np.where(model.has_had_slope, 0.0, FLAT * abs(state.value))
    hidden = np.maximum(hidden, state.errors.visible / DISTANCES[0] ** 2)
    is_unused = ~(model.has_had_slope & (model.gradients[:, 0] != 0)) & (state.effects() <= hidden)
    is_open = not (probe.is_enclosed or probe.is_in_valley)
    cancelling = flat & model.has_had_slope & probe.is_in_valley
    return [no_effect(flat & (is_unused | is_open) & ~cancelling), _cancelling(cancelling)]


def _is_flat(probe: DistantProbe, is_free: Mask, state: SolverState) -> bool:
    """Whether f is too flat around x for that to count as a minimum."""
    assert state.direction is not None
    # Only zero is known to be a floor, as of a sum of hinges.
    is_floor = state.value == 0 < state.scaling.start_value and not state.model.gradients[:, 0].any()
    if probe.is_enclosed or probe.is_in_valley or is_floor:
        return False
    if state.direction.active is None:
        return bool((probe.flat | ~is_free).all())
    # Under constraints a flat f is no fault, since the task may be only to meet them. An asymptote is.
    is_used = _is_used(state)
    return bool(_is_level(state)[is_used].all() and (probe.drifted(state) & is_used).any())


def _idle_under_constraints(probe: DistantProbe | None, state: SolverState, context: Context) -> Mask:
    model = state.model
    is_idle = ~model.gradients.any(axis=1) & (_is_level(state) | ~_is_used(state))
    is_idle &= ~_is_in_domain_rows(state, context)
    if probe is not None and not probe.is_enclosed and model.has_had_slope.any():
        is_idle |= probe.flat & model.began_idle
    return np.asarray(is_idle)


def _is_used(state: SolverState) -> Mask:
    """By f. The errors of finite differences can give a slope to a variable that it does not use."""
    return state.model.has_had_slope & ~state.model.began_idle


def _is_level(state: SolverState) -> Mask:
    return state.effects() <= FLAT * state.scaling.value_scale(state.value)


def _expectation(certificate: Certificate, state: SolverState, context: Context) -> Expectation:
    direction, gradients = state.direction, state.model.gradients.copy()
    assert direction is not None
    weights = np.append(1.0, direction.active.merit.multipliers) if direction.active else direction.weights
    believed, error = gradients @ weights, direction.length
    is_extrapolated = direction.length > certificate.tolerance and not certificate.has_failed
    is_on_bound = on_bounds(state.x, context.settings.bounds)
    if is_extrapolated:
        held = 0.0 if direction.active is None else -direction.active.domain_gradient
        believed, error = np.where(is_on_bound, believed, held), certificate.tolerance
    # The large slopes against bounds would drown the small ones along the rest.
    move = random_direction(state, context) * np.where(is_on_bound, BOUND_SHARE, 1.0)
    value_error = max(state.errors.possible, certificate.fun_gap * certificate.has_failed)
    is_doubtful = certificate.has_failed and not state.model.is_from_forward_differences
    error, step = max(error, state.model.gradient_error), state.relative_length(direction.step)
    return Expectation(
        gradients,
        weights,
        move,
        value_error,
        believed,
        error,
        step,
        direction.active is None and not is_on_bound.any(),
        is_extrapolated or certificate.needs_restoration,
        is_doubtful,
    )


def conclude_mean(
    certificate: Certificate, gradients: Matrix, unseen: Indices | None, state: SolverState, context: Context
) -> Claim:
    """After averaging. `unseen` lists the variables that had no effect even far from x."""
    if not certificate.status.success:
        return Claim(certificate.status)
    is_unseen = np.isin(np.arange(state.x.size), [] if unseen is None else unseen)
    diverging = state.scaling.is_far(state.x) & (state.curvature_effects() < state.errors.noise)
    if diverging.any():
        return Claim(Status.STALLED, _heading_to_infinity(diverging))
    if is_unseen.all():
        return Claim(Status.FLAT, no_effect(is_unseen))
    expected = Expectation(gradients.copy(), state.weights, random_direction(state, context))
    detail = f"{certificate.reason} {no_effect(is_unseen)}".strip()
    return Claim(certificate.status, detail, expected, criterion=certificate.criterion)


def unbounded() -> Claim:
    return Claim(Status.UNBOUNDED)


def unexplained_stall() -> Claim:
    return Claim(Status.STALLED, needs_diagnosis=True)


def stall(state: SolverState) -> Claim:
    """No recovery helped. The run looks for the cause along the step that failed."""
    direction = state.direction
    if direction is None or not -math.inf < direction.slope < 0:
        return unexplained_stall()
    if direction.meets_plane:
        return Claim(Status.STALLED, AT_EDGE)
    unit = direction.step / math.sqrt(-direction.slope)
    return Claim(
        Status.STALLED,
        "",
        Expectation(state.model.gradients.copy(), direction.weights, unit, state.errors.value),
        True,
    )


def _heading_to_infinity(which: Mask) -> str:
    return _named(which, "is heading to infinity", "are heading to infinity")


def _cancelling(which: Mask) -> str:
    return _named(which, "is poorly determined", "can change together with no measurable effect on f")


def _diverging(probe: DistantProbe, state: SolverState) -> Mask:
    """The flat variables that have drifted outward, with a rise of f behind them and none ahead."""
    is_open = probe.first_rises[0] > LAST_NEAR and probe.first_rises[1] < len(DISTANCES)
    is_outward = (probe.direction * state.x > 0) & (np.abs(state.x) > np.abs(state.scaling.start))
    # Several can follow a curved valley, which straight probes leave.
    together = state.scaling.diverging(state.x, state.value)
    together &= np.count_nonzero(together) > 1
    return together | probe.drifted(state) & (
        is_outward & is_open | state.scaling.is_far(state.x) & (max(probe.first_rises) > 0)
    )


def _is_in_domain_rows(state: SolverState, context: Context) -> Mask:
    domain = context.settings.domain
    if domain is None:
        return np.zeros(state.x.size, bool)
    return np.asarray(domain._rows(state.x.size).matrix.any(axis=0) | domain._is_curved)


def no_effect(which: Mask) -> str:
    return _named(which, "has no measurable effect on f at x", "have no measurable effect on f at x")


def _named(which: Mask, singular: str, plural: str) -> str:
    names = [f"x[{index}]" for index in np.flatnonzero(which)]
    if len(names) > MOST_NAMED:
        names[MOST_NAMED:] = [f"{len(names) - MOST_NAMED} more"]
    if len(names) < 2:
        return f"{names[0]} {singular}." if names else ""
    return f"{', '.join(names[:-1])} and {names[-1]} {plural}."
