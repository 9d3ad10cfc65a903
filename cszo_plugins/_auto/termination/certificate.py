"""The termination tests. They change nothing, and what they find is only proposed to the run."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._common.arrays import EPS, TINY, Matrix, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Context
from ..._contract.status import Criterion, Status
from ..._derivatives.oracle import NoiseSource
from ..._problem.settings import Settings
from ..._verify.feasibility import is_feasible
from ..direction import SearchDirection
from ..error_model import CLEARLY_VISIBLE
from ..scaling import LONG_DRIFT
from ..state import SolverState
from .convergence_rate import ConvergenceRate
from .kkt_residual import SETTLED, kkt_residual, scaled_residual

DEFAULT_TOLERANCE = 1e-7
# A short step may come from a Hessian that is too stiff, so the KKT residual must be within this many
# tolerances as well.
RESIDUAL_TOLERANCES = 1e4
# Where the Hessian is singular, steps shrink slowly or never. By default this KKT residual is then enough.
DEFAULT_RESIDUAL = 1e-10
# Steps along a flat, curved constraint are shorter still.
CONSTRAINED_RESIDUAL = 1e-8
# Toward a zero of any order the gap is over f/2. One between these shares of |f| belongs to a minimum that is
# only small beside the start, as in a fit to data of 1e-6, and that test would stop short of it.
UNFINISHED_GAP = 1e-6
ROOT_GAP = 0.4
# One correction at the end removes a violation of up to this many times what is allowed.
RESTORABLE = 1e3
# Beside a pole the steps are tiny too, but each still gains more than this share of all that was gained.
NEGLIGIBLE_GAP = 1e-8
# Forward differences may leave this many default tolerances in x, since central ones cost twice as much.
FORWARD_TOLERANCES = 10.0
# A step that fails may be this many of them long.
FAILED_TOLERANCES = 30.0
# A model may be stiff from far away if f has since changed by this many times a visible change.
HUGE_DECREASE = 1e4
# A step's squared length, in multiples of the gradient's squared error, below which it is that error.
WITHIN_ERROR = 3.0
# A mean gradient is taken for zero while its square is within this multiple of its variance.
CONSISTENT = 10.0
# The variance of a mean of fewer sweeps is too rough to stop by.
LEAST_SWEEPS = 3
# Averaging real calls ends once step² ≤ FINE_GAP·noise, if noise < SMALL_NOISE·(decrease so far).
FINE_GAP = 1e-3
SMALL_NOISE = 1e-5
# A last step may prove this many times longer than its certificate allowed for.
LAST_STEP_SLACK = 2.0
# One that proves this many times the model's own shows the model to be too stiff to judge by.
REFUTING_STEP = 1e3
# Beyond these multiples of the start's size or value, f is taken to be unbounded.
RUNAWAY_DISTANCE = 1e30
RUNAWAY_VALUE = 1e100
# The same for a descent that has come to rest, since the rounding of x stops one about here.
RUNAWAY_AT_REST = 1e14


@saved("certificate")
@dataclass(frozen=True, slots=True)
class Certificate:
    status: Status
    """RUNNING unless a test has fired."""
    optimality: float
    """The largest entry of the Lagrangian's projected gradient, times its variable's size, over f's scale."""
    fun_gap: float
    relative_step: float = 0.0
    tolerance: float = 0.0
    """The length, in the model's units, at which a step like this one would pass for converged."""
    negligible: float = 0.0
    """A decrease along the step that would not upset the test."""
    is_superlinear: bool = False
    needs_restoration: bool = False
    doubts_model: bool = False
    """Whether the step is short only by a model that may still be stiff from far away."""
    has_failed: bool = False
    """Whether the step failed, so that the iterate itself was judged."""
    criterion: Criterion | None = None
    threshold: float = 0.0
    """The test that was met, and its tolerance."""

    @property
    def reason(self) -> str:
        return "" if self.criterion is None else self.criterion.value.format(self.threshold)

    def met(
        self, criterion: Criterion, threshold: float = 0.0, status: Status = Status.CONVERGED
    ) -> "Certificate":
        return replace(self, status=status, criterion=criterion, threshold=threshold)

    def holds_after(self, t: float, length: float, decrease: float) -> bool:
        """Whether a line search that ended at t times a step of this length bore out convergence."""
        is_short = t < REFUTING_STEP and t * length <= LAST_STEP_SLACK * max(length, self.tolerance)
        return self.status is Status.CONVERGED and (is_short or decrease <= self.negligible)

    def holds_in_place(self, length: float, is_real: bool) -> bool:
        """Whether x has converged even without a step of this length."""
        return (
            self.status is Status.CONVERGED
            and length <= (FORWARD_TOLERANCES if is_real else 1) * self.tolerance
        )


