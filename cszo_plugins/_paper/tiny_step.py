"""A check of a slope whose δ is so small that underflow or an FFT's rounding could have spoilt it."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Outputs, Vector, natural_scale
from .._common.deferred import dnrm2
from .._common.saved import saved
from .._derivatives import ComplexSteps, Round

# As shares of the point's size: a step below TINY_STEP is in doubt, and SAFE_STEP is not.
TINY_STEP = 1e-12
SAFE_STEP = 1e-8
# The second opinion takes two steps, whose slopes differ by about their own errors.
MULTIPLES = np.array([1.0, 2.0])
# The slope is wrong if it is off by WRONG_SHARE·|slope| + DIFFERENCE_ALLOWANCE·(that difference).
WRONG_SHARE = 0.25
DIFFERENCE_ALLOWANCE = 100.0

SWAMPED = (
    "The steps used wrong slopes: delta is so small that underflow, or the rounding of an FFT or an "
    "eigensolver, swamps the imaginary part. Raise delta (or smoothing) to 1e-8 of x's size or more."
)


@saved("paper-tiny-step")
@dataclass(slots=True)
class TinyStep:
    x: Vector
    direction: Vector
    slope: float
    safe_radius: float
    is_swamped: bool = False

    @classmethod
    def of(cls, probe: Round, slope: float) -> "TinyStep | None":
        """Return None for a step that needs no second opinion."""
        if not isinstance(probe, ComplexSteps):
            return None
        direction = np.asarray(probe.directions)[0]
        size = dnrm2(natural_scale(probe.x)) / dnrm2(direction)
        return cls(probe.x, direction, slope, SAFE_STEP * size) if probe.radii[0] < TINY_STEP * size else None

    def second_opinion(self) -> ComplexSteps:
        directions = np.tile(self.direction, (MULTIPLES.size, 1))
        return ComplexSteps(self.x, directions, self.safe_radius * MULTIPLES, attempts=1)

    def compare(self, outputs: Outputs) -> None:
        near, far = outputs[:, 0].imag / (self.safe_radius * MULTIPLES)
        allowed = WRONG_SHARE * abs(near) + DIFFERENCE_ALLOWANCE * abs(near - far)
        self.is_swamped = bool(abs(self.slope - near) > allowed)
