"""What counts as small at a kink, where the gradients on either side stay large."""

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import EPS, TINY, Matrix, Vector
from ..._derivatives.rounding import rounding_error
from ..error_model import ROUNDING_ALLOWANCE
from ..state import SolverState
from .bundle import NEAR_SHARE

# As shares of f's scale: how far the cuts may pass below f at x, and their mean slope over a size.
HULL_GAP = 1e-7
HULL_SLOPE = 1e-5
# A value of f counts as zero below this share of its variation.
ZERO_SHARE = 1e-3
# A change in f is clear from this many times the gap.
CLEAR_GAPS = 10.0
# On a concave piece, the gradient at a near cut may differ by this share of f's scale from that at x.
CONCAVE_SLOPE = 3e-3
# No difference spans more than this share of the radius within which cuts are near.
INTERVAL_SHARE = 3e-3
# If that leaves an error of more than this share of f's scale over a size, differences certify nothing.
BLUNTEST_SLOPE = 1e-3


@dataclass(frozen=True, slots=True)
class Tolerances:
    scale: float
    """Of f."""
    error: float
    """Of a value."""
    gap: float
    slopes: Vector
    radius: float
    """The share of the sizes within which cuts are near."""

    @classmethod
    def of(cls, slopes: Matrix, concavity: float, state: SolverState) -> "Tolerances":
        """`slopes` holds the gradients that are known around x."""
        steepest, decrease = np.abs(slopes).max(axis=0), state.scaling.decrease
        variation = max(float((steepest * state.sizes).max()), decrease, TINY**0.5)
        scale = max(min(abs(state.value), decrease), ZERO_SHARE * min(variation, 1.0))
        error = max(rounding_error(abs(state.value) + scale, steepest @ np.abs(state.x)), state.errors.noise)
        slopes = np.maximum(HULL_SLOPE * scale / state.sizes, ROUNDING_ALLOWANCE * EPS * steepest)
        radius = CONCAVE_SLOPE * scale / max(concavity, CONCAVE_SLOPE * scale / NEAR_SHARE)
        return cls(scale, error, max(HULL_GAP * scale, ROUNDING_ALLOWANCE * error), slopes, radius)

    @property
    def clear_change(self) -> float:
        return CLEAR_GAPS * self.gap

    @property
    def widest_interval(self) -> float:
        """As a share of a size."""
        return max(
            INTERVAL_SHARE * self.radius,
            min(self.error / (BLUNTEST_SLOPE * self.scale), INTERVAL_SHARE * NEAR_SHARE),
        )

    @property
    def suit_differences(self) -> bool:
        return self.error / (INTERVAL_SHARE * NEAR_SHARE) <= BLUNTEST_SLOPE * self.scale
