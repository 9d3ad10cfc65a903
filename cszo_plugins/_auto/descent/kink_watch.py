"""Noticing, at no cost in calls, that kinks keep cutting the descent's steps short.

On a smooth f the trapezoidal rule gives the change over a step, and a line search ends where the slope is
flat. At a kink there is no such place. The search ends just before it, or just past it, where the rule
misses by half the rise in slope.
"""

from dataclasses import dataclass

from ..._common.arrays import Matrix
from ..._common.saved import saved
from ..error_model import CLEARLY_VISIBLE
from ..quasi_newton.line_search import FLAT_ENOUGH
from ..state import Iterate, SolverState

# Misfits, as shares of the rise in slope: a smooth step's is below the first, and a kink's between the rest.
# A step along a curved valley, on which f is a quartic, misses by up to a quarter.
SMOOTH_MISFIT = 0.05
LEAST_KINK_MISFIT = 0.28
MOST_KINK_MISFIT = 0.6
# A longer step, as a share of the sizes, can miss as much on a smooth f.
KINK_STEP = 0.1
# A slope under this share of f's scale over a size may be the error of a gradient.
KINK_SLOPE = 1e-2
# So may one that grows by more than this factor, as when differences straddle a jump.
WALL_SLOPE = 10.0
# Ripples cause misfits too, but while steps still gain more than this share of f's scale.
BLOCKED_GAIN = 1e-2
# A misfit on such a step, or an end before a kink, is this much of a sign. A smooth step takes as much off.
WEAK_SIGN = 0.5
KINK_SIGNS = 2.0


@saved("kink-watch")
@dataclass(slots=True)
class KinkWatch:
    swept: tuple[Iterate, Matrix] | None = None
    """Where the gradients were last measured, and those."""
    signs: float = 0.0

    def suggests_kink(self, *, has_failed: bool, has_stalled: bool) -> bool:
        """A step that has failed is one more sign. After a stall any sign will do."""
        return self.signs + has_failed >= KINK_SIGNS or (has_stalled and self.signs > 0)

    def note_sweep(self, state: SolverState, *, searches_by_slopes: bool) -> None:
        earlier, self.swept = self.swept, (state.iterate, state.model.gradients.copy())
        if earlier is None or state.direction is None:
            return
        (x, outputs), gradients = earlier
        step, weights = state.x - x, state.direction.weights
        first, last = step @ gradients @ weights, step @ state.model.gradients @ weights
        gain, length = (outputs - state.outputs) @ weights, state.relative_length(step)
        misfit, rise = gain + (first + last) / 2, last - first
        least = KINK_SLOPE * length * state.scaling.value_scale(state.value)
        least = max(least, CLEARLY_VISIBLE * state.errors.visible)
        is_blocked = abs(gain) < BLOCKED_GAIN * min(abs(state.value), state.scaling.decrease)
        is_straight = abs(gain + first) < SMOOTH_MISFIT * gain and abs(rise) < SMOOTH_MISFIT * gain
        if length <= KINK_STEP and searches_by_slopes and is_straight and is_blocked and gain > least:
            self.signs += WEAK_SIGN
        elif abs(misfit) < SMOOTH_MISFIT * rise:
            self.signs = max(self.signs - WEAK_SIGN, 0.0)
        elif (
            length <= KINK_STEP
            and rise > least
            and FLAT_ENOUGH * abs(first) <= abs(last) <= WALL_SLOPE * abs(first)
            and LEAST_KINK_MISFIT * rise < misfit < MOST_KINK_MISFIT * rise
        ):
            self.signs += 1.0 if is_blocked else WEAK_SIGN
