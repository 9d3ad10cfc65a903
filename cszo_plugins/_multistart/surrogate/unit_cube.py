"""Coordinates in which each parameter's range has a width of 1, and the features that a model sees."""

import numpy as np

from ..._common.arrays import Matrix, Vector
from ..space import Space

# Where a side is open, the cube reaches this many typical moves from its centre.
OPEN_REACH = 10.0
# A trial from an earlier range counts as no further outside the present one than this.
OVERHANG = 0.5


class UnitCube:
    """It covers the parameters that have more than one value. An unordered one keeps its index."""

    def __init__(self, space: Space, centre: Vector) -> None:
        self.space, self._base = space, centre
        self.which = which = np.flatnonzero((space.lower < space.upper) & ~np.isnan(centre))
        middle, reach = space.scaled(centre), OPEN_REACH * space.spread
        lower, upper = space.scaled(space.lower), space.scaled(space.upper)
        lower = np.where(np.isfinite(lower), lower, np.minimum(middle, upper) - reach)[which]
        upper = np.where(np.isfinite(upper), upper, np.maximum(middle, space.scaled(space.lower)) + reach)[
            which
        ]
        self.is_unordered, self.is_continuous = space.unordered[which], space.step[which] == 0
        self._origin, self.widths = lower, np.where(self.is_unordered, 1.0, upper - lower)
        self.choices = np.where(self.is_unordered, space.upper[which] + 1, 1).astype(int)
        self.middle = np.where(self.is_unordered, centre[which], 0.5)
        self.groups = np.repeat(np.arange(which.size), self.choices)
        """The coordinate of each feature."""
        self._levels = np.arange(self.groups.size) - (np.cumsum(self.choices) - self.choices)[self.groups]

    @property
    def size(self) -> int:
        return self.which.size

    def coordinates(self, values: Matrix) -> Matrix:
        inside = (self.space.scaled(values)[..., self.which] - self._origin) / self.widths
        return np.where(self.is_unordered, inside, np.clip(inside, -OVERHANG, 1 + OVERHANG))

    def values(self, points: Matrix) -> Matrix:
        """The nearest valid ones."""
        position = np.tile(self.space.scaled(self._base), (*points.shape[:-1], 1))
        inside = np.where(self.is_unordered, points, np.clip(points, 0, 1))
        position[..., self.which] = self._origin + inside * self.widths
        return self.space.unscaled(position)

    def snapped(self, points: Matrix) -> Matrix:
        return np.clip(points, 0, 1) if self.is_continuous.all() else self.coordinates(self.values(points))

    def strides(self, point: Vector) -> Vector:
        """The distance to the next value of each stepped parameter."""
        ahead = self.space.scaled((values := self.values(point)) + self.space.step)
        return (ahead - self.space.scaled(values))[self.which] / self.widths

    def features(self, points: Matrix) -> Matrix:
        """Two choices are 1 apart. An unused parameter is at its middle, or has no choice."""
        if not self.is_unordered.any():
            return np.where(np.isnan(points), 0.5, points)
        spread = points[..., self.groups]
        ordered = np.where(np.isnan(spread), 0.5, spread)
        return np.where(self.is_unordered[self.groups], (spread == self._levels) / np.sqrt(2), ordered)
