"""The one formula for the rounding error of a computed value."""

from typing import Any

from .._common.arrays import EPS

# A computed value is usually off by a few units in its last place.
ROUNDING_ULPS = 4.0


def rounding_error(value: Any, sensitivity: Any = 0.0) -> Any:
    """`sensitivity` is |∇f|ᵀ|x|, through which the rounding of x reaches f. Both may be arrays."""
    return EPS * (ROUNDING_ULPS * abs(value) + sensitivity)
