"""How far a probe reaches from x while one or two calls a direction are enough.

Radii are in the model's units, where the curvature is 1 and a step of r changes f by r²/2.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._common.arrays import TINY, Vector
from .._common.saved import saved
from .._derivatives import Axes, Directions
from .._derivatives.oracle import Oracle

# Before anything is known: this share of each variable's size.
FIRST_RADIUS = 1e-4
# Under noise: this share of the width that a check found smooth, which is taken to be at most the second.
FIRST_NOISY_RADIUS = 0.3
WIDEST_FIRST_GUESS = 0.3
# A probe that was too wide is tried again this much narrower.
NARROWING = 1e-3
# The bias of a slope is about (radius / step)² of it. The narrow share is used unless rounding needs more.
NARROW_SHARE = 1e-4
WIDE_SHARE = 1e-2
# No probe moves a variable by more than this share of its size, whatever the model says.
LARGEST_RADIUS = 1e-3
# In units of the square root of a value's error: the radius that gives curvature to 0.1%, and the
# least at which a slope with such an error still places the minimum well inside that error.
RESOLVING_RADIUS = 50.0
LEAST_NOISY_RADIUS = 30.0
# Cheap probes serve under noise until steps are down to this many times the square root of the noise,
# or to this many times the error of sampled slopes.
DROWNED = 200.0
SLOPE_SIGNAL = 30.0
# A real difference this many times the first one has no bias to speak of.
HARMLESS_SHARE = 1e-2
# Steps shrink faster than the objective's features do, so the reach follows them only this fast.
REACH_DECAY = 0.1
# A trial's real part becomes the next sweep's reference value, so its own probe is narrower.
TRIAL_SHARE = 0.1
LEAST_TRIAL_RADIUS = 1e-9
LONG_TRIAL_REACH = 1e-4


@saved("aperture")
@dataclass(slots=True)
class Aperture:
    smooth_share: float
    """The share of the variables' sizes over which the objective is believed to be smooth."""
    first_share: float
    """The share of their sizes for a sweep that has no step to go by."""
    step: float = 0.0
    reach: float = 0.0
    """A recent length over which the objective was smooth."""

    @classmethod
    def first(cls, length: float, oracle: Oracle) -> "Aperture":
        if oracle.has_noisy_slopes:
            length = min(length, WIDEST_FIRST_GUESS)
            return cls(length, FIRST_NOISY_RADIUS * length)
        return cls(length, FIRST_RADIUS * length)

    def afresh(self) -> "Aperture":
        return Aperture(self.smooth_share, self.first_share)

    def narrowed(self) -> "Aperture":
        """For when the variables' sizes were no guide, as with a large offset."""
        return Aperture(self.smooth_share * NARROWING, self.first_share * NARROWING)

    def note_step(self, length: float) -> None:
        self.step, self.reach = length, max(length, REACH_DECAY * self.reach)

    def sweep_radii(self, directions: Directions, size: Vector, value_error: float, oracle: Oracle) -> Vector:
        natural = natural_radii(directions, size)
        if not self.reach:
            return self.first_share * natural
        radius = max(NARROW_SHARE * self.step, _resolving(value_error, self.reach, oracle))
        return np.minimum(radius, max(LARGEST_RADIUS, self.first_share) * natural)

    def cautious_radii(self, directions: Directions, x: Vector, suspected_error: float) -> Vector:
        """For real differences: wide enough for rounding that is only suspected, where that is harmless."""
        harmless = HARMLESS_SHARE * self.first_share * natural_radii(directions, np.abs(x) + TINY)
        return np.minimum(LEAST_NOISY_RADIUS * math.sqrt(suspected_error), harmless)

    def trial_radius(self, length: float, value_error: float, is_short: bool, oracle: Oracle) -> float:
        """As narrow as the rounding of an FFT allows, which makes a hidden domain error stand out.

        A long step may end where the features are far finer than the model knows.
        """
        reach = max(length, REACH_DECAY * self.reach) if is_short else LONG_TRIAL_REACH * length
        return TRIAL_SHARE * max(LEAST_TRIAL_RADIUS * length, _resolving(value_error, reach, oracle))

    @staticmethod
    def is_drowned(squared_length: float, step: Vector, oracle: Oracle) -> bool:
        """Whether a planned step is too short beside the noise for one cheap probe a direction to follow."""
        noise = oracle.noise
        slope_error = noise.slope * math.sqrt(float(step @ step) * step.size)
        additive = noise.imaginary if oracle.is_complex else noise.real
        return squared_length <= max(DROWNED**2 * additive, SLOPE_SIGNAL * slope_error)


def _resolving(value_error: float, reach: float, oracle: Oracle) -> float:
    """The radius that lifts the curvature above rounding if bias allows, and the slope in any case."""
    radius = min(RESOLVING_RADIUS * math.sqrt(value_error), WIDE_SHARE * reach)
    slope_noise = oracle.noise.imaginary if oracle.is_complex else value_error
    return max(radius, LEAST_NOISY_RADIUS * math.sqrt(slope_noise))


def natural_radii(directions: Directions, size: Vector) -> Vector:
    """The multiple of each direction at which some variable has moved by its own size."""
    if isinstance(directions, Axes):
        return size[directions.variables] / directions.lengths
    return 1 / (np.abs(directions) / size).max(axis=1)
