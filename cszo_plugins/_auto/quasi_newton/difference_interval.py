"""How far a probe reaches from x while one or two calls a direction are enough.

Radii are in the model's units, where the curvature is 1 and a step of r changes f by r²/2.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Vector
from ..._common.saved import saved
from ..._derivatives import Axes, Directions
from ..._derivatives.oracle import Oracle
from ..error_model import ErrorModel

# Over a step this short, as a share of the variables' sizes, the Hessian does not change.
SHORT_STEP = 1e-4
# Before anything is known: this share of each variable's size.
FIRST_RADIUS = 1e-4
# Under noise: this share of the width that a check found smooth, which is taken to be at most the same.
FIRST_NOISY_RADIUS = 0.3
# A probe that was too wide is tried again this much narrower.
NARROWING = 1e-3
# The bias of a slope is about (radius / step)² of it. The narrow share is used unless rounding needs more.
NARROW_SHARE = 1e-4
WIDE_SHARE = 1e-2
# No probe moves a variable by more than this share of its size, whatever the model says.
LARGEST_RADIUS = 1e-3
# A radius of this many times √(a value's error) gives curvature to 0.1%.
RESOLVING_RADIUS = 50.0
# From this many on, a slope with such an error still places the minimum well inside that error.
LEAST_NOISY_RADIUS = 30.0
# Jumps can be so high that such a radius would leave the range of the quadratic model.
JUMP_RADIUS = 5.0
# Steps shrink faster than the objective's features do, so the reach follows them only this fast.
REACH_DECAY = 0.1
# A trial's real part becomes the next sweep's reference value, so its own probe is narrower.
TRIAL_SHARE = 0.1
LEAST_TRIAL_RADIUS = 1e-9
# A forward difference assumes the model's curvature, so the last step must have been within a factor of
# FORWARD_MISFIT of the model's, and longer than FORWARD_SIGNAL·√(n·error), the error of such differences.
FORWARD_MISFIT = 3.0
FORWARD_SIGNAL = 10.0
# A forward difference moves no variable by more than this share of its size, unless noise demands it,
# since the curvature of each constraint is unknown.
LARGEST_FORWARD_RADIUS = 1e-7


@saved("difference-interval")
@dataclass(slots=True)
class DifferenceInterval:
    smooth_share: float
    """The share of the variables' sizes over which the objective is believed to be smooth."""
    first_share: float
    """The share of their sizes for a sweep that has no step to go by."""
    step: float = 0.0
    relative_step: float = math.inf
    """The last step, in the model's units and as a share of the variables' sizes."""
    reach: float = 0.0
    """A recent length over which the objective was smooth."""

    @classmethod
    def first(cls, length: float, oracle: Oracle) -> "DifferenceInterval":
        if oracle.has_noisy_slopes:
            length = min(length, FIRST_NOISY_RADIUS)
            return cls(length, FIRST_NOISY_RADIUS * length)
        return cls(length, FIRST_RADIUS * length)

    def afresh(self) -> "DifferenceInterval":
        return DifferenceInterval(self.smooth_share, self.first_share)

    def narrowed(self) -> "DifferenceInterval":
        """For when the variables' sizes were no guide, as with a large offset."""
        return DifferenceInterval(self.smooth_share * NARROWING, self.first_share * NARROWING)

    def note_step(self, length: float, relative_length: float) -> None:
        self.step, self.relative_step = length, relative_length
        self.reach = max(length, REACH_DECAY * self.reach)

    def suits_forward(self, t: float, errors: ErrorModel, n: int, is_accurate: bool) -> bool:
        """After a step of t times the model's. `is_accurate` says that their error meets the tolerance."""
        is_clear = self.step > FORWARD_SIGNAL * math.sqrt(errors.possible * n)
        return (is_clear or is_accurate) and 1 / FORWARD_MISFIT <= t <= FORWARD_MISFIT

    def forward_radii(self, directions: Directions, sizes: Vector, errors: ErrorModel) -> Vector:
        natural = natural_radii(directions, sizes)
        radius = max(errors.forward_interval, min(2 * math.sqrt(errors.cancellation), WIDE_SHARE * self.step))
        return np.minimum(radius, (LARGEST_RADIUS if errors.noise else LARGEST_FORWARD_RADIUS) * natural)

    def sweep_radii(
        self, directions: Directions, sizes: Vector, errors: ErrorModel, oracle: Oracle
    ) -> Vector:
        natural = natural_radii(directions, sizes)
        if not self.reach:
            return self.first_share * natural
        radius = max(NARROW_SHARE * self.step, _resolving(errors.value, self.reach, oracle))
        if not oracle.is_complex:
            # Wide enough for rounding that is only possible, where that brings no bias to speak of.
            cautious = LEAST_NOISY_RADIUS * math.sqrt(errors.cancellation)
            radius = np.maximum(radius, np.minimum(cautious, WIDE_SHARE * self.first_share * natural))  # type: ignore[assignment]
        return np.minimum(radius, max(LARGEST_RADIUS, self.first_share) * natural)

    def trial_radius(self, length: float, value_error: float, is_short: bool, oracle: Oracle) -> float:
        """As narrow as the rounding of an FFT allows, which makes a hidden domain error stand out.

        A long step may end where the features are far finer than the model knows.
        """
        reach = max(length, REACH_DECAY * self.reach) if is_short else NARROW_SHARE * length
        return TRIAL_SHARE * max(LEAST_TRIAL_RADIUS * length, _resolving(value_error, reach, oracle))


def _resolving(value_error: float, reach: float, oracle: Oracle) -> float:
    """The radius that lifts the curvature above rounding if bias allows, and the slope in any case."""
    if oracle.has_jumps and not oracle.is_complex:
        return JUMP_RADIUS * math.sqrt(value_error)
    radius = min(RESOLVING_RADIUS * math.sqrt(value_error), WIDE_SHARE * reach)
    slope_noise = oracle.noise.imaginary if oracle.is_complex else value_error
    return max(radius, LEAST_NOISY_RADIUS * math.sqrt(slope_noise))


def natural_radii(directions: Directions, sizes: Vector) -> Vector:
    """The multiple of each direction at which some variable has moved by its own size."""
    if isinstance(directions, Axes):
        return sizes[directions.variables] / directions.lengths
    return 1 / (np.abs(directions) / sizes).max(axis=1)
