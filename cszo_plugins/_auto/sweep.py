"""One measurement of slope and curvature along each of the model's directions."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Indices, Matrix, Vector
from .._probes import Reading
from .._saved import saved

# A probe that fails is tried again this much narrower, this many times at most.
NARROWING = 1e-3
MOST_NARROWINGS = 3
# A curvature counts as measured when it is this many times its error.
RESOLVED = 10.0


@saved("sweep")
@dataclass(slots=True)
class Sweep:
    which: Indices
    """The metric's rows that the sweep covers."""
    radii: Vector
    slopes: Matrix
    curvatures: Matrix
    slope_errors: Vector
    curvature_errors: Vector
    todo: Indices
    """Positions in `which` that are still to be measured."""
    narrowings: int = 0

    @classmethod
    def over(cls, which: Indices, radii: Vector, width: int) -> "Sweep":
        count = len(which)
        tables = np.zeros((count, width)), np.zeros((count, width))
        return cls(which, radii, *tables, np.zeros(count), np.full(count, np.inf), np.arange(count))

    def supply(self, row: int, slopes: Vector) -> None:
        """Fill in a row's slopes from elsewhere, unless that leaves nothing to measure."""
        if len(self.todo) > 1:
            position = np.searchsorted(self.which, row)
            self.slopes[position] = slopes
            self.todo = self.todo[self.todo != position]

    def absorb(self, reading: Reading) -> None:
        todo = self.todo
        assert reading.curvatures is not None
        self.slopes[todo], self.curvatures[todo] = reading.slopes, reading.curvatures
        self.slope_errors[todo], self.curvature_errors[todo] = reading.slope_errors, reading.curvature_errors
        self.todo = todo[~np.isfinite(reading.slopes).all(axis=1)]
        if self.todo.size:
            self.radii[self.todo] *= NARROWING
            self.narrowings += 1

    @property
    def has_failed(self) -> bool:
        return self.narrowings > MOST_NARROWINGS

    def curvature_sizes(self, weights: Vector) -> tuple[Vector, Vector]:
        """Each curvature's magnitude, NaN where rounding or noise hides it, and an upper bound on it.

        Where the curvature is negative, its magnitude still sets the length of a sensible step.
        """
        sizes = np.abs(self.curvatures @ weights)
        bounds = RESOLVED * self.curvature_errors
        return np.where((sizes > bounds) & (sizes < np.inf), sizes, np.nan), bounds
