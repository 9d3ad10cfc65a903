"""How fast the quasi-Newton steps are shrinking."""

import math
from dataclasses import dataclass

import numpy as np

from ..._common.arrays import TINY, Vector
from ..._common.saved import saved
from ..direction import SearchDirection

# The next step is taken to be clip(CAUTION·(this step / the last), FASTEST, 1) times this one. BFGS
# converges superlinearly, though not evenly.
CAUTION = 3.0
FASTEST = 1e-3
# A predicted decrease is a record if it is under this share of the least so far.
RECORD_SHARE = 0.7
# Iterations without a record, at decreases too small for values to show, mark the floor of rounding: few if
# the step is under FLOOR_STEP·x, and many otherwise, since exact slopes may be crossing a plateau.
SHORT_PATIENCE = 3
FLOOR_STEP = 1e-5
LONG_PATIENCE = 100
# Forward differences measure no curvature, so one in this many slow iterations takes central ones.
SLOW_ITERATIONS = 6
# A variable that still grows by this share of itself in a step has not settled, however small its slope.
DEPARTING_STEP = 0.05


@saved("convergence-rate")
@dataclass(slots=True)
class ConvergenceRate:
    may_extrapolate: bool = True
    last_step: Vector | None = None
    last_length: float = 0.0
    last_decrease: float = math.inf
    least_gap: float = math.inf
    since_record: int = 0
    """Iterations, counted while the predicted decrease is within the error of a value."""
    since_short_record: int = 0
    """The same, counted while steps are short."""

    least_ever: float = math.inf
    slow_iterations: int = 0
    """Those since the predicted decrease was last at an all-time record."""

    @property
    def needs_curvatures(self) -> bool:
        """Whether progress is so slow that the model may be wrong where no step has tested it."""
        is_creeping = self.since_short_record >= SLOW_ITERATIONS
        return is_creeping or self.slow_iterations % SLOW_ITERATIONS == SLOW_ITERATIONS - 1

    def contraction(self, direction: SearchDirection, scales: Vector) -> float:
        """The error that will be left after this step, as a share of the step."""
        if self.last_step is None or not (self.may_extrapolate and self.last_length):
            return 1.0
        # The model's norm overlooks variables with little effect, and the relative one those with much.
        relative = (np.abs(direction.step) / scales).max() / ((np.abs(self.last_step) / scales).max() or TINY)
        return min(max(CAUTION * max(direction.length / self.last_length, float(relative)), FASTEST), 1.0)

    def is_departing(self, x: Vector, step: Vector) -> bool:
        """Whether some variable is leaving zero by steps that do not shrink, as from a saddle point."""
        is_outward = (step * x > 0) & (np.abs(step) > DEPARTING_STEP * np.abs(x))
        last = 0.0 if self.last_step is None else np.abs(self.last_step)
        return bool((is_outward & (np.abs(step) > RECORD_SHARE * last)).any())

    def note_direction(self, gap: float, value_error: float, is_short: bool) -> None:
        is_record, is_hidden = gap < RECORD_SHARE * self.least_gap, gap <= value_error
        self.since_record = self.since_record + 1 if is_hidden and not is_record else 0
        self.since_short_record = self.since_short_record + 1 if is_short and not is_record else 0
        self.slow_iterations += 1
        if gap < RECORD_SHARE * self.least_ever:
            self.least_ever, self.slow_iterations = gap, 0
        if is_record or not (is_hidden or is_short):
            self.least_gap = gap

    def note_step(self, step: Vector, length: float, decrease: float) -> None:
        self.last_step, self.last_length, self.last_decrease = step, length, decrease

    def has_stagnated(self, relative_step: float, n: int) -> bool:
        return self.since_record >= (SHORT_PATIENCE if relative_step <= FLOOR_STEP else LONG_PATIENCE + n)

    def restarted(self) -> "ConvergenceRate":
        return ConvergenceRate(may_extrapolate=self.may_extrapolate)
