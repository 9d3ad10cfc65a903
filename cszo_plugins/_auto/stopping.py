"""When a descent has converged, stalled or run away, whatever the scale and offset of f and x."""

import math
from dataclasses import dataclass, field

import numpy as np

from .._common.arrays import EPS, TINY, Vector
from .._common.saved import saved

DEFAULT_TOLERANCE = 1e-9
# A variable near zero is held to this share of the size that the others, by their effect on f, give it.
SMALL_VARIABLE_SHARE = 1e-3
# When all of x goes to zero nothing has a size, and this share of the distance travelled stands in.
TRAVEL_SHARE = 1e-5
# Beyond these multiples of the start's size and value, the objective is taken to be unbounded.
RUNAWAY_DISTANCE = 1e30
RUNAWAY_VALUE = 1e100
# A descent that comes to rest beyond this multiple of both was stopped by the rounding of x.
LOST_IN_ROUNDING = 1e14
# So it is at a pole: steps this short beside both x and its path gain this share of the fall, this often.
POLE_STEP, POLE_GAIN, POLE_STEPS = 1e-8, 5e-3, 2
# Iterations without a record, with a decrease too small for values to show, that mark the floor of
# rounding: few when the steps are down to this share of x, many otherwise.
FLOOR_STEP = 1e-7
SHORT_PATIENCE = 4
LONG_PATIENCE = 100
RECORD = 0.7
# And those of short steps that mark a kink or unknown noise, which real differences smooth over.
CREEP_PATIENCE = 12
# Beside a pole the steps are tiny too, but each still gains a fair share of all that was gained.
NEGLIGIBLE_GAIN = 1e-8
# A gain this small beside both f and its fall means a minimum at infinity, as of a log-variance.
VANISHING_GAIN = 1e-26
NEAR_UNDERFLOW = 1e-200
# This many iterates wander if they end within this share of their path from where they began, and
# the promised gain has not fallen to this share.
TRAIL, AIMLESS, STAGNANT = 10, 0.2, 0.5


@saved("stopping")
@dataclass(slots=True)
class Stopping:
    start: Vector
    start_value: float
    travel: Vector
    """How far each variable has been from its start."""
    fall: float = 0.0
    """The decrease so far, summed over steps, so that an offset of f does not round it away."""
    least_gain: float = math.inf
    idle: int = 0
    gain_before_creep: float = math.inf
    creep: int = 0
    pole_steps: int = 0
    trail: list[tuple[Vector, float]] = field(default_factory=list)

    def note_move(self, x: Vector, decrease: float = 0.0) -> None:
        self.travel = np.maximum(self.travel, np.abs(x - self.start))
        self.fall += max(decrease, 0.0)

    def note_drop(self, x: Vector, moves: Vector, drop: float, value: float) -> None:
        if drop > POLE_GAIN * abs(self.start_value - value) and moves[0] <= POLE_STEP * self.travel[0]:
            size = np.minimum(self.travel, np.abs(x) + self.travel / RUNAWAY_DISTANCE)
            self.pole_steps += bool((moves <= POLE_STEP * size).all())

    def tolerances(self, x: Vector, reach: Vector, spread: Vector, tol: float | None) -> Vector:
        """The step below which each variable is settled. Travel beyond its `reach` does not count."""
        magnitude = np.abs(x)
        extent = float((magnitude / spread).max())
        travelled = float((np.minimum(self.travel, reach) / spread).max())
        # An x that is far from zero but has not moved far is an offset, not a size.
        share = min(1.0, travelled / extent) if extent else 1.0
        size = np.maximum(magnitude, SMALL_VARIABLE_SHARE * extent * spread) * share
        # One variable that has shrunk to nothing must not lend its whole journey to the rest.
        size = np.maximum(size, np.minimum(TRAVEL_SHARE * travelled * spread, SMALL_VARIABLE_SHARE * reach))
        return np.maximum((DEFAULT_TOLERANCE if tol is None else tol) * size, 4 * EPS * magnitude)

    def is_negligible(self, gain: float, value_error: float, tol: float | None) -> bool:
        return gain <= max(max(NEGLIGIBLE_GAIN, tol or 0.0) * self.fall, value_error)

    def at_floor(self, gain: float, value: float, value_error: float, is_tiny_step: bool) -> bool:
        """Note the gain that the model promises, and return whether rounding has ended all progress."""
        if gain <= VANISHING_GAIN * min(self.fall, max(abs(value), NEAR_UNDERFLOW)):
            return True
        if gain < RECORD * self.least_gain or gain > value_error:
            self.least_gain, self.idle = gain, 0
            return False
        self.idle += 1
        deep = is_tiny_step or gain <= EPS * self.fall
        return self.idle >= (SHORT_PATIENCE if deep else LONG_PATIENCE + self.start.size)

    def is_creeping(self, gain: float, is_short_step: bool) -> bool:
        """Note an iteration, and return whether short steps have long failed to lessen the promised gain."""
        if not is_short_step or gain < RECORD * self.gain_before_creep:
            self.gain_before_creep, self.creep = gain if is_short_step else math.inf, 0
        self.creep += 1
        return self.creep > CREEP_PATIENCE + self.start.size

    def is_wandering(self, x: Vector, gain: float) -> bool:
        """Note an iterate under noise, and return whether the last few went nowhere."""
        self.trail = [*self.trail[1 - TRAIL :], (x, gain)]
        if len(self.trail) < TRAIL:
            return False
        points, gains = np.array([point for point, _ in self.trail]), [gain for _, gain in self.trail]
        path = np.abs(np.diff(points, axis=0)).sum(axis=0)
        is_aimless = np.mean(np.abs(points[-1] - points[0]) / (path + TINY)) <= AIMLESS
        return bool(is_aimless and np.median(gains[TRAIL // 2 :]) > STAGNANT * np.median(gains[: TRAIL // 2]))

    def forget_fall(self, value: float, gain: float) -> None:
        """Keep only as much of the fall as makes the present gain negligible, or as is left of f."""
        self.fall = min(self.fall, max(abs(value), gain / NEGLIGIBLE_GAIN**2))

    def forget_records(self) -> None:
        self.least_gain, self.idle, self.trail = math.inf, 0, []
        self.gain_before_creep = math.inf

    def has_run_away(self, value: float, scale: Vector, *, is_at_rest: bool = False) -> bool:
        distance = float(self.travel.max())
        if distance > LOST_IN_ROUNDING:
            distance = float((self.travel / np.maximum(scale, 1.0)).max())
        depth = -value / max(1.0, abs(self.start_value))
        if is_at_rest and min(distance, depth) > LOST_IN_ROUNDING:
            return True
        return distance > RUNAWAY_DISTANCE or depth > RUNAWAY_VALUE or self.pole_steps >= POLE_STEPS
