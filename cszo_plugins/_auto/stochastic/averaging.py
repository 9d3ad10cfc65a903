"""The iteration for when one sweep cannot tell the way down: average many, and step from their mean.

The averaging of iterates goes back to Polyak and Juditsky (1992).
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..._common.arrays import TINY, Indices, Mask, Outputs, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Claim, Context, Estimate
from ..._contract.status import Status
from ..._derivatives import Calls, Round, WideReading
from ..._verify import final_check_calls, fresh_calls_to_keep
from ..._verify.feasibility import constraint_noise
from ..direction import on_bounds
from ..quasi_newton.curvature_filter import CurvatureFilter
from ..quasi_newton.stencil_radius import StencilRadius
from ..quasi_newton.sweep import Sweep
from ..state import Iterate, SolverState
from ..sweeping import absorb, begin_sweep, sweep_round, update_model
from ..termination.certificate import FAR_BELOW_NOISE, Certificate, certify_mean, is_far_below_noise
from ..termination.conclusion import conclude_mean
from ..termination.restoration import restored
from .iterate_average import IterateAverage
from .step_length import StepLengthControl

# Sweep k weighs k to this power, which forgets the early ones and makes up for an overrated curvature.
RECENCY = 1.0
# A squared mean gradient this many times what its variance allows shows that the mean point lags
# behind, and the sweeps so far then keep only this share of their weight.
LAGGING, FORGETTING = 1.5, 0.6
# Calls a direction grow so that about this many sweeps, or n if that is more, make up the run so far:
# enough to learn the Hessian, while the stencil's order rises and its bias falls.
SWEEPS_IN_MEMORY = 10
MOST_CALLS_PER_DIRECTION = 32
# A slope counts as at most this many times its error or the sweep's typical slope.
OUTLIER = 4.0
# A variable is cramped when its room is under this share of how far a stencil would move it.
CRAMPED = 0.1
# For complex calls, a gradient that stays clear at this share of a gap far below the noise is rounding.
ROUNDING_SHARE = 0.1
LEAST_SWEEPS = 3
# The share of the calls left that is kept for making failed ones again.
RETRY_SHARE = 0.15
# This many sweeps in a row with a squared gradient this many times its variance call for a descent
# again, if calls are left for this many more.
CLEAR_SWEEPS, CLEAR, ROOM_TO_DESCEND = 2, 12.0, 6
MOST_FAILED_SWEEPS = 5
# Calls that put the estimate back on the constraints that have no noise. Each gains about two digits.
RESTORATION_CALLS = 8


@saved("averaging")
@dataclass(slots=True)
class Averaging:
    state: SolverState
    average: IterateAverage
    iterations: int
    least_count: int
    filter: CurvatureFilter | None
    unseen: Indices
    """The variables that had no effect even far from x."""
    sweep: Sweep | None = None
    """None during the last calls, which restore feasibility."""
    sweeps: int = 0
    calls: int = 0
    failures: int = 0
    clear_sweeps: int = 0
    """Sweeps in a row that by themselves saw the way down."""
    gain: float = math.inf
    """What the mean gradient promises."""
    is_calibrated: bool = False
    """Whether the last sweep bore out the model's curvature, on which `gain` rests."""
    last_variance: float = 0.0
    step_length: StepLengthControl = field(default_factory=StepLengthControl)
    is_at_rounding: bool = False
    centre: Vector | None = None
    certificate: Certificate | None = None
    restorations: int = 0
    claim: Claim | None = None

    @classmethod
    def after(cls, state: SolverState, iterations: int, unseen: Indices, context: Context) -> "Averaging":
        assert state.stencil is not None
        average = IterateAverage(
            state.x, state.outputs, state.model.gradients.copy(), np.zeros(state.outputs.size)
        )
        averaging = cls(
            state,
            average,
            iterations,
            state.stencil.count,
            CurvatureFilter() if state.stencil.is_sampled else None,
            unseen,
        )
        averaging.go_on(context)
        return averaging

    def next_round(self, context: Context) -> Round:
        if self.sweep is None:
            return Calls(self.state.x[None], attempts=1)
        return sweep_round(self.state, self.sweep, context)

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        sweep = self.sweep
        if sweep is None:
            self._restore(outputs[0].real, context)
            return
        self.calls += len(outputs)
        is_first = not sweep.narrowings
        reading = absorb(self.state, sweep, round, outputs, context)
        if is_first and isinstance(reading, WideReading):
            self.centre = reading.centre
        if not sweep.todo.size:
            self.failures = 0
            self._add(sweep, context)
            if self.sees_way_down:
                return
        elif sweep.has_failed:
            self.failures += 1
            self.state.move(self.average.x, self.state.outputs)
        elif self._stencil.calls(len(sweep.todo)) <= self._calls_left(context):
            return
        self.go_on(context)

    def go_on(self, context: Context) -> None:
        """Begin another sweep, or claim if there is no call or no need for one."""
        state, stencil = self.state, self._stencil
        self.claim, self.restorations = None, 0
        normals = None if state.direction is None else state.direction.normals
        rng = context.rng if self.filter is None or self.filter.is_settled else None
        if state.model.shuffle(self._cramped(context), normals, rng) and self.filter is not None:
            self.filter.note_turn()
        state.model.unchecked[:] = 0.0
        rows = len(state.model.rows_to_sweep(context.settings.bounds))
        wanted = self.calls // (max(rows, 1) * max(SWEEPS_IN_MEMORY, rows))
        stencil.count = min(max(wanted, self.least_count), MOST_CALLS_PER_DIRECTION)
        while stencil.count > self.least_count and stencil.calls(rows) > self._calls_left(context):
            stencil.count -= 1
        is_last = not rows or stencil.calls(rows) > self._calls_left(context)
        certificate = self.certificate = self._certify(is_last, context)
        if self.failures > MOST_FAILED_SWEEPS:
            self.claim = Claim(Status.STALLED, needs_diagnosis=True)
        elif certificate.status is Status.RUNNING:
            self.sweep = begin_sweep(state, context)
        elif (
            certificate.status.success
            and self._restoration_calls(context)
            and context.calls_left > final_check_calls(context.oracle)
        ):
            self.sweep, state.iterate = None, Iterate(state.x, self._outputs())
        else:
            self._conclude(context)

    def _certify(self, is_last: bool, context: Context) -> Certificate:
        state, variance = (
            self.state,
            self.average.variance if self.sweeps else self.state.model.gradient_error**2,
        )
        certificate = certify_mean(
            state,
            self.average.gradients,
            variance,
            context,
            is_calibrated=self.is_calibrated,
            is_last=is_last,
        )
        if self.is_at_rounding:
            return replace(certificate, status=Status.NOISE_LIMITED, reason=FAR_BELOW_NOISE)
        if is_last and not self.sweeps:
            return replace(certificate, status=Status.BUDGET_SPENT)
        return (
            certificate
            if is_last or self.sweeps >= LEAST_SWEEPS
            else replace(certificate, status=Status.RUNNING)
        )

    def _restoration_calls(self, context: Context) -> int:
        return 0 if constraint_noise(self.state.outputs.size - 1, context).all() else RESTORATION_CALLS

    def _restore(self, outputs: Vector, context: Context) -> None:
        state = self.state
        is_exact = np.append(False, constraint_noise(outputs.size - 1, context) == 0)
        called = Iterate(state.x, np.where(is_exact & np.isfinite(outputs), outputs, state.outputs))
        state.iterate = restored(
            called, self.average.gradients, state.direction, state.sizes, context, math.inf
        )
        self.restorations += 1
        is_last = self.restorations == RESTORATION_CALLS or context.calls_left <= final_check_calls(
            context.oracle
        )
        if state.iterate is called or is_last:
            self._conclude(context)

    def _cramped(self, context: Context) -> Mask:
        """The variables that need axes of their own, since in other rows they would squeeze real stencils."""
        state, bounds = self.state, context.settings.bounds
        if bounds is None or context.oracle.is_complex:
            return on_bounds(state.x, bounds)
        moves = self._stencil.radius * state.model.spread / math.sqrt(state.x.size)
        return np.minimum(state.x - bounds[0], bounds[1] - state.x) <= CRAMPED * np.minimum(
            moves, state.sizes
        )

    def _conclude(self, context: Context) -> None:
        assert self.certificate is not None
        self.claim = conclude_mean(self.certificate, self.average.gradients, self.unseen, self.state, context)

    def _outputs(self) -> Vector:
        """The outputs at the iterate, by the average."""
        if self.restorations:
            return self.state.outputs.copy()
        return (
            self.average.outputs
            - self.average.excess
            + (self.state.x - self.average.x) @ self.average.gradients
        )

    def estimate(self) -> Estimate:
        average, state = self.average, self.state
        extras = state.result_fields(average.gradients)
        if self.certificate is not None:
            extras |= {"optimality": self.certificate.optimality, "fun_gap": self.certificate.fun_gap}
        if not average.value_weight:
            return Estimate(state.x, state.outputs, extras=extras)
        outputs, correction = self._outputs(), float(average.excess[0]) + self.gain
        if state.direction is not None and state.direction.active is not None:
            # Against a constraint the objective keeps its slope.
            correction = float(average.excess[0] - (state.x - average.x) @ average.gradients[:, 0])
        outputs[0] = average.value - correction
        return Estimate(
            state.x, outputs, math.sqrt(average.value_variance + (correction / 2) ** 2 + TINY), extras
        )

    @property
    def sees_way_down(self) -> bool:
        return self.clear_sweeps >= CLEAR_SWEEPS and not (
            self._stencil.understates_errors or self.is_at_rounding
        )

    @property
    def _stencil(self) -> StencilRadius:
        assert self.state.stencil is not None
        return self.state.stencil

    def _calls_left(self, context: Context) -> int:
        reserved = final_check_calls(context.oracle) + self._restoration_calls(context)
        reserved += fresh_calls_to_keep(context.settings.budget)
        return int((context.calls_left - reserved) * (1 - RETRY_SHARE)) - 1

    def _add(self, sweep: Sweep, context: Context) -> None:
        state, average, stencil = self.state, self.average, self._stencil
        sweep.tame_outliers(OUTLIER, on_bounds(state.x, context.settings.bounds)[sweep.which])
        update_model(state, sweep, None, context, self.filter)
        self.step_length.review(state, max(sweep.variance, self.last_variance) / sweep.which.size)
        self.is_calibrated = bool(np.median(np.abs(sweep.curvatures[:, 0] - 1) + sweep.curvature_errors) < 1)
        self.sweeps += 1
        self.iterations += 1
        variance = max(sweep.variance, TINY**0.5)
        alone = -state.update_direction(context).slope
        is_clear = (
            alone > CLEAR * (max(variance, self.last_variance) + state.errors.constraint_noise)
            and self._calls_left(context) > ROOM_TO_DESCEND * sweep.which.size * stencil.count
        )
        self.clear_sweeps, self.last_variance = self.clear_sweeps + 1 if is_clear else 0, variance
        # Repeats share one real part, and so one rounding error, which no number of them removes.
        self.is_at_rounding = (
            self.sees_way_down and stencil.is_sampled and is_far_below_noise(state, alone / ROUNDING_SHARE)
        )
        if self.sees_way_down:
            return
        # Repeats estimate their own error, too roughly to be weighted by it.
        weight = self.sweeps**RECENCY * (stencil.count if stencil.is_sampled else 1 / variance)
        if 2 * self.gain > LAGGING * (1 + 3 * math.sqrt(2 / sweep.which.size)) * average.variance:
            average.weight *= FORGETTING
            average.value_weight *= FORGETTING
        average.add(state, weight, variance)
        if self.centre is not None:
            average.add_values(self.centre, weight, float(stencil.variances[0, 0]))
        direction = state.solve_subproblem(
            Iterate(average.x, average.outputs - average.excess), average.gradients, context
        )
        state.direction = direction
        self.gain = direction.length**2 / 2
        state.move(
            self.step_length.take(average.x, direction, stencil.radius, state, context.settings),
            state.outputs,
        )
        state.update_errors(context)
