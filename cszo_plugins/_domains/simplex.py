from dataclasses import dataclass

import numpy as np

from .._common.arrays import Vector
from .._common.saved import saved
from .._common.validation import positive_number
from .._qp import Rows
from .base import Domain


@saved("simplex")
@dataclass(frozen=True)
class Simplex(Domain):
    """The points whose entries are non-negative and sum to `total`."""

    total: float = 1.0
    _is_curved = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "total", positive_number("The simplex's total", self.total))

    def project(self, x: Vector) -> Vector:
        x = np.asarray(x, dtype=np.float64)
        if x.min() >= 0 and self._rows(x.size).hold_at(x):
            return x
        # Measured from the largest entry, so that a far point does not round the total away.
        lowered = np.maximum(x - x.max(), -self.total)
        levels = (np.cumsum(np.sort(lowered)[::-1]) - self.total) / np.arange(1, x.size + 1)
        nearest = np.maximum(lowered - levels.max(), 0.0)
        return nearest * (self.total / nearest.sum())

    def _limits(self, n: int) -> tuple[Vector, Vector]:
        return np.zeros(n), np.full(n, np.inf)

    def _rows(self, n: int) -> Rows:
        total = np.full(1, self.total)
        return Rows(np.ones((1, n)), total, total, np.zeros(1))
