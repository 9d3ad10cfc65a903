"""Measuring the error of f again on the way: after a failed step, on slow progress, or around a jump."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ..._common.arrays import Outputs, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Context
from ..._derivatives import Calls, Round
from ..._derivatives.oracle import NoiseSource
from ..._problem.noise import Noise
from ..._verify.line_fit import NARROW_CALLS, WIDE_CALLS, LineFit, Segment
from ..._verify.ray import Ray
from ..error_model import CLEARLY_VISIBLE
from ..state import FAINT_NOISE, Iterate, SolverState
from ..termination.convergence_rate import ConvergenceRate
from .jump_search import JumpSearch

# The noise is measured along the model's step, cut to between these shares of the variables' sizes.
SHORTEST_SEGMENT = 1e-10
LONGEST_SEGMENT = 1e-5
# Further jumps are sought over this share of the sizes.
JUMP_SEGMENT = 0.1
# Their heights differ by about this factor.
JUMP_SPREAD = 10.0
# Real calls measure it too after SLOW_BEFORE_MEASURING slow iterations, if gap < LATE_GAP·(decrease so far).
SLOW_BEFORE_MEASURING = 3
LATE_GAP = 1e-10
# The sweep is then repeated if the error is this many times what was thought.
WORTH_A_SWEEP = 20.0
# Over SMOOTH_STEP·sizes, the trapezoidal rule seldom misses by TRAPEZOID_MISFIT·(change in slope).
SMOOTH_STEP = 2e-2
TRAPEZOID_MISFIT = 0.2
# Jumps around which the noise is measured. If they prove to be alone, they are part of the objective.
MOST_JUMPS = 2


@saved("noise-occasion")
class Occasion(IntEnum):
    FAILED_STEP = 0
    SLOW_PROGRESS = 1
    JUMP = 2
    STOP = 3


@saved("noise-measurement")
@dataclass(slots=True)
class NoiseMeasurement:
    """The scatter of real calls about a polynomial along a line, as in Moré and Wild's ECnoise (2011)."""

    segment: Segment
    occasion: Occasion
    jump: float = 0.0
    """The height of a jump that a line search met, if the calls are to show whether there are many."""
    is_repeatable: bool = True
    """False until two calls at x have shown that the jump was not random noise."""
    search: JumpSearch | None = None
    """At the end no line search has met a jump, so scatter counts only once this has found one."""
    disputed: Iterate | None = None
    """Set if the two calls at x differed."""
    is_done: bool = False
    is_news: bool = False

    @classmethod
    def along_step(cls, occasion: Occasion, state: SolverState, context: Context) -> "NoiseMeasurement":
        assert state.direction is not None
        width = float(np.clip(state.relative_length(state.direction.step), SHORTEST_SEGMENT, LONGEST_SEGMENT))
        step = Ray.along(state.x, state.direction.step, context).step(width, context.settings)
        return cls(Segment.sample(state.x, step, width, 0.0, NARROW_CALLS, context), occasion)

    def next_round(self, state: SolverState, context: Context) -> Round:
        if self.search is not None:
            return self.search.next_round()
        return self.segment if self.is_repeatable else Calls(np.array([state.x, state.x]))

    def receive(self, outputs: Outputs, state: SolverState, context: Context) -> None:
        if not self.is_repeatable:
            self.is_repeatable = bool(abs(outputs[0, 0] - outputs[1, 0]) <= state.errors.visible)
            self.disputed = None if self.is_repeatable else Iterate(state.x, outputs[1].real)
        elif (scatter := self._scatter(outputs, state)) is not None:
            width = self.segment.width / JUMP_SPREAD
            if (
                self.occasion is Occasion.JUMP
                and scatter > JUMP_SPREAD * self.jump
                and width > LONGEST_SEGMENT
            ):
                # Scatter far above the jump's height is the objective's own shape.
                self.segment = _random_segment(width, state, context)
            else:
                self.is_done, self.is_news = True, self._is_news(scatter, state)
                if self.is_news:
                    self._record(scatter, state, context)

    def _scatter(self, outputs: Outputs, state: SolverState) -> float | None:
        """None if more calls are needed."""
        if self.search is not None:
            self.search.receive(outputs[:, 0].real)
            if self.search.has_found:
                # What the misfit suggested may have been curvature.
                self.jump = min(self.jump, max(self.search.bends[-1], self.search.scatter))
            return self.search.scatter * self.search.has_found if self.search.is_done else None
        fit = LineFit.of(self.segment, outputs)
        if fit is None or state.direction is None:
            return 0.0
        scatter = float(np.abs(state.direction.weights) @ (fit.real.scatter * ~fit.real.is_curve))
        if not (self.occasion is Occasion.STOP and self._is_news(scatter, state)):
            return scatter
        self.search = JumpSearch.on(self.segment, outputs[:, 0].real, scatter)
        return None

    def _record(self, scatter: float, state: SolverState, context: Context) -> None:
        """Take the scatter for the error of a value."""
        errors, oracle = state.errors, context.oracle
        if self.jump:
            oracle.set_noise(Noise(real=max(scatter, self.jump / 2)))
            oracle.attribute_noise(NoiseSource.JUMPS)
        elif (
            may_measure_noise(state, context)
            and not oracle.is_complex
            and scatter > CLEARLY_VISIBLE * max(state.expected_rounding(), errors.cancellation)
        ):
            oracle.set_noise(Noise(real=scatter))
        else:
            state.set_measured_rounding(scatter)
        state.update_errors(context)

    def _is_news(self, scatter: float, state: SolverState) -> bool:
        """Other scatter that is not faint is left to the run's check, which tells it from kinks and poles."""
        errors = state.errors
        least = WORTH_A_SWEEP * errors.value * (self.occasion is Occasion.SLOW_PROGRESS)
        most = max(FAINT_NOISE * state.scaling.value_scale(state.value), CLEARLY_VISIBLE * errors.possible)
        if self.jump:
            # Jumps as high as f itself are walls, and no solver's error.
            most = JUMP_SPREAD * self.jump * (self.jump < abs(state.value))
            least = 0.0 if self.occasion is Occasion.STOP else self.jump / JUMP_SPREAD**2
        return max(2 * errors.value, least) < scatter <= most