@dataclass(slots=True)
class _Measures:
    """What the tests go by."""

    tol: float
    is_default: bool
    gap: float
    relative_step: float
    tolerance: float
    """As in `Certificate`."""
    residual: Vector
    optimality: float
    contraction: float
    is_short: bool
    """Whether the error that the step leaves in x is within the tolerance."""
    is_at_floor: bool
    """Whether rounding or noise hides the decrease that is left."""
    is_small: bool
    """Whether the decrease that is left is negligible."""


def certify(
    state: SolverState, rate: ConvergenceRate, context: Context, *, has_failed: bool = False
) -> Certificate:
    """Judge the point that the state's step leads to or, if that step has failed, the iterate itself."""
    direction, gradients = state.direction, state.model.gradients
    assert direction is not None
    found = _measure(state, direction, rate, context, has_failed)
    step = found.relative_step
    pending = Certificate(
        Status.RUNNING, found.optimality, found.gap, step, found.tolerance, has_failed=has_failed
    )
    if is_unbounded(state, context, is_at_rest=has_failed or step <= found.tol):
        return replace(pending, status=Status.UNBOUNDED)
    is_blocked = found.is_at_floor or (has_failed and not state.model.is_from_forward_differences)
    if is_blocked and not direction.is_elastic and _is_on_asymptote(found, state):
        return replace(pending, status=Status.STALLED)
    by_user = _by_users_tolerances(pending, found, state, direction, rate, context.settings)
    # The residual is that at the step's end, and says nothing while the step has much to gain.
    if not (found.is_small or has_failed or direction.is_elastic or by_user):
        return pending
    if (state.model.is_loosening and step > EPS) or state.hidden.cuts_short(state.x, direction.step):
        return pending
    feasible = is_feasible(state.x, state.outputs, gradients, context)
    if direction.is_elastic:
        assert direction.active is not None
        is_least = not feasible and direction.active.merit.is_hopeless(found.gap, state.outputs)
        return replace(pending, status=Status.INFEASIBLE) if is_least else pending
    if not feasible:
        is_restorable = (
            found.is_default
            and rate.may_extrapolate
            and is_feasible(state.x, state.outputs, gradients, context, RESTORABLE)
        )
        # A step that contracts fast removes the violation too.
        if not (is_restorable or (found.is_short and found.contraction < SETTLED)):
            return pending
        pending = replace(pending, needs_restoration=True)
    is_departing = (
        direction.active is not None and not has_failed and rate.is_departing(state.x, direction.step)
    )
    return (
        _by_error_in_x(pending, found, state, direction)
        or _by_residual(pending, found, state, direction, is_departing)
        or (by_user and replace(by_user, needs_restoration=pending.needs_restoration))
        or _by_errors_of_f(pending, found, state, direction, context)
    )


def _measure(
    state: SolverState, direction: SearchDirection, rate: ConvergenceRate, context: Context, has_failed: bool
) -> _Measures:
    model, is_default = state.model, _is_default(context.settings)
    tol = DEFAULT_TOLERANCE if is_default else context.settings.tol or 0.0
    gap, spread = abs(direction.slope) / 2, model.spread
    scales = state.scaling.accuracy_scales(state.x + direction.step, state.sizes, spread, max(tol, EPS))
    step, reach = float((np.abs(direction.step) / scales).max()), float((spread / scales).max())
    tolerance = tol * max(direction.length / max(step, TINY), 1 / reach)
    residual = kkt_residual(state, model.gradients, direction, context)
    optimality = scaled_residual(residual, state, gap)
    contraction = rate.contraction(direction, scales) if is_default and not has_failed else 1.0

    negligible = max(max(NEGLIGIBLE_GAP, tol) * state.scaling.decrease, state.errors.possible)
    is_small = gap * contraction**2 <= negligible
    is_accurate = is_small and is_accurate_enough(
        model.gradient_error / math.sqrt(spread.size), state, context
    )
    is_short = is_accurate and contraction * step <= tol
    is_sharp = is_accurate or not model.is_from_forward_differences
    is_at_floor = not gap or (is_small and is_sharp and _is_hidden_by_errors(state, rate, context, step))
    if has_failed:
        # So short a step fails only on errors that the formula for rounding does not know of.
        slack = FAILED_TOLERANCES * tol
        is_at_floor |= is_default and is_small and step <= slack and optimality <= RESIDUAL_TOLERANCES * slack
        is_at_floor |= gap <= state.errors.visible and not model.is_from_forward_differences
    return _Measures(
        tol,
        is_default,
        gap,
        step,
        tolerance,
        residual,
        optimality,
        contraction,
        is_short,
        is_at_floor,
        is_small,
    )


