"""Signs that a run went wrong: divergence, and an objective that is undefined where the iterates go."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Vector, natural_scale
from .._common.deferred import dnrm2
from .._common.saved import saved
from .._derivatives import PERSISTENT_ATTEMPTS

# An answer is far from the start beyond this many times the start's norm, or 1 if that is more.
FAR = 3.0
# A start near zero may be the problem's true scale, so this many times its norm is far in any case.
FAR_FROM_SMALL_START = 1e3
# Under noise, an answer that is worse than the start is no success from this share of that distance on.
ASTRAY_SHARE = 0.1
# An iterate this many times further out has lost every digit of the start.
RUNAWAY = 1e20
# Noise raises the slopes only as k^(1/6), so a rise by this factor within one run's second half is growth.
STEEPENING = 3.0
# The weight of one slope in the recent mean, which then fluctuates by about a tenth.
RECENT_WEIGHT = 0.05
# Calls that fail at random, at a rate under a half, turn persistent less often than this.
PERSISTENT_SHARE = 0.25


@saved("paper-era")
@dataclass(slots=True)
class Era:
    """The steps between two powers of two."""

    slopes: float = 0.0
    """The sum of their sizes."""
    measured: int = 0
    mishaps: int = 0
    """Spells of failed calls."""
    retreats: int = 0
    """Those of the spells that persisted."""


@saved("paper-watch")
@dataclass(slots=True)
class Watch:
    start: Vector
    reach: float
    """The distance from the start that counts as far."""
    steepest: Vector
    """The iterate with the largest slope. Outside its domain, a log or a root gives a huge false one."""
    era: Era
    last_era: Era
    steepest_slope: float = 0.0
    early_slope: float = 0.0
    """The largest mean slope among the eras before the last two."""
    recent_slope: float = 0.0
    failures: int = 0
    failures_in_a_row: int = 0

    @classmethod
    def at(cls, start: Vector) -> "Watch":
        reach = min(FAR * max(1.0, dnrm2(start)), FAR_FROM_SMALL_START * dnrm2(natural_scale(start)))
        return cls(start, reach, start, Era(), Era())

    def begin_era(self) -> None:
        self.early_slope = max(self.early_slope, self.last_era.slopes / max(1, self.last_era.measured))
        self.last_era, self.era = self.era, Era()

    def see_slope(self, x: Vector, size: float) -> bool:
        """Note a slope, and return whether it is the steepest so far."""
        self.failures_in_a_row = 0
        self.era.slopes += size
        self.era.measured += 1
        self.recent_slope += RECENT_WEIGHT * (size - self.recent_slope)
        is_steepest = size > self.steepest_slope
        if is_steepest:
            self.steepest, self.steepest_slope = x, size
        return is_steepest

    def see_failure(self) -> bool:
        """Count a failed call, and return whether the place is to blame rather than chance."""
        self.failures += 1
        self.failures_in_a_row += 1
        self.era.mishaps += self.failures_in_a_row == 1
        self.era.retreats += self.failures_in_a_row == PERSISTENT_ATTEMPTS
        return self.failures_in_a_row >= PERSISTENT_ATTEMPTS

    def is_far(self, x: Vector) -> bool:
        return bool(dnrm2(x - self.start) > self.reach)

    def has_drifted(self, x: Vector) -> bool:
        return bool(dnrm2(x - self.start) > ASTRAY_SHARE * self.reach)

    def has_run_away(self, x: Vector) -> bool:
        return not np.abs(x).max() < RUNAWAY * max(1.0, self.reach)

    def is_steepening(self) -> bool:
        return self.recent_slope > STEEPENING * self.early_slope > 0

    def is_blocked(self, steps: int) -> bool:
        """Whether most calls failed, or the later steps kept running into a place where they do."""
        retreats = self.era.retreats + self.last_era.retreats
        mishaps = self.era.mishaps + self.last_era.mishaps
        return 2 * self.failures > steps or retreats > max(PERSISTENT_ATTEMPTS, PERSISTENT_SHARE * mishaps)
