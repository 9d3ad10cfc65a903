"""The iteration for when one sweep cannot tell the way down: average many, and step from their mean.

The averaging of iterates goes back to Polyak and Juditsky (1992).
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ..._common.arrays import TINY, Mask, Outputs, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Claim, Context, Estimate, EvaluatedPoint
from ..._contract.status import Status
from ..._derivatives import Calls, Round, WideReading
from ..._verify import final_check_calls, fresh_calls_to_keep
from ..._verify.feasibility import constraint_noise
from ..direction import SearchDirection, on_bounds
from ..quasi_newton.curvature_filter import CurvatureFilter
from ..quasi_newton.stencil_radius import StencilRadius
from ..quasi_newton.sweep import Sweep
from ..stage import Exit, Stage, StageEnd, end_of, reported
from ..state import Iterate
from ..sweeping import absorb, begin_sweep, sweep_round, update_model
from ..termination.certificate import Certificate, certify_mean, is_far_below_noise
from ..termination.conclusion import conclude_mean, unexplained_stall
from ..termination.restoration import restored
from .iterate_average import IterateAverage
from .step_length import StepLengthControl

# Sweep k weighs k to this power, which forgets the early ones and makes up for an overrated curvature.
RECENCY = 1.0
# The mean point lags behind if its squared gradient is over LAGGING times what its variance allows. The
# sweeps so far then keep only FORGETTING of their weight.
LAGGING = 1.5
FORGETTING = 0.6
# Calls a direction grow so that about this many sweeps, or n if that is more, make up the run so far:
# enough to learn the Hessian, while the stencil's order rises and its bias falls.
SWEEPS_IN_MEMORY = 10
MOST_CALLS_PER_DIRECTION = 32
# A slope counts as at most this many times its error or the sweep's typical slope.
OUTLYING_SLOPE = 4.0
# A variable is cramped when its room is under this share of how far a stencil would move it.
CRAMPED = 0.1
# For complex calls, a gradient that stays clear at this share of a gap far below the noise is rounding.
ROUNDING_SHARE = 0.1
# The share of the calls left that is kept for making failed ones again.
RETRY_SHARE = 0.15
# CLEAR_SWEEPS in a row with gradient² > CLEAR_GRADIENT·variance call for a descent again, if the calls
# that are left cover ROOM_TO_DESCEND more.
CLEAR_SWEEPS = 2
CLEAR_GRADIENT = 12.0
ROOM_TO_DESCEND = 6
MOST_FAILED_SWEEPS = 5
# Calls that put the estimate back on the constraints that have no noise. Each gains about two digits.
RESTORATION_CALLS = 8


@saved("averaging")
@dataclass(slots=True)
class Averaging(Stage):
    average: IterateAverage = field(init=False)
    least_count: int = field(init=False)
    filter: CurvatureFilter | None = field(init=False)
    task: Sweep | Calls | Claim | Exit | None = None
    """A sweep, one of the last calls that restore feasibility, or how the stage has ended."""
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

    def __post_init__(self) -> None:
        state, stencil = self.state, self._stencil
        gradients, excess = state.model.gradients.copy(), np.zeros(state.outputs.size)
        self.average = IterateAverage(state.x, state.outputs, gradients, excess)
        self.least_count, self.filter = stencil.count, CurvatureFilter() if stencil.is_sampled else None

    def enter(self, reason: Exit, context: Context) -> StageEnd:
        return self.resume(None, context)

    def resume(self, site: EvaluatedPoint | None, context: Context) -> StageEnd:
        """One real call says less than the mean does."""
        self.task = self._plan(context)
        return end_of(self.task)

    def next_round(self, context: Context) -> Round:
        if isinstance(self.task, Sweep):
            return sweep_round(self.state, self.task, context)
        assert isinstance(self.task, Calls)
        return self.task

    def receive(self, round: Round, outputs: Outputs, context: Context) -> StageEnd:
        if isinstance(self.task, Sweep):
            self.task = self._review_sweep(self.task, round, outputs, context)
        else:
            self.task = self._restore(outputs[0].real, context)
        return end_of(self.task)

    def _review_sweep(
        self, sweep: Sweep, round: Round, outputs: Outputs, context: Context
    ) -> Sweep | Calls | Claim | Exit:
        self.calls += len(outputs)
        is_first = not sweep.narrowings
        reading = absorb(self.state, sweep, round, outputs, context)
        if is_first and isinstance(reading, WideReading):
            self.centre = reading.centre
        if not sweep.todo.size:
            self.failures = 0
            self._add(sweep, context)
            if self._sees_way_down:
                return Exit.WAY_DOWN
        elif sweep.has_failed:
            self.failures += 1
            self.state.move(self.average.x, self.state.outputs)
        elif self._stencil.calls(len(sweep.todo)) <= self._calls_left(context):
            return sweep
        return self._plan(context)

    def _plan(self, context: Context) -> Sweep | Calls | Claim:
        """Begin another sweep, or claim if there is no call or no need for one."""
        state, stencil, self.restorations = self.state, self._stencil, 0
        normals = None if state.direction is None else state.direction.normals
        rng = context.rng if self.filter is None or self.filter.is_settled else None
        if state.model.shuffle(self._cramped(context), normals, rng) and self.filter is not None:
            self.filter.note_turn()
        state.model.include_all_rows()
        rows, calls_left = len(state.model.rows_to_sweep(context.settings.bounds)), self._calls_left(context)
        wanted = max(self.calls // (max(rows, 1) * max(SWEEPS_IN_MEMORY, rows)), self.least_count)
        stencil.fit_count(self.least_count, min(wanted, MOST_CALLS_PER_DIRECTION), rows, calls_left)
        certificate = self.certificate = certify_mean(
            state,
            self.average.gradients,
            self.average.variance if self.sweeps else state.model.gradient_error**2,
            self.sweeps,
            context,
            is_calibrated=self.is_calibrated,
            is_at_rounding=self.is_at_rounding,
            is_last=not rows or stencil.calls(rows) > calls_left,
        )
        if self.failures > MOST_FAILED_SWEEPS:
            return unexplained_stall()
        if certificate.status is Status.RUNNING:
            return begin_sweep(state, context)
        if certificate.status.success and self._restoration_calls(context) and _has_spare_call(context):
            state.correct(Iterate(state.x, self._outputs()))
            return Calls(state.x[None], attempts=1)
        return self._conclude(context)

    def _restoration_calls(self, context: Context) -> int:
        return 0 if constraint_noise(self.state.outputs.size - 1, context).all() else RESTORATION_CALLS

    def _restore(self, outputs: Vector, context: Context) -> Calls | Claim:
        state = self.state
        is_exact = np.append(False, constraint_noise(outputs.size - 1, context) == 0)
        called = Iterate(state.x, np.where(is_exact & np.isfinite(outputs), outputs, state.outputs))
        state.correct(
            restored(called, self.average.gradients, state.direction, state.sizes, context, math.inf)
        )
        self.restorations += 1
        if state.iterate is called or self.restorations == RESTORATION_CALLS or not _has_spare_call(context):
            return self._conclude(context)
        return Calls(state.x[None], attempts=1)

    def _cramped(self, context: Context) -> Mask:
        """The variables that need axes of their own, since in other rows they would squeeze real stencils."""
        state, bounds = self.state, context.settings.bounds
        if bounds is None or context.oracle.is_complex:
            return on_bounds(state.x, bounds)
        moves = self._stencil.radius * state.model.spread / math.sqrt(state.x.size)
        return np.minimum(state.x - bounds[0], bounds[1] - state.x) <= CRAMPED * np.minimum(
            moves, state.sizes
        )

    def _conclude(self, context: Context) -> Claim:
        assert self.certificate is not None
        return conclude_mean(
            self.certificate, self.average.gradients, self.handover.unseen, self.state, context
        )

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
        extras = reported(state, self.certificate, average.gradients)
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
    def _sees_way_down(self) -> bool:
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

    def aim(self, context: Context) -> SearchDirection:
        """Take the step from the mean point for the state's direction."""
        mean = Iterate(self.average.x, self.average.outputs - self.average.excess)
        direction = self.state.solve_subproblem(mean, self.average.gradients, context)
        self.state.set_direction(direction)
        self.gain = direction.length**2 / 2
        return direction

    def _add(self, sweep: Sweep, context: Context) -> None:
        state, average, stencil = self.state, self.average, self._stencil
        sweep.tame_outliers(OUTLYING_SLOPE, on_bounds(state.x, context.settings.bounds)[sweep.which])
        update_model(state, sweep, None, context, self.filter)
        self.step_length.review(state, max(sweep.variance, self.last_variance) / sweep.which.size)
        self.is_calibrated = bool(np.median(np.abs(sweep.curvatures[:, 0] - 1) + sweep.curvature_errors) < 1)
        self.sweeps += 1
        state.count_iteration()
        variance = max(sweep.variance, TINY**0.5)
        alone = -state.update_direction(context).slope
        is_clear = (
            alone > CLEAR_GRADIENT * (max(variance, self.last_variance) + state.errors.constraint_noise)
            and self._calls_left(context) > ROOM_TO_DESCEND * sweep.which.size * stencil.count
        )
        self.clear_sweeps, self.last_variance = self.clear_sweeps + 1 if is_clear else 0, variance
        # Repeats share one real part, and so one rounding error, which no number of them removes.
        self.is_at_rounding = (
            self._sees_way_down and stencil.is_sampled and is_far_below_noise(state, alone / ROUNDING_SHARE)
        )
        if self._sees_way_down:
            return
        # Repeats estimate their own error, too roughly to be weighted by it.
        weight = self.sweeps**RECENCY * (stencil.count if stencil.is_sampled else 1 / variance)
        if 2 * self.gain > LAGGING * (1 + 3 * math.sqrt(2 / sweep.which.size)) * average.variance:
            average.weight *= FORGETTING
            average.value_weight *= FORGETTING
        average.add(state, weight, variance)
        if self.centre is not None:
            average.add_values(self.centre, weight, float(stencil.variances[0, 0]))
        direction = self.aim(context)
        state.move(
            self.step_length.take(average.x, direction, stencil.radius, state, context.settings),
            state.outputs,
        )
        state.update_errors(context)


def _has_spare_call(context: Context) -> bool:
    return context.calls_left > final_check_calls(context.oracle)