def _is_on_asymptote(found: _Measures, state: SolverState) -> bool:
    """Far out on one, rounding stops the run where the gradient is not small at all."""
    if found.optimality <= RESIDUAL_TOLERANCES * DEFAULT_TOLERANCE or _is_pinned(found.relative_step, state):
        return False
    # The run may have moved sideways out there, so that f shows no levelling off.
    is_steep = found.optimality > 1 and abs(state.value) > CLEARLY_VISIBLE * state.errors.visible
    is_lost = found.is_at_floor and is_steep and state.scaling.is_far(state.x, LONG_DRIFT**2).any()
    return bool(is_lost or state.scaling.diverging(state.x, state.value).any())


def _is_pinned(relative_step: float, state: SolverState) -> bool:
    """Whether a measured Hessian puts the minimum here, however far x has come or the gradient is rounded."""
    return state.model.is_determined and relative_step <= SETTLED


def _by_error_in_x(
    pending: Certificate, found: _Measures, state: SolverState, direction: SearchDirection
) -> Certificate | None:
    active, contraction = direction.active, found.contraction
    solver_error = 0.0 if active is None or direction.slope else active.solver_error
    if solver_error and found.optimality <= RESIDUAL_TOLERANCES * max(found.tol, DEFAULT_TOLERANCE):
        return replace(pending.met(Criterion.PROJECTION_ERROR), fun_gap=solver_error)
    # At a cusp the multipliers grow without limit, and the residual never falls.
    is_at_cusp = active is not None and not pending.needs_restoration and found.gap <= state.errors.rounding
    is_believed = found.optimality <= RESIDUAL_TOLERANCES * found.tol or state.model.is_determined
    if not (found.is_short and (is_believed or is_at_cusp)):
        return None
    return replace(
        pending.met(Criterion.ERROR_IN_X, found.tol),
        optimality=contraction * found.optimality,
        fun_gap=contraction**2 * found.gap,
        is_superlinear=contraction < 1,
    )


def _by_residual(
    pending: Certificate, found: _Measures, state: SolverState, direction: SearchDirection, is_departing: bool
) -> Certificate | None:
    """For a singular Hessian. Without constraints, calls far from x tell a saddle point from an asymptote."""
    is_unfinished = UNFINISHED_GAP * abs(state.value) < found.gap < ROOT_GAP * abs(state.value)
    if is_departing or (is_unfinished and direction.active is None):
        return None
    least = DEFAULT_RESIDUAL if direction.active is None else CONSTRAINED_RESIDUAL
    least = least if found.is_default else found.tol**2
    negligible = least * state.scaling.value_scale(state.value)
    slope = float((np.abs(found.residual) * state.sizes).max())
    if slope <= negligible and found.optimality <= least:
        return _at_any_length(
            replace(pending.met(Criterion.KKT_RESIDUAL, least), negligible=negligible), direction
        )
    return None


def _by_users_tolerances(
    pending: Certificate,
    found: _Measures,
    state: SolverState,
    direction: SearchDirection,
    rate: ConvergenceRate,
    settings: Settings,
) -> Certificate | None:
    gtol, ftol = settings.gtol, settings.ftol
    # The residual leaves out a slope toward a limit that the step will reach, however far that is.
    is_gentle = gtol is not None and (found.is_small or 2 * found.gap <= gtol * np.abs(direction.step).sum())
    if gtol is not None and is_gentle and np.abs(found.residual).max() <= gtol:
        return _at_any_length(pending.met(Criterion.GTOL, gtol), direction)
    if ftol is not None and max(found.gap, rate.last_decrease) <= ftol * max(abs(state.value), 1.0):
        return _at_any_length(pending.met(Criterion.FTOL, ftol), direction)
    return None


def _by_errors_of_f(
    pending: Certificate,
    found: _Measures,
    state: SolverState,
    direction: SearchDirection,
    context: Context,
) -> Certificate:
    model, errors = state.model, state.errors
    if not found.is_at_floor:
        return pending
    # A model of few steps knows of no valley, and an adaptive solver's jumps would hide the way down one.
    if context.oracle.has_jumps and model.sweeps <= state.x.size and found.optimality > 1:
        return pending
    slack = 1.0 if model.is_from_forward_differences else FAILED_TOLERANCES
    is_from_far = abs(model.first_value - state.value) > HUGE_DECREASE * errors.visible
    if is_from_far and found.optimality > slack * RESIDUAL_TOLERANCES * DEFAULT_TOLERANCE:
        return replace(pending, doubts_model=True)
    # Noise that leaves so steep a slope, on a value far above it, hides a valley and not a minimum.
    steepest = (
        np.abs(found.residual) * state.scaling.extents(state.scaling.variables.from_origin(state.x))
    ).max()
    if errors.noise and CLEARLY_VISIBLE * errors.visible < abs(state.value) < steepest:
        return pending
    return _at_any_length(pending.met(_limiting_error(state, context)), direction)