@saved("jump-watch")
@dataclass(slots=True)
class JumpWatch:
    """An adaptive solver makes f jump. The smooth pieces between the jumps have minima of their own."""

    measurements: int = 0
    unexplained: float = 0.0
    """The latest change in f over a short step that the slopes at its ends could not account for."""

    def is_active(self, state: SolverState, context: Context) -> bool:
        return self.measurements < MOST_JUMPS and not state.errors.noise and may_measure_noise(state, context)

    def note_step(self, step: Vector, first_gradient: Vector, change: float, state: SolverState) -> None:
        """Compare the change in f with the trapezoidal rule."""
        ends = float(step @ first_gradient), float(step @ state.model.gradients[:, 0])
        misfit = abs(change - sum(ends) / 2)
        smooth = max(TRAPEZOID_MISFIT * abs(ends[1] - ends[0]), CLEARLY_VISIBLE * state.errors.visible)
        if misfit > smooth and state.relative_length(step) <= SMOOTH_STEP:
            self.unexplained = misfit

    def measure_around(self, jump: float, state: SolverState, context: Context) -> NoiseMeasurement:
        """For a jump that a line search has met."""
        self.measurements += 1
        segment = _random_segment(JUMP_SEGMENT, state, context)
        return NoiseMeasurement(segment, Occasion.JUMP, jump, is_repeatable=False)

    def measure_before_stop(
        self, state: SolverState, context: Context, *, is_minimum: bool
    ) -> NoiseMeasurement | None:
        """None if there was no sign of jumps, or of any high enough to hide a much lower minimum."""
        faint = FAINT_NOISE * min(abs(state.value), state.scaling.decrease) * is_minimum
        if not (self.unexplained > faint and self.is_active(state, context)):
            return None
        self.measurements = MOST_JUMPS
        # The jump may date from when f was far larger, and a solver's errors shrink with it.
        jump = min(self.unexplained, abs(state.value) / JUMP_SPREAD) or self.unexplained
        segment = _random_segment(SMOOTH_STEP, state, context)
        return NoiseMeasurement(segment, Occasion.STOP, jump, is_repeatable=False)


def _random_segment(width: float, state: SolverState, context: Context) -> Segment:
    step = Ray.at_random(state.x, context).step(width, context.settings)
    return Segment.sample(state.x, step, width, 0.0, WIDE_CALLS, context)


def may_hide_rounding(state: SolverState, rate: ConvergenceRate, context: Context) -> bool:
    """Terms that cancel spoil differences, and slow the run, long before a step fails."""
    direction = state.direction
    assert direction is not None
    return (
        rate.slow_iterations == SLOW_BEFORE_MEASURING
        and state.errors.value < -direction.slope / 2 < LATE_GAP * state.scaling.decrease
        and direction.active is None
        and not (context.oracle.is_complex or state.errors.noise)
    )


def may_measure_noise(state: SolverState, context: Context) -> bool:
    """Noise that the user stated stands, and that of a Lagrangian cannot be told apart by output."""
    return context.settings.noise is None and state.outputs.size == 1
