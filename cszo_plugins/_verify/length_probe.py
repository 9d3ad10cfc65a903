"""Real calls that find which variables a chord took too far, because their magnitude is mostly an origin."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Indices, Outputs, Vector
from .._common.saved import saved
from .._contract.algorithm import Context
from .._derivatives import AxisCalls, Calls, Round
from .noise_estimator import HIGHEST_RIPPLE, LONGEST_RIPPLE
from .trapezoid import TrapezoidTest

# The first call is this share of the lengths from x. No feature of f is so narrow, but noise is.
CLOSE_WIDTH = 1e-12
# f is smooth there if it changes by less than this share of what it did on the chord.
CLOSE_CHANGE = 1e-2
# The chord was short enough if the slope at that call explains its change to this share.
SLOPE_MISFIT = 0.02
# A move along an axis is cut by RETREAT_RATIO until it changes f by under SMALL_CHANGE·(the yardstick).
RETREAT_RATIO = 30.0
SMALL_CHANGE = 0.1
MOST_AXIS_ROUNDS = 5


@saved("length-probe")
@dataclass(slots=True)
class LengthProbe:
    chord: TrapezoidTest
    steps: Vector
    """The next move of each variable."""
    moves: Vector
    """How far each must move to change f by the yardstick; 0 where that is not known."""
    todo: Indices | None = None
    """None until the close call is in."""
    rounds: int = 0
    is_done: bool = False

    @classmethod
    def after(cls, chord: TrapezoidTest, context: Context) -> "LengthProbe | None":
        """For a chord that has failed. None if what it met may be a ripple, or if calls are few."""
        if not len(chord.values) or context.calls_left < MOST_AXIS_ROUNDS * (chord.x.size + 1):
            return None
        self = cls(chord, chord.step.copy(), np.zeros(chord.x.size))
        is_high = self._spread > HIGHEST_RIPPLE * abs(chord.known[0])
        return self if is_high or np.abs(chord.step).max() > LONGEST_RIPPLE else None

    @property
    def _spread(self) -> float:
        """The largest change of f on the chord. A failed call counts as all of f."""
        value = self.chord.known[0]
        changes = np.abs(self.chord.values[:2, 0] - value)
        return float(np.where(np.isfinite(changes), changes, abs(value)).max())

    def next_round(self) -> Round:
        x = self.chord.x
        if self.todo is None:
            return Calls((x + CLOSE_WIDTH / self.chord.width * self.chord.step)[None], attempts=1)
        return AxisCalls(x, self.todo, (x + self.steps)[self.todo])

    def receive(self, outputs: Outputs) -> None:
        chord, spread = self.chord, self._spread
        changes = np.abs(outputs[:, 0].real - chord.known[0])
        if self.todo is None:
            is_straight = abs(changes[0] * chord.width / CLOSE_WIDTH - spread) <= SLOPE_MISFIT * spread
            self.todo = np.flatnonzero(chord.step)
            self.is_done = is_straight or not 0 < changes[0] < CLOSE_CHANGE * spread
            return
        # The level of f may be an offset, and its change on the chord that of a wall.
        yardstick = min(spread, abs(float(chord.known[0]))) or spread
        is_small = changes <= SMALL_CHANGE * yardstick
        settled, self.todo = self.todo[is_small], self.todo[~is_small]
        self.moves[settled] = np.abs(self.steps[settled]) * yardstick / changes[is_small]
        self.steps[self.todo] /= RETREAT_RATIO
        self.rounds += 1
        self.is_done = not self.todo.size or self.rounds == MOST_AXIS_ROUNDS
