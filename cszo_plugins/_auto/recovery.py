"""What to try, in order, when a step fails and the certificate does not explain it."""

import math
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from .._common.arrays import Outputs, Vector
from .._common.saved import saved
from .._contract.algorithm import Context
from .._derivatives import Calls, Round
from .._derivatives.oracle import NoiseSource
from .._problem.noise import Noise
from .._verify.line_fit import NARROW_CALLS, WIDE_CALLS, LineFit, Segment
from .._verify.ray import Ray
from .convergence_rate import ConvergenceRate
from .jump_search import JumpSearch
from .state import FAINT_NOISE, SolverState

# The list starts again once f has fallen by this share of its scale since it was last used.
WORTHWHILE_DECREASE = 1e-3
# The noise is measured along the step that failed, cut to between these shares of the variables' sizes.
SHORTEST_SEGMENT, LONGEST_SEGMENT = 1e-10, 1e-5
# Further jumps are sought over this share of the sizes. Their heights differ by about the second figure.
JUMP_SEGMENT, JUMP_SPREAD = 0.1, 10.0
# Scatter this many times what rounding could be is reported as noise.
BEYOND_ROUNDING = 1e3
# Real calls measure it too after this many slow iterations with under this share of the decrease left. The
# sweep is then repeated if the error is this many times what was thought.
SLOW_ITERATIONS, LATE_GAP, WORTH_A_SWEEP = 3, 1e-10, 20.0
# Over this share of the sizes, the trapezoidal rule seldom misses by this share of the change in slope.
SMOOTH_STEP, TRAPEZOID_MISFIT = 2e-2, 0.2


@saved("recovery")
class Recovery(IntEnum):
    CENTRAL_DIFFERENCES = 0
    MEASURE_NOISE = 1
    RESET_HESSIAN = 2
    STOP = 3
    """The run then checks the derivatives, and may go on with another way of taking them."""


