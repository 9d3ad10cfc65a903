import math
from dataclasses import dataclass

from numpy.typing import ArrayLike
from scipy.linalg.blas import dnrm2

from .._arrays import Vector
from .._validation import positive_number, start_vector
from .base import Domain


@dataclass(frozen=True, init=False, eq=False)
class Ball(Domain):
    """The points within `radius` of `center`, in the Euclidean norm."""

    radius: float
    center: Vector

    def __init__(self, radius: float, center: ArrayLike = 0) -> None:
        object.__setattr__(self, "radius", positive_number("radius", radius))
        object.__setattr__(self, "center", start_vector(center, "center"))

    def project(self, x: Vector) -> Vector:
        offset = x - self.center
        # BLAS does not overflow on the huge steps that a tiny δ gives under noise.
        distance = dnrm2(offset)
        if distance <= self.radius or math.isnan(distance):
            return x
        return self.center + offset * (self.radius / distance)

    def _limits(self, n: int) -> None:
        if self.center.size not in (1, n):
            raise ValueError(
                f"The ball's center has {self.center.size} entries, but x0 has {n}; give one per "
                "variable, or a single number for all."
            )