def _at_any_length(certificate: Certificate, direction: SearchDirection) -> Certificate:
    """For a test that holds however long the step is."""
    return replace(certificate, tolerance=max(certificate.tolerance, direction.length))


def certify_mean(
    state: SolverState,
    gradients: Matrix,
    variance: float,
    sweeps: int,
    context: Context,
    *,
    is_calibrated: bool,
    is_at_rounding: bool,
    is_last: bool,
) -> Certificate:
    """Judge the step from a mean of sweeps, whose gradient has this squared error in the model's units.

    `is_calibrated` says whether the last sweep bore out the model's curvature, `is_at_rounding` that the
    gradient is a rounding error that averaging cannot remove, and `is_last` that no calls are left.
    """
    direction, noise, tol = state.direction, state.errors.noise, context.settings.tol
    assert direction is not None
    gap = (direction.length**2 + variance) / 2
    optimality = scaled_residual(kkt_residual(state, gradients, direction, context), state, gap)
    pending = Certificate(Status.RUNNING, optimality, gap)
    status = Status.INFEASIBLE if direction.is_elastic else Status.NOISE_LIMITED
    if is_at_rounding:
        return pending.met(Criterion.FAR_BELOW_NOISE, status=Status.NOISE_LIMITED)
    if is_last:
        # Noise in a constraint's values moves the step by itself, however exact the slopes are.
        negligible = SETTLED * noise if is_calibrated or state.weights[1:].any() else 0.0
        if not sweeps or direction.length**2 > max(CONSISTENT * variance, negligible):
            return replace(pending, status=Status.BUDGET_SPENT)
        return pending.met(Criterion.GRADIENT_ERROR, status=status)
    if sweeps < LEAST_SWEEPS or state.errors.constraint_noise:
        return pending
    if tol is None and is_calibrated and context.oracle.noise_source and gap <= SETTLED * noise:
        return pending.met(_limiting_error(state, context), status=status)
    if tol is None and is_calibrated and not context.oracle.is_complex and is_far_below_noise(state, 2 * gap):
        return pending.met(Criterion.FAR_BELOW_NOISE, status=status)
    tol, spread = DEFAULT_TOLERANCE if tol is None else tol, state.model.spread
    if (
        math.sqrt(2 * gap / spread.size) * spread
        <= tol * state.scaling.accuracy_scales(state.x, state.sizes, spread, tol)
    ).all():
        return pending.met(Criterion.ERROR_IN_X, tol, status)
    return pending


def _limiting_error(state: SolverState, context: Context) -> Criterion:
    is_noise = (
        state.errors.noise > state.errors.rounding
        and context.oracle.noise_source is not NoiseSource.ROUNDED_RESULT
    )
    return Criterion.NOISE if is_noise else Criterion.ROUNDING


def is_far_below_noise(state: SolverState, squared_step: float) -> bool:
    noise = state.errors.noise
    return noise < SMALL_NOISE * state.scaling.decrease and squared_step <= FINE_GAP * noise


def is_accurate_enough(slope_error: float, state: SolverState, context: Context) -> bool:
    """Whether slopes with this error, in the model's units, place x to the tolerance."""
    settings = context.settings
    tol = FORWARD_TOLERANCES * DEFAULT_TOLERANCE if _is_default(settings) else settings.tol or 0.0
    return not slope_error or slope_error * float((state.model.spread / state.sizes).max()) <= tol


def _is_default(settings: Settings) -> bool:
    return settings.tol is None and settings.ftol is None and settings.gtol is None


def is_unbounded(state: SolverState, context: Context, *, is_at_rest: bool = False) -> bool:
    scaling = state.scaling
    depth = (scaling.start_value - state.value) / max(1.0, abs(scaling.start_value))
    if not depth > 1:
        return False
    distance = float((scaling.travel / np.maximum(scaling.typical, 1.0)).max())
    is_far = distance > RUNAWAY_DISTANCE or depth > (
        RUNAWAY_AT_REST if is_at_rest and distance > RUNAWAY_AT_REST else RUNAWAY_VALUE
    )
    return is_far and is_feasible(state.x, state.outputs, state.model.gradients, context)


def _is_hidden_by_errors(state: SolverState, rate: ConvergenceRate, context: Context, step: float) -> bool:
    """Whether the step is no more than the error of the gradient, or has stopped shrinking."""
    direction, model = state.direction, state.model
    assert direction is not None
    gap = -direction.slope / 2
    if rate.has_stagnated(step, state.x.size):
        return True
    return not context.oracle.is_complex and 2 * gap <= WITHIN_ERROR * model.gradient_error**2
