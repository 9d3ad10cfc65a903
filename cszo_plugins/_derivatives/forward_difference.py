from dataclasses import dataclass

import numpy as np

from .._common.arrays import Outputs, Points, Vector
from .._common.saved import saved
from .._problem.settings import Bounds
from .room import room
from .round import Directions, Probe, Reading, direction_rows


@saved("forward-differences")
@dataclass(slots=True)
class ForwardDifferences(Probe):
    """One real call along each direction of unit curvature, whose slope is (f(x + hu) − f(x))/h − h/2."""

    x: Vector
    directions: Directions
    intervals: Vector
    bounds: Bounds | None
    known: Vector
    value_error: float
    attempts: int = 1

    @staticmethod
    def fit(bounds: Bounds | None, x: Vector, directions: Directions, radii: Vector) -> bool:
        """Whether each direction has room on one side."""
        return bounds is None or bool((np.maximum(*room(x, directions, bounds)) >= radii).all())

    @classmethod
    def within(
        cls,
        bounds: Bounds | None,
        x: Vector,
        directions: Directions,
        intervals: Vector,
        known: Vector,
        value_error: float,
    ) -> "ForwardDifferences":
        """An interval without room on its own side changes sign."""
        if bounds is not None:
            behind, ahead = room(x, directions, bounds)
            intervals = np.where((intervals > ahead) | (-intervals > behind), -intervals, intervals)
        return cls(x, directions, intervals, bounds, known, value_error)

    @property
    def size(self) -> int:
        return len(self.intervals)

    def points(self, start: int, stop: int) -> Points:
        rows = direction_rows(self.directions[start:stop], self.x.size)
        points = self.x + rows * self.intervals[start:stop, None]
        return points if self.bounds is None else np.clip(points, *self.bounds)

    def read(self, outputs: Outputs) -> Reading:
        slopes = (outputs.real - self.known) / self.intervals[:, None]
        # Under constraints it is the Lagrangian that has unit curvature, and f has weight 1 in that.
        slopes[:, 0] -= self.intervals / 2
        curvatures = np.zeros(slopes.shape)
        curvatures[:, 0] = 1.0
        # The curvature is taken to be off by a half.
        errors = self.value_error / np.abs(self.intervals) + np.abs(self.intervals) / 4
        return Reading(outputs.real, slopes, curvatures, errors, np.full(self.size, np.inf))
