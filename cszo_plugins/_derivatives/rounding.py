"""The one formula for the rounding error of a computed value, and the digits that a value has."""

import math
from decimal import Decimal
from typing import Any

from .._common.arrays import EPS

# A computed value is usually off by a few units in its last place.
ROUNDING_ULPS = 4.0


def rounding_error(value: Any, sensitivity: Any = 0.0) -> Any:
    """`sensitivity` is |∇f|ᵀ|x|, through which the rounding of x reaches f. Both may be arrays."""
    return EPS * (ROUNDING_ULPS * abs(value) + sensitivity)


def last_digit(value: float) -> float:
    """The largest power of two that divides a value; 0 for 0."""
    mantissa, exponent = math.frexp(value if math.isfinite(value) else 0.0)
    digits = int(mantissa * 2**53)
    return math.ldexp(digits & -digits, exponent - 53)


def grid_spacing(values: list[float]) -> float:
    """The largest power of two or ten of which all these values are multiples; 0 if all are 0."""
    values = [value for value in values if value]
    decimal = min(
        (10.0 ** int(Decimal(repr(value)).normalize().as_tuple().exponent) for value in values), default=0.0
    )
    return max(decimal, min(map(last_digit, values), default=0.0))
