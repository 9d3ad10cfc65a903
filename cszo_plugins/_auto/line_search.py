"""A line search that gets a value and a slope from each trial."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from .._saved import saved

# The strong Wolfe conditions. A trial costs one call and a sweep n, so a close search pays.
SUFFICIENT_DECREASE = 1e-4
FLAT_ENOUGH = 0.25
MOST_TRIALS = 25
# A step grows by between these factors, and a new trial keeps this share of the bracket on each side.
LEAST_GROWTH, LARGEST_GROWTH = 1.2, 8.0
BRACKET_MARGIN = 0.02
# A bracket this narrow beside the step, with no flat point in it, holds a kink or wrong slopes.
NARROW_BRACKET = 0.05
# After a failed call the step is cut to this share, and by its square if the failures go on.
RETREAT = 0.3
# Outside its real domain a function's "slope" is about 1/δ times its change in value.
IMPLAUSIBLE_SLOPE = 1e3
# Past its trusted length a step grows only while the line is a parabola to within this share.
PARABOLA_MISFIT = 0.02
# With slopes inferred from values, further trials add little.
MOST_TRIALS_WITHOUT_SLOPES = 3


@saved("line-outcome")
class Outcome(IntEnum):
    SEARCHING = 0
    FOUND = 1
    ROUGH = 2
    """A lower point was found, but no flat one."""
    FAILED = 3


@saved("line-point")
class LinePoint(NamedTuple):
    t: float
    value: float
    slope: float


@saved("line-search")
@dataclass(slots=True)
class LineSearch:
    """Values are relative to the origin's. Where their errors hide the change, slopes alone decide."""

    origin: LinePoint
    t: float
    """The next trial."""
    trusted: float
    """How far the step may go on a line that is not a parabola; beyond lie plateaus."""
    limit: float
    """Where the line leaves the domain."""
    value_error: float
    best: LinePoint
    beyond: LinePoint | None = None
    """The other end of the bracket, if there is one."""
    trials: int = 0
    failures: int = 0
    outcome: Outcome = Outcome.SEARCHING

    @classmethod
    def begin(
        cls, slope: float, first: float, trusted: float, limit: float, value_error: float
    ) -> "LineSearch":
        origin = LinePoint(0.0, 0.0, slope)
        return cls(origin, min(first, limit), trusted, limit, value_error, origin)

    def tell(self, value: float, slope: float | None, slope_error: float = 0.0) -> bool:
        """Take the trial at `t`, and return whether it is now the best."""
        self.trials += 1
        measured = slope is not None
        trial = LinePoint(self.t, value, self._infer_slope(value) if slope is None else slope)
        if not self._is_plausible(trial, slope_error):
            self._retreat()
            return False
        trial = self._steadied(trial)
        earlier = self.best
        improved = trial.value <= min(earlier.value, SUFFICIENT_DECREASE * trial.t * self.origin.slope)
        if not improved:
            self.beyond = trial
        else:
            self.best = trial
            if trial.slope * (trial.t - earlier.t) > 0:
                self.beyond = earlier
        flat = abs(self.best.slope) <= max(-FLAT_ENOUGH * self.origin.slope, 2 * slope_error)
        enough = not measured and self.trials >= MOST_TRIALS_WITHOUT_SLOPES and self.beyond is not None
        if self.best.t > 0 and (flat or enough):
            self.outcome = Outcome.FOUND
        elif self.beyond is None:
            self._extend(earlier)
        else:
            self._narrow(self.beyond)
        if self.outcome is Outcome.SEARCHING and self.trials >= MOST_TRIALS:
            self._give_up()
        return improved

    def _infer_slope(self, value: float) -> float:
        """The slope at the trial of the lowest polynomial through what is known."""
        t, start = self.t, self.origin.slope
        if abs(start * t) <= self.value_error and abs(value) <= self.value_error:
            return 0.0
        bend = (value - start * t) / t / t
        other = self.best if self.best.t > 0 else self.beyond
        if other is None or other.t in (0, t) or not 0.1 < other.t / t < 10:
            return start + 2 * bend * t
        other_bend = (other.value - start * other.t) / other.t / other.t
        return start + 2 * bend * t + (bend - other_bend) / (t - other.t) * t * t

    def _is_plausible(self, trial: LinePoint, slope_error: float) -> bool:
        if not (math.isfinite(trial.value) and math.isfinite(trial.slope)):
            return False
        change = abs(trial.value) + self.value_error + trial.t * (slope_error - self.origin.slope)
        return abs(trial.slope) * trial.t <= IMPLAUSIBLE_SLOPE * change

    def _steadied(self, trial: LinePoint) -> LinePoint:
        """Replace a value by the integral of the slopes, where the two differ by no more than its error."""
        integral = self.best.value + (trial.t - self.best.t) * (trial.slope + self.best.slope) / 2
        if abs(trial.value - integral) <= self.value_error:
            return LinePoint(trial.t, integral, trial.slope)
        return trial

    def _retreat(self) -> None:
        self.failures += 1
        if self.trials >= MOST_TRIALS or (self.best.t > 0 and (self.failures > 1 or self.beyond is None)):
            self._give_up()
            return
        self.t = self.best.t + (self.t - self.best.t) * RETREAT ** min(self.failures, 4)
        if self.beyond is None:
            self.limit = self.t

    def _extend(self, earlier: LinePoint) -> None:
        best, origin = self.best, self.origin
        misfit = abs(best.value - best.t * (origin.slope + best.slope) / 2)
        if misfit <= PARABOLA_MISFIT * abs(best.value) or best.slope <= origin.slope:
            self.trusted = max(self.trusted, LARGEST_GROWTH * best.t)
        furthest = min(self.limit, self.trusted, LARGEST_GROWTH * best.t)
        if furthest <= best.t:
            self.outcome = Outcome.ROUGH if self.failures else Outcome.FOUND
            return
        guess = _cubic_minimum(earlier, best)
        self.t = min(
            max(guess, LEAST_GROWTH * best.t) if guess > best.t else LARGEST_GROWTH / 2 * best.t, furthest
        )

    def _narrow(self, beyond: LinePoint) -> None:
        best = self.best
        width = beyond.t - best.t
        if abs(width) <= NARROW_BRACKET * best.t and self.trials > 4:
            self._give_up()
            return
        share = (_cubic_minimum(best, beyond) - best.t) / width
        rise = beyond.value - best.value - best.slope * width
        if beyond.value > best.value and rise > 0:
            # A cubic overshoots on a wall that rises faster than any cubic; a parabola falls short.
            cautious = -best.slope * width / (2 * rise)
            share = (share + cautious) / 2 if share > cautious else share
        share = 0.5 if math.isnan(share) else min(max(share, BRACKET_MARGIN), 1 - BRACKET_MARGIN)
        self.t = best.t + share * width

    def _give_up(self) -> None:
        if self.best.t > 0 and self.beyond is None and not self.failures:
            self.outcome = Outcome.FOUND
        else:
            self.outcome = Outcome.ROUGH if self.best.value < -self.value_error else Outcome.FAILED


def _cubic_minimum(a: LinePoint, b: LinePoint) -> float:
    """Where the cubic through two points and their slopes has its minimum; NaN if it has none."""
    width = b.t - a.t
    bend = 3 * (a.value - b.value) / width + a.slope + b.slope if width else math.nan
    size = max(abs(bend), abs(a.slope), abs(b.slope))
    square = (bend / size) ** 2 - (a.slope / size) * (b.slope / size) if size else math.nan
    if not square >= 0:
        return math.nan
    root = math.copysign(size * math.sqrt(square), width)
    denominator = b.slope - a.slope + 2 * root
    return b.t - width * (b.slope + root - bend) / denominator if denominator else math.nan
