"""Extrapolation along the floor of a valley."""

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import TINY, Matrix, Vector
from ..._common.saved import saved


@saved("valley-predictor")
@dataclass(frozen=True, slots=True)
class Predictor:
    """The last three points that were found on the floor, and f at each."""

    points: Matrix
    values: Vector

    def extended(self, x: Vector, value: float) -> "Predictor":
        return Predictor(np.vstack([self.points[1:], x]), np.append(self.values[1:], value))

    @property
    def decreases(self) -> Vector:
        return -np.diff(self.values)

    def chords(self, sizes: Vector) -> Matrix:
        return np.diff(self.points, axis=0) / sizes

    def predict(self, growth: float, sizes: Vector) -> Vector:
        """The point on the parabola through the three that lies this many times the last chord ahead.

        A variable is extrapolated in its logarithm if that is straighter, as for a factor in a product.
        """
        lengths, signs = np.linalg.norm(self.chords(sizes), axis=1), np.sign(self.points[-1])
        linear, linear_bend = _extrapolate(self.points, lengths, growth)
        logarithm, logarithm_bend = _extrapolate(np.log(np.abs(self.points) + TINY), lengths, growth)
        is_geometric = (self.points * signs > 0).all(axis=0) & (logarithm_bend < linear_bend)
        return np.where(is_geometric, signs * np.exp(logarithm), linear)


def _extrapolate(points: Matrix, lengths: Vector, growth: float) -> tuple[Vector, Vector]:
    """Newton's form of the parabola, and each variable's relative change in slope."""
    first, second = np.diff(points, axis=0) / lengths[:, None]
    ahead = growth * lengths[1]
    slope = second + (second - first) * (ahead + lengths[1]) / lengths.sum()
    return points[-1] + ahead * slope, np.abs(second - first) / (np.abs(first) + np.abs(second) + TINY)
