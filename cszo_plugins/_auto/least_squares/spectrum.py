"""A quadratic model of a sum of squares in its singular directions, so that JᵀJ is never formed."""

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Mask, Matrix, Vector, euclidean
from ..._common.saved import saved
from ..quasi_newton.factored_bfgs import FactoredBFGS

# A damped step may be this many times the radius.
RADIUS_SLACK = 1.05
# A direction without a slope gets this share of the largest singular value in a factor. Less would let
# the gradient's rounding drive steps along it.
FLAT_SINGULAR_SHARE = 1e-7


@saved("spectrum")
@dataclass(slots=True)
class Spectrum:
    """f(x + Σ zᵢ directionsᵢ) ≈ f(x) + |offsets + values·z|² − |offsets|², where |z| is the scaled length."""

    values: Vector
    offsets: Vector
    directions: Matrix
    flat: Matrix
    """The directions that the Jacobian's error leaves without a slope. Steps do not use them."""
    free: Mask
    with_second_order: "Spectrum | None" = None
    """Set while the second-order term is in use."""

    @property
    def full(self) -> "Spectrum":
        """The model that steps follow."""
        return self.with_second_order or self

    @property
    def decrease(self) -> float:
        """What the undamped step gains."""
        return float(self.offsets @ self.offsets)

    @classmethod
    def of(cls, triangle: Matrix, rotated: Vector, scales: Vector, free: Mask, cutoff: float) -> "Spectrum":
        left, values, right = np.linalg.svd((triangle / scales)[:, free])
        rank = np.count_nonzero(values > cutoff * values.max(initial=0.0))
        directions = np.zeros((len(right), free.size))
        directions[:, free] = right / scales[free]
        return cls(values[:rank], rotated @ left[:, :rank], directions[:rank], directions[rank:], free)

    def plus(self, second_order: Matrix) -> "Spectrum | None":
        """With JᵀJ + S for JᵀJ; None unless that is positive definite."""
        rows = self.directions / self.values[:, None]
        try:
            lower = np.linalg.cholesky(np.eye(len(rows)) + rows @ second_order @ rows.T)
            left, values, right = np.linalg.svd(lower.T * self.values)
            offsets = np.linalg.solve(lower, self.offsets) @ left
        except np.linalg.LinAlgError:
            return None
        return Spectrum(values, offsets, right @ self.directions, self.flat, self.free)

    def damping(self, radius: float) -> float:
        """The least λ whose step fits in the radius, by Hebden's Newton iteration (1973)."""
        damping = 0.0
        while (length := euclidean(z := self._coordinates(damping))) > RADIUS_SLACK * radius:
            damping += (length / radius - 1) / np.sum((z / length) ** 2 / (self.values**2 + damping))
        return float(damping)

    def step(self, damping: float = 0.0) -> Vector:
        return self._coordinates(damping) @ self.directions

    def solve(self, slopes: Vector, damping: float) -> Vector:
        """The step for other residuals b, given Jᵀb."""
        return -(self.directions @ slopes / (self.values**2 + damping)) @ self.directions

    def factor(self, scales: Vector, damping: float, columns: Vector | float = 0.0) -> FactoredBFGS:
        """Given the lengths of J's columns, a flat direction curves as if they did not cancel along it."""
        rows, least = np.diag(1 / scales), FLAT_SINGULAR_SHARE * (self.values.max(initial=0.0) or 1.0)
        flat = np.maximum(np.linalg.norm(self.flat * columns, axis=1), least)
        lengths = np.sqrt(np.append(self.values, flat) ** 2 + damping)
        rows[self.free] = np.vstack([self.directions, self.flat]) / lengths[:, None]
        return FactoredBFGS(rows / np.sqrt(2), ~self.free)

    def _coordinates(self, damping: float) -> Vector:
        return -self.values * self.offsets / (self.values**2 + damping)
