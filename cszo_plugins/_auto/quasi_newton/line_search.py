"""A line search that gets a value and a slope from each trial (after Moré and Thuente, 1994)."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from ..._common.saved import saved

# The strong Wolfe conditions. A trial costs one call and a sweep n, so a close search pays.
SUFFICIENT_DECREASE = 1e-4
FLAT_ENOUGH = 0.25
MOST_TRIALS = 25
MOST_CONTRADICTIONS = 2
# A line that is not a parabola is followed for this many sizes at most, lest a step leap onto a plateau.
TRUSTED_STEP = 4.0
# A step grows by between these factors.
LEAST_GROWTH = 1.2
LARGEST_GROWTH = 8.0
# A new trial keeps this share of the bracket on each side.
BRACKET_MARGIN = 0.02
# One that would creep along that margin goes this share of the way.
CREEP_SHARE = 0.2
# A bracket this narrow beside the step, with no flat point in it, holds a kink or wrong slopes.
NARROW_BRACKET = 0.05
# One that has narrowed JUMP_NARROWING times, and kept a rise of JUMP_HEIGHT errors, may hold a jump.
JUMP_NARROWING = 10.0
JUMP_HEIGHT = 1e3
# The k-th failed call cuts the step to RETREATᵏ of itself; it may regrow to APPROACH of the one that failed.
RETREAT = 0.3
APPROACH = 0.8
# Outside its real domain a function's "slope" is about 1/δ times its change in value. A lower point is
# suspect from the ratio SUSPECT_SLOPE on, or late in a search; a higher one is dropped at IMPLAUSIBLE_SLOPE.
SUSPECT_SLOPE = 4.0
IMPLAUSIBLE_SLOPE = 1e3
UNSUSPECTING_TRIALS = 4
# Past its trusted length a step grows only while the line is a parabola to within this share.
PARABOLA_MISFIT = 1e-6
# A line that steepens toward a change of sign may end in a pole there. Each trial covers POLE_APPROACH of
# the way that is left, until under POLE_GAP of the whole way remains.
POLE_APPROACH = 0.8
POLE_GAP = 0.02
# With slopes inferred from values, further trials add little.
MOST_TRIALS_WITHOUT_SLOPES = 3
HALF_WAY = 0.5


@saved("line-outcome")
class SearchOutcome(IntEnum):
    SEARCHING = 0
    FOUND = 1
    ROUGH = 2
    """A lower point was found, but no flat one."""
    BLOCKED = 3
    """A lower point was found, and failed calls lie beyond it."""
    FAILED = 4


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
    sign_change: float
    """Where a variable that is not near zero would pass it."""
    value_error: float
    best: LinePoint
    beyond: LinePoint | None = None
    """The other end of the bracket, if there is one."""
    first_bracket: tuple[float, float] = (0.0, 0.0)
    """The width and the rise of the widest bracket whose rise was about that of the present one."""
    main_sign_change: float = math.inf
    """Where the variable that moves most would pass zero."""
    jump_width: float = 0.0
    """To which a bracket that keeps its rise is bisected; 0 if jumps are not sought."""
    shortest: float = 0.0
    """No step below this is worth a trial."""
    trials: int = 0
    failures: int = 0
    contradictions: int = 0
    outcome: SearchOutcome = SearchOutcome.SEARCHING

    @classmethod
    def begin(
        cls, slope: float, first: float, trusted: float, limit: float, sign_change: float, value_error: float
    ) -> "LineSearch":
        origin = LinePoint(0.0, 0.0, slope)
        return cls(origin, min(first, limit), trusted, limit, sign_change, value_error, origin)

    @property
    def jump(self) -> float:
        """The rise across a bracket that is too narrow for any smooth function to rise in, and else 0."""
        is_resolved = self.beyond is not None and abs(self.beyond.t - self.best.t) <= self.jump_width
        return self.first_bracket[1] if is_resolved and self._keeps_its_rise() else 0.0

    def _keeps_its_rise(self) -> bool:
        if self.beyond is None or self.outcome is SearchOutcome.FOUND or not self.jump_width:
            return False
        width, rise = self.first_bracket
        is_kept = HALF_WAY * rise < self.beyond.value - self.best.value < rise / HALF_WAY
        return (
            is_kept
            and JUMP_NARROWING * abs(self.beyond.t - self.best.t) < width
            and rise > JUMP_HEIGHT * self.value_error
        )

    def tell(self, value: float, slope: float | None, slope_error: float = 0.0) -> bool:
        """Take the trial at `t`, and return whether it is now the best."""
        self.trials += 1
        measured = slope is not None
        trial = LinePoint(self.t, value, self._infer_slope(value) if slope is None else slope)
        is_absurd = value > 0 and self._steepness(value, trial.slope, slope_error) > IMPLAUSIBLE_SLOPE
        if is_absurd or not (math.isfinite(value) and math.isfinite(trial.slope)):
            self._retreat()
            return False
        trial = self._steadied(trial)
        earlier = self.best
        improved = trial.value <= min(earlier.value, SUFFICIENT_DECREASE * trial.t * self.origin.slope)
        if not improved:
            self.contradictions += measured and self._contradicts(trial)
            self.beyond = trial
        else:
            self.best = trial
            if trial.slope * (trial.t - earlier.t) > 0:
                self.beyond = earlier
        flat = abs(self.best.slope) <= max(-FLAT_ENOUGH * self.origin.slope, 2 * slope_error)
        enough = not measured and self.trials >= MOST_TRIALS_WITHOUT_SLOPES and self.beyond is not None
        enough = enough and abs(self.best.slope) <= -HALF_WAY * self.origin.slope
        # Beside a jump, a slope inferred from values means nothing.
        may_be_jump = self._keeps_its_rise() and not (measured and flat)
        if self.beyond is not None and may_be_jump and not self.jump:
            self.t = (self.best.t + self.beyond.t) / 2
            return improved
        if self.best.t > 0 and (flat or enough) and not may_be_jump:
            self.outcome = SearchOutcome.FOUND
        elif self.beyond is None:
            self._extend(earlier)
        else:
            self._narrow(earlier, self.beyond)
        if self.outcome is SearchOutcome.SEARCHING and (
            self.trials >= MOST_TRIALS
            or self.t < self.shortest
            or self.jump
            or self.contradictions >= MOST_CONTRADICTIONS
        ):
            self._give_up()
        return improved

    def suspects(self, value: float, slope: float, is_wary: bool) -> bool:
        """Whether a trial looks like a hidden domain error, and would do harm if it were one."""
        if not value <= self.best.value + self.value_error:
            return False
        if is_wary or abs(slope) <= -FLAT_ENOUGH * self.origin.slope:
            return is_wary
        is_late = self.trials >= UNSUSPECTING_TRIALS and self.beyond is not None
        return is_late or self._steepness(value, slope) > SUSPECT_SLOPE

    def _contradicts(self, trial: LinePoint) -> bool:
        """Whether values rise along a straight line on which slopes say that they fall."""
        beyond = self.beyond
        if beyond is None or self.best.t or not trial.value > self.value_error:
            return False
        is_straight = abs(trial.slope / self.origin.slope - 1) < HALF_WAY
        return (
            is_straight
            and HALF_WAY < trial.value / trial.t / (beyond.value / beyond.t or math.inf) < 1 / HALF_WAY
        )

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

    def _steepness(self, value: float, slope: float, slope_error: float = 0.0) -> float:
        """The trial's slope as a multiple of what its change in value makes plausible."""
        change = abs(value) + self.value_error + self.t * (slope_error - self.origin.slope)
        return abs(slope) * self.t / change if change else math.inf

    def _steadied(self, trial: LinePoint) -> LinePoint:
        """Replace a value by the integral of the slopes, where the two differ by no more than its error."""
        integral = self.best.value + (trial.t - self.best.t) * (trial.slope + self.best.slope) / 2
        if abs(trial.value - integral) <= self.value_error:
            return LinePoint(trial.t, integral, trial.slope)
        return trial

    def _retreat(self) -> None:
        self.failures += 1
        if self.trials >= MOST_TRIALS or (self.best.t > 0 and self.failures > 1):
            self._give_up()
            return
        width = self.t - self.best.t
        if width > 0:
            self.limit, self.beyond = self.best.t + APPROACH * width, None
        self.t = self.best.t + width * RETREAT ** min(self.failures, 4)

    def _extend(self, earlier: LinePoint) -> None:
        best, origin = self.best, self.origin
        misfit = abs(best.value - best.t * (origin.slope + best.slope) / 2)
        if misfit <= PARABOLA_MISFIT * abs(best.value) + self.value_error:
            self.trusted = max(self.trusted, LARGEST_GROWTH * best.t)
        furthest = min(self.limit, self.trusted, LARGEST_GROWTH * best.t)
        if best.slope < earlier.slope and best.t < (1 - POLE_GAP) * self.sign_change:
            furthest = min(furthest, best.t + POLE_APPROACH * (self.sign_change - best.t))
        if furthest <= best.t:
            self.outcome = SearchOutcome.BLOCKED if self.failures else SearchOutcome.FOUND
            return
        guess = _cubic_minimum(earlier, best)
        if earlier.t > 0 and self.trials > 2:
            # Guesses that keep falling short rest on a wrong slope.
            guess = max(guess, best.t / HALF_WAY)
        self.t = min(
            max(guess, LEAST_GROWTH * best.t) if guess > best.t else LARGEST_GROWTH / 2 * best.t, furthest
        )

    def _narrow(self, earlier: LinePoint, beyond: LinePoint) -> None:
        best = self.best
        width = beyond.t - best.t
        if (
            not HALF_WAY * self.first_bracket[1]
            < beyond.value - best.value
            < self.first_bracket[1] / HALF_WAY
        ):
            self.first_bracket = abs(width), beyond.value - best.value
        if abs(width) <= NARROW_BRACKET * best.t and self.trials > 4:
            self._give_up()
            return
        share = (_cubic_minimum(best, beyond) - best.t) / width
        rise = beyond.value - best.value - best.slope * width
        if beyond.value > best.value and rise > 0:
            # A cubic overshoots on a wall that rises faster than any cubic; a parabola falls short.
            cautious = -best.slope * width / (2 * rise)
            share = (share + cautious) / 2 if share > cautious else share
        if share < 2 * BRACKET_MARGIN and earlier != best and earlier != beyond:
            # The far end is up a wall and says nothing of the floor; go by the last two points.
            onward = (_cubic_minimum(earlier, best) - best.t) / width
            share = min(onward if onward > 0 else HALF_WAY, HALF_WAY, LARGEST_GROWTH * best.t / abs(width))
        if earlier != best and earlier != beyond and self.trials > 2:
            # Trials that keep falling short would creep up to the far end.
            share = max(share, CREEP_SHARE)
        share = HALF_WAY if math.isnan(share) else min(max(share, BRACKET_MARGIN), 1 - BRACKET_MARGIN)
        if beyond.slope < 0 < beyond.value and 0 == best.t < self.main_sign_change < beyond.t:
            # A ridge lies between the two, and it may be a pole near that zero.
            share = min(share, POLE_APPROACH * self.main_sign_change / width)
        self.t = best.t + share * width

    def _give_up(self) -> None:
        if self.best.t > 0 and self.beyond is None:
            self.outcome = SearchOutcome.BLOCKED if self.failures else SearchOutcome.FOUND
        else:
            self.outcome = (
                SearchOutcome.ROUGH if self.best.value < -self.value_error else SearchOutcome.FAILED
            )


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
