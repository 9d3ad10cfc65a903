import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import EPS, Vector
from .._common.deferred import dnrm2
from .._common.saved import saved
from .._common.validation import positive_number, start_vector
from .._qp import Minimum, Program
from .base import Domain

# Newton's method on the secular equation rises steadily to its root, in about ten steps.
MOST_NEWTON_STEPS = 100


@saved("ball")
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

    def _minimize(self, program: Program) -> Minimum | None:
        if len(program.rows) or program.bend is not None:
            return super()._minimize(program)
        x, frame, linear = program.x, program.frame, program.linear
        if dnrm2(x - self.center - linear @ frame) <= self.radius:
            return Minimum(-linear, np.zeros(0))
        left, lengths, axes = np.linalg.svd(frame, full_matrices=False)
        offset, slopes = axes @ (x - self.center), linear @ left
        target, multiplier = offset - lengths * slopes, 0.0
        for _ in range(MOST_NEWTON_STEPS):
            shrink = 1 / (1 + multiplier * lengths**2)
            end = target * shrink
            distance = dnrm2(end)
            if distance <= self.radius * (1 + EPS):
                break
            multiplier += (distance / self.radius - 1) / ((end / distance * lengths) ** 2 @ shrink)
        v = left @ (-(slopes + multiplier * lengths * offset) * shrink)
        return Minimum(v, np.zeros(0), multiplier * end @ axes)
