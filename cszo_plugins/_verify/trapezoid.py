"""The quick tests, which pass an objective that is sound and free of noise in two calls."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import EPS, Matrix, Outputs, Points, Vector
from .._common.saved import saved
from .._problem.settings import Settings
from .ray import Ray, dilution

# A second chord is this many times the first. A lost slope shows alike on both; noise and kinks do not.
STRETCH = 30.0
ALIKE = 0.1
# The imaginary step as a share of the chord: too short to bias a value, too long for an FFT to swamp.
IMAGINARY_SHARE = 1e-3
# The trapezoid rule may be off by these shares of the slope and of its change along the chord.
SLOPE_TOLERANCE = 1e-5
BEND_TOLERANCE = 1e-3
# A long computation may be off by this many units in the last place without counting as noisy.
ROUNDING = 100 * EPS
# So may a sum over the variables, by this much times the root of their number.
SUMMING = 2 * EPS
# Terms that cancel may leave this share of the change along the chord.
CANCELLATION = 1e-7
# At a minimum the slope is zero, so a fault is set against the slope this share of the sizes away.
NEARBY = 1e-3
# Where real calls go on the first chord. The ratio is irrational, so that no staircase looks straight.
REAL_NODES = np.array([0.0, 0.381966, 1.0, 0.707107])
# Real values are free of noise if a polynomial misses them by less than this share of their change.
STRAIGHT = 1e-4


@saved("trapezoid-test")
@dataclass(slots=True)
class TrapezoidTest:
    """Calls at both ends of a short chord from x, and at one more point if those leave a doubt."""

    x: Vector
    known: Vector
    """The outputs of the real call at x."""
    step: Vector
    width: float
    values: Matrix
    slopes: Matrix
    """Per length of the first chord."""

    @classmethod
    def along(cls, ray: Ray, known: Vector, width: float, settings: Settings) -> "TrapezoidTest":
        step = settings.project(ray.x + ray.step(STRETCH * width, settings) / STRETCH) - ray.x
        nothing = np.empty((0, known.size))
        return cls(ray.x, known, step, width, nothing, nothing)

    @property
    def is_complete(self) -> bool:
        return len(self.values) > 2

    def next_points(self, settings: Settings, is_complex: bool) -> Points:
        nodes = np.array([0.0, 1.0, STRETCH]) if is_complex else REAL_NODES[1:]
        nodes = nodes[2:] if len(self.values) else nodes[:2]
        points = np.array([settings.project(self.x + node * self.step) for node in nodes])
        return points + 1j * IMAGINARY_SHARE * self.step if is_complex else points

    def add(self, outputs: Outputs) -> None:
        self.values = np.vstack([self.values, outputs.real])
        self.slopes = np.vstack([self.slopes, outputs.imag / IMAGINARY_SHARE])

    def look_smooth(self, coarseness: float) -> bool:
        """For real calls: whether the values lie on a line, or failing that a parabola."""
        spread = np.abs(self.values - self.known).max(axis=0)
        if not np.isfinite(spread).all() or not spread[0] * STRAIGHT > EPS * abs(self.known[0]):
            return False
        share = max(STRAIGHT, EPS * coarseness / self.width)
        return bool((self.misfit(is_complex=False) <= share * spread + ROUNDING * np.abs(self.known)).all())

    def misfit(self, *, is_complex: bool) -> Vector:
        """How far the calls on the first chord are from the lowest polynomial that they overdetermine."""
        if is_complex:
            return np.abs(self._mismatch(0)[0]) + np.abs(self.values[0] - self.known)
        changes = np.vstack([self.known, self.values]) - self.known
        basis = np.vander(REAL_NODES[: len(changes)], len(changes) - 1)
        return np.asarray(np.abs(changes - basis @ np.linalg.pinv(basis) @ changes).max(axis=0))

    def repeat_the_value(self) -> bool:
        """Whether the complex call at x gave the real call's outputs."""
        bias = 10 * IMAGINARY_SHARE**2 * np.abs(self.slopes[1] - self.slopes[0])
        return bool((np.abs(self.values[0] - self.known) <= bias + self._rounding(self.slopes[0])).all())

    def show_nothing(self) -> bool:
        return not (self.slopes.any() or (self.values != self.known).any())

    def agree(self) -> bool:
        """Whether the slopes explain the change in value on the latest chord.

        If they do so only on the second, x is on a tie, such as a `maximum` of equals.
        """
        mismatch, allowed = self._mismatch(len(self.values) - 2)
        return bool((np.abs(mismatch) <= allowed).all())

    def roughly_agree(self, negligible: float) -> bool:
        """Whether the first chord's change in value lies between its two slopes, as even a kink's does."""
        mismatch, allowed = self._mismatch(0)
        allowed += np.abs(self.slopes[1] - self.slopes[0]) / 2
        allowed[0] += negligible
        return bool((np.maximum(np.abs(mismatch), np.abs(self.values[0] - self.known)) <= allowed).all())

    def lost_shares(self) -> Vector:
        """The share by which each output's slope is wrong, where both chords agree on it, and else 0."""
        if not self.is_complete:
            return np.zeros(self.known.size)
        (first, allowed), second = self._mismatch(0), self._mismatch(1)[0] / (STRETCH - 1)
        # Values that do not move at all may be one stair of a staircase.
        moved = self.values[2] != self.values[0]
        # Noisy slopes are wrong on both chords too, but differ from call to call.
        near, far = self.slopes[1] - self.slopes[0], (self.slopes[2] - self.slopes[0]) / STRETCH
        unlike = np.maximum(np.abs(first - second), np.abs(near - far) / ALIKE)
        is_lost = (np.abs(first) > allowed) & (unlike <= ALIKE * np.abs(first)) & moved
        slope = np.abs(self.slopes[0]) + np.abs(near) * NEARBY / self.width
        return np.where(is_lost, np.abs(first) / (np.abs(first) + slope), 0.0)

    def _mismatch(self, chord: int) -> tuple[Vector, Vector]:
        """The change in value less the trapezoid rule's, and how much of that is to be expected."""
        length = STRETCH - 1 if chord else 1.0
        before, after = self.slopes[chord] * length, self.slopes[chord + 1] * length
        mismatch = self.values[chord + 1] - self.values[chord] - (before + after) / 2
        bend = np.abs(after - before) / length / dilution(self.x.size)
        allowed = SLOPE_TOLERANCE * np.abs(before) + BEND_TOLERANCE * bend
        return mismatch, allowed + self._rounding(before)

    def _rounding(self, slopes: Vector) -> Vector:
        summing = max(ROUNDING, SUMMING * self.x.size**0.5)
        return (CANCELLATION + ROUNDING / self.width) * np.abs(slopes) + summing * np.abs(self.known)
