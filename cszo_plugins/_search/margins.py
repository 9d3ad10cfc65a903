"""Hosts call a point feasible only if every constraint is at most 0, without any tolerance."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Mask, Vector
from .._saved import saved
from .messages import Sample

# As shares of a constraint's size. A descent aims this far inside, which is more than it misses by.
INSIDE = 1e-11
# A violation that is clipped at 0 has its kink on the boundary, so a descent aims this far outside.
OUTSIDE = 1e-7
# The shares of the way to a feasible point that are tried from an end just outside.
LANDING_SHARES = np.logspace(-1, -8, 15)


@saved("search-margins")
@dataclass(slots=True)
class Margins:
    """What to add to each constraint before the engine sees it."""

    size: Vector
    """The magnitude of its first value that was not 0."""
    was_zero: Mask
    was_negative: Mask
    interior: Vector | None = None
    """The mean of the feasible calls."""
    feasible_calls: int = 0

    @classmethod
    def blank(cls, count: int) -> "Margins":
        return cls(np.zeros(count), np.zeros(count, bool), np.zeros(count, bool))

    @property
    def shifts(self) -> Vector:
        is_clipped = self.was_zero & ~self.was_negative
        return np.where(is_clipped, -OUTSIDE, INSIDE) * np.where(self.size > 0, self.size, 1.0)

    def note(self, sample: Sample) -> None:
        constraints = sample.constraints
        if not sample.violation:
            self.feasible_calls += 1
            same = self.interior is not None and self.interior.size == sample.values.size
            mean = self.interior if same and self.interior is not None else sample.values
            self.interior = mean + (sample.values - mean) / self.feasible_calls
        self.size = np.where(self.size > 0, self.size, np.abs(constraints))
        self.was_zero |= constraints == 0
        self.was_negative |= constraints < 0


def landing_points(end: Sample, margins: Margins, best: Sample) -> list[Vector]:
    """Points ever further in from a descent's infeasible end, last first, if one might be the best yet."""
    interior = margins.interior
    if (
        interior is None
        or interior.size != end.values.size
        or (not best.violation and end.value >= best.value)
    ):
        return []
    return [end.values + share * (interior - end.values) for share in LANDING_SHARES]