@saved("recoveries")
@dataclass(slots=True)
class Recoveries:
    tried: int = 0
    """How far down the list the descent is."""
    value: float = math.inf
    """Of f, when it began."""

    def take_next(self, state: SolverState) -> Recovery:
        has_step = state.direction is not None and -math.inf < state.direction.slope < 0
        # Under noise the first intervals are a wide guess, whose bias can hide the way down.
        is_guess = has_step and state.errors.noise and not state.interval.reach
        if state.model.is_from_forward_differences or is_guess:
            return Recovery.CENTRAL_DIFFERENCES
        scale = min(abs(state.value), state.scaling.value_scale(state.value))
        if abs(self.value - state.value) > max(WORTHWHILE_DECREASE * scale, state.errors.visible):
            self.tried, self.value = 0, state.value
        self.tried += 1
        if self.tried == Recovery.MEASURE_NOISE and not has_step:
            self.tried += 1
        return Recovery(min(self.tried, Recovery.STOP))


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

    @classmethod
    def along_failed_step(cls, state: SolverState, context: Context) -> "NoiseMeasurement":
        assert state.direction is not None
        width = float(np.clip(state.relative_length(state.direction.step), SHORTEST_SEGMENT, LONGEST_SEGMENT))
        step = Ray.along(state.x, state.direction.step, context.settings).step(width, context.settings)
        return cls(Segment.sample(state.x, step, width, 0.0, NARROW_CALLS, context), Occasion.FAILED_STEP)

    @classmethod
    def on_slow_progress(cls, state: SolverState, context: Context) -> "NoiseMeasurement":
        return replace(cls.along_failed_step(state, context), occasion=Occasion.SLOW_PROGRESS)

    @classmethod
    def around_jump(
        cls, jump: float, state: SolverState, context: Context, width: float = JUMP_SEGMENT
    ) -> "NoiseMeasurement":
        step = Ray.at_random(state.x, context.settings, context.rng).step(width, context.settings)
        return cls(
            Segment.sample(state.x, step, width, 0.0, WIDE_CALLS, context),
            Occasion.JUMP,
            jump,
            is_repeatable=width < JUMP_SEGMENT,
        )

    @classmethod
    def before_stop(cls, jump: float, state: SolverState, context: Context) -> "NoiseMeasurement":
        """A minimum, or a kink, may be that of one smooth piece among many.

        The jump may date from when f was far larger, and a solver's errors shrink with it.
        """
        jump = min(jump, abs(state.value) / JUMP_SPREAD) or jump
        return replace(
            cls.around_jump(jump, state, context, SMOOTH_STEP), occasion=Occasion.STOP, is_repeatable=False
        )

    def next_round(self, state: SolverState, context: Context) -> Round:
        if self.search is not None:
            return self.search.next_round()
        return self.segment if self.is_repeatable else Calls(np.array([state.x, state.x]))

    def take(self, outputs: Outputs, state: SolverState) -> float | None:
        """Return the scatter, or None if more calls are needed."""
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

    def narrower(self, scatter: float, state: SolverState, context: Context) -> "NoiseMeasurement | None":
        """Scatter far above the jump's height is the objective's own shape."""
        width = self.segment.width / JUMP_SPREAD
        if self.occasion is Occasion.JUMP and scatter > JUMP_SPREAD * self.jump and width > LONGEST_SEGMENT:
            return self.around_jump(self.jump, state, context, width)
        return None

    def record(self, scatter: float, state: SolverState, context: Context) -> bool:
        """Take the scatter for the error of a value, and return whether that is news."""
        errors, oracle = state.errors, context.oracle
        if not self._is_news(scatter, state):
            return False
        if self.jump:
            oracle.noise, oracle.noise_source = Noise(real=max(scatter, self.jump / 2)), NoiseSource.JUMPS
        elif (
            may_measure_noise(state, context)
            and not oracle.is_complex
            and scatter > BEYOND_ROUNDING * max(errors.rounding, errors.cancellation)
        ):
            oracle.noise = Noise(real=scatter)
        else:
            state.measured_rounding = scatter
        state.update_errors(context)
        return True

    def _is_news(self, scatter: float, state: SolverState) -> bool:
        """Other scatter that is not faint is left to the run's check, which tells it from kinks and poles."""
        errors = state.errors
        least = WORTH_A_SWEEP * errors.value * (self.occasion is Occasion.SLOW_PROGRESS)
        most = max(FAINT_NOISE * state.scaling.value_scale(state.value), BEYOND_ROUNDING * errors.possible)
        if self.jump:
            # Jumps as high as f itself are walls, and no solver's error.
            most = JUMP_SPREAD * self.jump * (self.jump < abs(state.value))
            least = 0.0 if self.occasion is Occasion.STOP else self.jump / JUMP_SPREAD**2
        return max(2 * errors.value, least) < scatter <= most


def unexplained_change(step: Vector, first_gradient: Vector, change: float, state: SolverState) -> float:
    """How far the trapezoidal rule misses the change in f over a short step, if by much."""
    ends = float(step @ first_gradient), float(step @ state.model.gradients[:, 0])
    misfit = abs(change - sum(ends) / 2)
    smooth = max(TRAPEZOID_MISFIT * abs(ends[1] - ends[0]), BEYOND_ROUNDING * state.errors.visible)
    return misfit * (misfit > smooth and state.relative_length(step) <= SMOOTH_STEP)


def may_hide_rounding(state: SolverState, rate: ConvergenceRate, context: Context) -> bool:
    """Terms that cancel spoil differences, and slow the run, long before a step fails."""
    direction = state.direction
    assert direction is not None
    return (
        rate.slow_iterations == SLOW_ITERATIONS
        and 0 < -direction.slope / 2 < LATE_GAP * state.scaling.decrease
        and direction.active is None
        and not (context.oracle.is_complex or state.errors.noise or state.measured_rounding)
    )


def may_measure_noise(state: SolverState, context: Context) -> bool:
    """Noise that the user stated stands, and that of a Lagrangian cannot be told apart by output."""
    return context.settings.noise is None and state.outputs.size == 1
