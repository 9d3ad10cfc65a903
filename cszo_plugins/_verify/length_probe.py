"""Real calls along the axes, for when the first chord has failed because the start misjudged a length.

A variable whose magnitude is mostly its origin goes too far on it. One that is zero but for rounding goes
nowhere, and the stairs of the terms that it is added to would pass for noise.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._common.arrays import TINY, Indices, Outputs, Vector
from .._common.saved import saved
from .._contract.algorithm import Context
from .._derivatives import AxisCalls, Calls, Round
from .._derivatives.rounding import last_digit
from .._problem.sizes import IDLE_SHARE, VariableSizes
from .noise_estimator import HIGHEST_RIPPLE, LONGEST_RIPPLE
from .noise_levels import SCATTER_ULPS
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
# A start is tiny below this share of the length that a start at zero would have.
TINY_START = 1e-6


def spread_of(chord: TrapezoidTest) -> float:
    """The largest change of f on the first chord. A failed call counts as all of f."""
    changes = np.abs(chord.values[:2, 0] - chord.known[0])
    return float(np.where(np.isfinite(changes), changes, abs(chord.known[0])).max())


@saved("residue-probe")
@dataclass(slots=True)
class ResidueProbe:
    """Doubles each tiny variable, and lengthens those that have no effect on f."""

    chord: TrapezoidTest
    calls: AxisCalls
    is_done: bool = False

    @classmethod
    def after(cls, chord: TrapezoidTest, context: Context) -> "ResidueProbe | None":
        """None unless some output may depend on tiny variables alone."""
        variables = context.sizes
        is_tiny = variables.lengths(chord.x) < TINY_START * variables.default
        if not (is_tiny.all() or (is_tiny.any() and chord.known.size > 1)):
            return None
        which = np.flatnonzero(is_tiny & (chord.step != 0))
        step = np.copysign(variables.lengths(chord.x), chord.step)
        targets = np.clip(chord.x + step, *context.settings.bounds or (-np.inf, np.inf))
        return cls(chord, AxisCalls(chord.x, which, targets[which])) if which.size else None

    def next_round(self) -> Round:
        return self.calls

    def receive(self, outputs: Outputs, variables: VariableSizes) -> bool:
        """Return whether any length has changed."""
        chord, which, self.is_done = self.chord, self.calls.variables, True
        level, changes = abs(chord.known[0]), np.abs(outputs[:, 0].real - chord.known[0])
        # The level of f may be an offset, so it counts only against a start that may be rounding.
        levels = np.where(variables.may_be_residue[which], level, 0.0)
        is_idle = changes <= CLOSE_CHANGE * spread_of(chord) + IDLE_SHARE * levels
        shares = np.ones(chord.x.size)
        shares[which[is_idle]] = (changes / (levels + spread_of(chord) / chord.width + TINY))[is_idle]
        lengths = variables.lengths_with_effect(shares)
        return variables.resize(lengths > variables.typical, lengths)


@saved("origin-probe")
@dataclass(slots=True)
class OriginProbe:
    """Shortens the move along each axis until it changes f only a little."""

    chord: TrapezoidTest
    steps: Vector
    """The next move of each variable."""
    moves: Vector
    """How far each must move to change f by the yardstick; 0 where that is not known."""
    todo: Indices | None = None
    """None until the close call is in."""
    noise: float = 0.0
    """At most, by that call."""
    rounds: int = 0
    is_done: bool = False

    @classmethod
    def after(cls, chord: TrapezoidTest, context: Context) -> "OriginProbe | None":
        """None if what the chord met may be rounding or a ripple."""
        spread = spread_of(chord)
        # At a warm start f may be as small as its change on any chord, and rough since its terms cancel.
        digit = min(last_digit(float(value)) or math.inf for value in (chord.known[0], *chord.values[:, 0]))
        if chord.misfit(is_complex=context.oracle.is_complex)[0] <= min(SCATTER_ULPS * digit, spread):
            return None
        is_shape = spread > HIGHEST_RIPPLE * abs(chord.known[0]) or np.abs(chord.step).max() > LONGEST_RIPPLE
        return cls(chord, chord.step.copy(), np.zeros(chord.x.size)) if is_shape else None

    def next_round(self) -> Round:
        x = self.chord.x
        if self.todo is None:
            return Calls((x + CLOSE_WIDTH / self.chord.width * self.chord.step)[None], attempts=1)
        return AxisCalls(x, self.todo, (x + self.steps)[self.todo])

    def receive(self, outputs: Outputs, variables: VariableSizes) -> bool:
        """Return whether any length has changed."""
        chord, spread = self.chord, spread_of(self.chord)
        changes = np.abs(outputs[:, 0].real - chord.known[0])
        if self.todo is None:
            is_straight = abs(changes[0] * chord.width / CLOSE_WIDTH - spread) <= SLOPE_MISFIT * spread
            self.todo, self.noise = np.flatnonzero(chord.step), float(changes[0])
            self.is_done = is_straight or not 0 < changes[0] < CLOSE_CHANGE * spread
            return False
        # The level of f may be an offset, and its change on the chord that of a wall.
        yardstick = min(spread, abs(float(chord.known[0]))) or spread
        is_small = changes <= SMALL_CHANGE * yardstick
        settled, self.todo = self.todo[is_small], self.todo[~is_small]
        # A variable whose first move was short enough, and showed little more than noise, keeps its length.
        is_seen = (changes[is_small] > self.noise / CLOSE_CHANGE) | (self.rounds > 0)
        self.moves[settled] = np.where(
            is_seen, np.abs(self.steps[settled]) * yardstick / changes[is_small], 0.0
        )
        self.steps[self.todo] /= RETREAT_RATIO
        self.rounds += 1
        self.is_done = not self.todo.size or self.rounds == MOST_AXIS_ROUNDS
        return self.is_done and variables.shorten(self.moves)


LengthProbe = ResidueProbe | OriginProbe


def length_probe(chord: TrapezoidTest, context: Context) -> LengthProbe | None:
    """For a chord that has failed."""
    if not len(chord.values) or context.calls_left < MOST_AXIS_ROUNDS * (chord.x.size + 1):
        return None
    return ResidueProbe.after(chord, context) or OriginProbe.after(chord, context)
