"""How far a probe reaches from x when slopes are free of noise.

Radii are in the model's units, where the curvature is 1 and a step of r changes f by r²/2.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Vector
from .._probes import Axes, Directions
from .._saved import saved

# Before anything is known: this share of each variable's size.
FIRST_RADIUS = 1e-4
# The bias of a slope is about (radius / step)² of it. The narrow share is used unless rounding needs more.
NARROW_SHARE = 1e-4
WIDE_SHARE = 1e-2
# No probe moves a variable by more than this share of its size, whatever the model says.
LARGEST_RADIUS = 1e-3
# In units of the square root of a value's error: the radius that gives curvature to 0.1%, and the
# least at which a real difference still places the minimum well inside that error.
RESOLVING_RADIUS = 50.0
LEAST_REAL_RADIUS = 30.0
# Steps shrink faster than the objective's features do, so the reach follows them only this fast.
REACH_DECAY = 0.1
# A trial's real part becomes the next sweep's reference value, so its own probe is narrower.
TRIAL_SHARE = 0.1
LEAST_TRIAL_RADIUS = 1e-9


@saved("aperture")
@dataclass(slots=True)
class Aperture:
    first: float
    """The share of the variables' sizes for a sweep that has no step to go by."""
    step: float = 0.0
    reach: float = 0.0
    """A recent length over which the objective was smooth."""

    def note_step(self, length: float) -> None:
        self.step, self.reach = length, max(length, REACH_DECAY * self.reach)

    def sweep_radii(
        self, directions: Directions, size: Vector, value_error: float, is_complex: bool
    ) -> Vector:
        natural = natural_radii(directions, size)
        if not self.reach:
            return self.first * natural
        root_error = math.sqrt(value_error)
        radius = max(NARROW_SHARE * self.step, min(RESOLVING_RADIUS * root_error, WIDE_SHARE * self.reach))
        if not is_complex:
            radius = max(radius, LEAST_REAL_RADIUS * root_error)
        return np.minimum(radius, LARGEST_RADIUS * natural)

    def trial_radius(self, length: float, value_error: float) -> float:
        """As narrow as the rounding of an FFT allows, which makes a hidden domain error stand out."""
        widest = WIDE_SHARE * max(length, REACH_DECAY * self.reach)
        return TRIAL_SHARE * max(
            LEAST_TRIAL_RADIUS * length, min(RESOLVING_RADIUS * math.sqrt(value_error), widest)
        )


def natural_radii(directions: Directions, size: Vector) -> Vector:
    """The multiple of each direction at which some variable has moved by its own size."""
    if isinstance(directions, Axes):
        return size[directions.variables] / directions.lengths
    return 1 / (np.abs(directions) / size).max(axis=1)
