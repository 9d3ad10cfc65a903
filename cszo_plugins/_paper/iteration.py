"""The paper's Algorithm 1: x ← Π(x − μ_k (n/δ_k) Im f(x + iδ_k u) u)."""

import math
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from .._common.arrays import Outputs, Vector
from .._common.saved import saved
from .._contract.algorithm import Claim, Context, Estimate, EvaluatedPoint, Progress
from .._contract.status import Status
from .._derivatives import Calls, ComplexSteps, Round
from .._derivatives.oracle import DerivativeMode
from .._tau import EstimatedTau, calls_needed, estimate_from_calls
from .._verify import final_check_calls
from .averaging import Average
from .directions import DirectionSource
from .measuring import read_slope, slope_probe
from .schedule import Plan, Schedule
from .tiny_step import MULTIPLES, SWAMPED, TinyStep
from .watch import Watch

# Real calls before a claim of success: at the steepest iterate, and at an answer far from the start.
AUDIT_CALLS = 2
# Calls kept for repeats in the closing checks, once the objective has been seen to fail.
RETRY_CALLS = 6
# A longer move would overflow, and a bounded domain projects both to the same point.
LONGEST_MOVE = 1e300
# Two noisy values differ by less than this many errors of one nearly always.
SIGNIFICANT_RISE = 5.0


