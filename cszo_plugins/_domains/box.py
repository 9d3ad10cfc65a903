from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Vector
from .._common.saved import saved
from .base import Domain


@saved("box")
@dataclass(frozen=True, init=False, eq=False)
class Box(Domain):
    """The points with `lower <= x <= upper`.

    Each side is a number or one per variable. `None` or an infinity leaves a side open, and equal
    sides fix a variable.
    """

    lower: Vector
    upper: Vector
    _is_curved = False

    def __init__(self, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> None:
        low, high = side_vector("lower", lower, -np.inf), side_vector("upper", upper, np.inf)
        if low.size != high.size and 1 not in (low.size, high.size):
            raise ValueError(
                f"The bounds have {low.size} lower and {high.size} upper entries, but need as many of "
                "each; give one per variable, or a single number for all."
            )
        low, high = np.broadcast_arrays(low, high)
        empty = (low > high) | (low == np.inf) | (high == -np.inf)
        if empty.any():
            i = int(np.argmax(empty))
            raise ValueError(
                f"The bounds of variable {i} are [{low[i]}, {high[i]}], which is empty; the lower bound "
                "must not exceed the upper one. Are they swapped?"
            )
        object.__setattr__(self, "lower", low.copy())
        object.__setattr__(self, "upper", high.copy())

    def project(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def _is_bounded(self, n: int, flat: Domain | None = None) -> bool:
        return bool(np.isfinite(self.lower).all() and np.isfinite(self.upper).all())

    def _limits(self, n: int) -> tuple[Vector, Vector]:
        if self.lower.size not in (1, n):
            raise ValueError(
                f"The bounds have {self.lower.size} entries, but x0 has {n}; give one per variable, "
                "or a single number for all."
            )
        return np.broadcast_to(self.lower, n), np.broadcast_to(self.upper, n)


def side_vector(name: str, side: ArrayLike | None, open_end: float) -> Vector:
    def message() -> str:
        needed = "a number or a flat list of them; use None for no bound"
        return f"The {name} bound is {side!r}, but must be {needed}."

    try:
        given = np.atleast_1d(np.asarray(side))
        if given.dtype.kind == "O":
            given = np.where(np.equal(given, None), open_end, given)  # type: ignore[call-overload]
        values = given.real.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(message()) from error
    if np.iscomplexobj(given) or values.ndim != 1 or np.isnan(values).any():
        raise ValueError(message())
    return values
