"""Hosts call a point feasible only if every constraint is at most 0, without any tolerance."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Mask, Vector
from .._saved import saved

# As shares of a constraint's size. A descent aims this far inside, which is more than it misses by.
INSIDE = 1e-11
# A violation that is clipped at 0 has its kink on the boundary, so a descent aims this far outside.
OUTSIDE = 1e-7


@saved("search-margins")
@dataclass(slots=True)
class Margins:
    """What to add to each constraint before the engine sees it."""

    size: Vector
    """The magnitude of its first value that was not 0."""
    was_zero: Mask
    was_negative: Mask

    @classmethod
    def blank(cls, count: int) -> "Margins":
        return cls(np.zeros(count), np.zeros(count, bool), np.zeros(count, bool))

    @property
    def shifts(self) -> Vector:
        is_clipped = self.was_zero & ~self.was_negative
        return np.where(is_clipped, -OUTSIDE, INSIDE) * np.where(self.size > 0, self.size, 1.0)

    def note(self, constraints: Vector) -> None:
        self.size = np.where(self.size > 0, self.size, np.abs(constraints))
        self.was_zero |= constraints == 0
        self.was_negative |= constraints < 0