@saved("paper-iteration")
@dataclass(slots=True)
class Iteration(Progress):
    """Each answer moves the current iterate by the next step size, wherever its slope was measured."""

    mode: DerivativeMode
    start_value: float
    x: Vector
    last_good: Vector
    """The latest iterate whose call was finite."""
    last_value: float
    plan: Plan
    source: DirectionSource
    average: Average
    watch: Watch
    iterations: int = 0
    claim: Claim | None = None
    steps: int = 0
    discarded: int = 0
    """Steps made before the oracle changed, whose slopes were not to be trusted."""
    step_sizes: list[float] = field(default_factory=list)
    """One for each open round."""
    kept_calls: int = 0
    """What the closing checks need of the budget."""
    loss: float = 0.0
    tau_points: list[Any] = field(default_factory=list)
    tau_values: list[complex] = field(default_factory=list)
    tiny_step: TinyStep | None = None
    """The steepest step, if its δ was small enough to doubt."""
    audit: Calls | ComplexSteps | None = None
    lost: bool = False
    """Whether the start is a better answer than anything that the iterates give."""

    @classmethod
    def at(cls, site: EvaluatedPoint, context: Context, discarded: int = 0) -> "Iteration":
        schedule = cast(Schedule, context.algorithm)
        x, value, tau = site.x, float(site.outputs[0]), schedule._tau()
        if isinstance(tau, EstimatedTau):
            plan = Plan(x.size, 0, tau.lower, tau_is_known=False)
        else:
            plan = Plan(x.size, 0, tau or math.nan, tau_is_known=True)
        plan.warmup = schedule._warmup(plan.tau, context.settings)
        source = DirectionSource(x.size, schedule.directions == "orthogonal")
        average = Average(schedule._averaging())
        self = cls(context.oracle.mode, value, x, x, value, plan, source, average, Watch.at(x))
        self.discarded = discarded
        self.resume(None, context)
        return self

    def has_spare_round(self, context: Context) -> bool:
        if self.steps + len(self.step_sizes) >= self.plan.steps or self.audit is not None:
            return False
        # With maxiter, running out of calls first is the budget's doing, which the engine reports.
        return (
            context.calls_left - self.kept_calls >= context.oracle.calls_per_slope
            or context.settings.maxiter is not None
        )

    def next_round(self, context: Context) -> Round:
        if self.audit is not None:
            return self.audit
        schedule = cast(Schedule, context.algorithm)
        step_size, radius = schedule._sizes(self.steps + len(self.step_sizes) + 1, self.plan)
        self.step_sizes.append(step_size)
        direction = self.source.draw(context.rng)
        if schedule._solid is not None:
            direction = schedule._solid.stretch(direction)
        return slope_probe(self.x, direction, radius, context)

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        audit, self.audit = self.audit, None
        if isinstance(audit, Calls):
            self._judge_audit(outputs, context)
        elif audit is not None:
            assert self.tiny_step is not None
            self.tiny_step.compare(outputs)
            self._call_for_real(context)
        else:
            self._step(round, *read_slope(round, outputs), context)
            if not (self.step_sizes or self.claim or self.has_spare_round(context)):
                self._conclude(context)
        # The last step counts only after its audit, or maxiter would cut that off.
        self.iterations = self.discarded + self.steps - (self.audit is not None)

    def routine_step(self, round: Any, answer: complex, context: Context) -> Round | None:
        """Take the only open round's answer and return the next round, unless the step may end the run."""
        if self.audit is not None:
            return None
        slope = answer.imag / round.radii.item(0)
        is_short = abs(self.step_sizes[0] * self.plan.n * slope) <= self.watch.reach
        if (
            is_short
            and math.isfinite(answer.real)
            and self.plan.tau_is_known
            and self.has_spare_round(context)
        ):
            self._step(round, answer.real, slope, context)
            self.iterations += 1
            return self.next_round(context)
        return None

    def estimate(self, context: Context) -> Estimate:
        extras: dict[str, Any] = {"x_last": self.x}
        if not math.isnan(self.plan.tau):
            extras["tau"] = self.plan.tau
        if not context.algorithm._fixed_objective:
            extras["cumulative_loss"] = self.loss
        if self.lost:
            return Estimate(self.watch.start, np.array([self.start_value]), None, extras)
        return Estimate(self._answer(context), np.array([self._reported_value(context)]), None, extras)

    def resume(self, site: EvaluatedPoint | None, context: Context) -> None:
        if site is not None and context.oracle.mode is not self.mode:
            fresh = self.at(site, context, self.discarded + self.steps)
            for name in self.__dataclass_fields__:
                setattr(self, name, getattr(fresh, name))
            return
        self.claim, self.audit, self.step_sizes = None, None, []
        self._plan_steps(context)
        self.go_on(context)

    def go_on(self, context: Context) -> None:
        """With no round open, claim unless the plan has steps left."""
        if context.algorithm._fixed_objective:
            self._keep_calls(context)
        if self.lost:
            self._diverge(context)
        elif self.plan.tau_is_known:
            self._require_enough_steps(context)
        if self.claim is None and not self.has_spare_round(context):
            self._conclude(context)
        self.iterations = self.discarded + self.steps - (self.audit is not None)

    def value(self) -> float:
        return self.last_value

    def _plan_steps(self, context: Context) -> None:
        schedule = cast(Schedule, context.algorithm)
        if schedule._fixed_objective:
            self._keep_calls(context)
        if context.settings.maxiter is not None:
            steps = context.settings.maxiter - self.discarded
        else:
            affordable = (context.calls_left - self.kept_calls) // context.oracle.calls_per_slope
            steps = self.steps + max(0, affordable)
        self.plan.steps = min(steps, schedule._length() or steps)

    def _keep_calls(self, context: Context) -> None:
        retries = RETRY_CALLS if self.watch.failures else 0
        second_opinion = 0 if self.tiny_step is None else MULTIPLES.size
        self.kept_calls = final_check_calls(context.oracle) + AUDIT_CALLS + retries + second_opinion

    def _step(self, round: Any, value: float, slope: float, context: Context) -> None:
        schedule = cast(Schedule, context.algorithm)
        step_size = self.step_sizes.pop(0)
        k = self.steps = self.steps + 1
        if not k & (k - 1):
            self.watch.begin_era()
        if not (math.isfinite(value) and math.isfinite(slope)):
            self._skip(context)
            return
        plan, x = self.plan, self.x
        self.last_good, self.last_value = round.x, value
        self.loss += value
        is_steepest = self.watch.see_slope(round.x, abs(slope))
        if (is_steepest or k == 1) and schedule._fixed_objective and not context.oracle.has_noisy_slopes:
            self.tiny_step = TinyStep.of(round, slope)
            self._keep_calls(context)
        if k > plan.warmup:
            self.average.add(x, k, plan.steps)
        direction = round.directions[0]
        move = step_size * plan.n * slope if slope else 0.0
        is_long = abs(move) > self.watch.reach
        if is_long:
            move = math.copysign(min(abs(move), LONGEST_MOVE), move)
        moved = (direction if schedule._solid is None else schedule._solid.dual(direction)) * -move
        moved += x
        moved = context.settings.project(moved)
        if is_long and self.watch.has_run_away(moved):
            self._diverge(context)
            return
        self.x = moved
        if not plan.tau_is_known:
            self._collect_for_tau(round, value, slope, context)

    def _skip(self, context: Context) -> None:
        """A failed call moves nothing. If failures persist, the step that led here is undone."""
        if self.watch.see_failure():
            self.x = self.last_good
        if context.algorithm._fixed_objective:
            self._keep_calls(context)

    def _collect_for_tau(self, round: Any, value: float, slope: float, context: Context) -> None:
        schedule = cast(Schedule, context.algorithm)
        estimated = cast(EstimatedTau, schedule._tau())
        # A real difference enters the fit as the complex step of no length that it stands for.
        radius = round.radii[0] if context.oracle.is_complex else 1e-100
        self.tau_points.append(round.x + 1j * radius * round.directions[0])
        self.tau_values.append(complex(value, radius * slope))
        if len(self.tau_values) < calls_needed(estimated, self.plan.n):
            return
        points, values = self.tau_points, self.tau_values
        self.tau_points, self.tau_values, self.plan.tau_is_known = [], [], True
        self.plan.tau = estimate_from_calls(estimated, points, values)
        self.plan.warmup = schedule._warmup(self.plan.tau, context.settings)
        self._require_enough_steps(context)

    def _require_enough_steps(self, context: Context) -> None:
        """Stop at once if finite differences or the estimate of τ have put the theorem out of reach."""
        schedule = cast(Schedule, context.algorithm)
        if shortfall := schedule._shortfall(self.plan.tau, context.settings, context.oracle.calls_per_slope):
            self.claim = Claim(_limit(context), shortfall)

    def _answer(self, context: Context) -> Vector:
        mean = self.average.mean()
        # A domain that is not convex need not hold the mean.
        return self.x if mean is None else context.settings.project(mean)

    def _reported_value(self, context: Context) -> float:
        measured = self.steps - self.watch.failures
        return self.last_value if context.algorithm._fixed_objective or not measured else self.loss / measured

    def _conclude(self, context: Context) -> None:
        schedule = cast(Schedule, context.algorithm)
        watch = self.watch
        if self.steps <= self.discarded:
            detail = (
                "The steps so far used wrong slopes and were discarded, and too few were left to redo them; "
                'oracle="real" avoids complex steps.'
            )
            self.claim = Claim(_limit(context), detail if self.discarded else "")
        elif watch.is_blocked(self.steps):
            self.x = self.last_good
            self.claim = Claim(
                Status.STALLED,
                f"{watch.failures} of {self.steps} calls failed. Give a domain in which the objective is "
                f"defined, or shorten the steps. {schedule._remedy}",
            )
        elif watch.is_far(self.x) and watch.is_steepening():
            self._diverge(context)
        elif not schedule._fixed_objective:
            self.claim = self._completion()
        elif self.tiny_step is not None:
            self.audit = self.tiny_step.second_opinion()
        else:
            self._call_for_real(context)

    def _call_for_real(self, context: Context) -> None:
        watch, answer = self.watch, self._answer(context)
        # The start is known to be sound, and finite differences hide no domain errors.
        doubtful = context.oracle.is_complex and not np.array_equal(watch.steepest, watch.start)
        points = [watch.steepest] * (doubtful or self.tiny_step is not None)
        points += [answer] * self._may_be_astray(answer, context)
        if points:
            self.audit = Calls(np.array(points))
        else:
            self.claim = self._completion()

    def _may_be_astray(self, answer: Vector, context: Context) -> bool:
        """Near the start a rise in value proves nothing, since the start may be the minimum itself."""
        is_noisy = context.oracle.has_noisy_slopes
        return self.watch.has_drifted(answer) if is_noisy else self.watch.is_far(answer)

    def _judge_audit(self, outputs: Outputs, context: Context) -> None:
        answer, remedy = self._answer(context), cast(Schedule, context.algorithm)._remedy
        if not np.isfinite(outputs).all():
            self.lost = bool(not np.isfinite(outputs[-1]).all() and self.watch.is_far(answer))
            self.claim = Claim(
                Status.STALLED,
                "The iterates reached points where the objective is finite only for complex input, as the "
                f"log or root of a negative number is. Give a domain that excludes them. {remedy}",
            )
            return
        rise = outputs[-1, 0].real - self.start_value
        significant = rise > SIGNIFICANT_RISE * context.oracle.value_error(self.start_value)
        if self.tiny_step is not None and self.tiny_step.is_swamped:
            self.claim = Claim(Status.STALLED, SWAMPED)
        elif not (significant and self._may_be_astray(answer, context)):
            self.claim = self._completion()
        elif self.watch.is_far(answer):
            self._diverge(context)
        else:
            self.claim = Claim(Status.DIVERGED, f"Noise has left x worse than the start. {remedy}")

    def _completion(self) -> Claim:
        detail = ""
        if not self.plan.tau_is_known:
            detail = "There were too few steps to estimate τ, so its lower bound was used."
        elif self.steps <= self.plan.warmup:
            detail = (
                f"The first phase, of K₀ = {self.plan.warmup} steps, has not ended, so the theorem's bound "
                "does not apply yet."
            )
        return Claim(Status.STEPS_COMPLETED, detail)

    def _diverge(self, context: Context) -> None:
        schedule = cast(Schedule, context.algorithm)
        self.lost = True
        self.claim = Claim(Status.DIVERGED, f"x is the start. {schedule._remedy}")


def _limit(context: Context) -> Status:
    return Status.BUDGET_SPENT if context.settings.maxiter is None else Status.MAXITER_REACHED
