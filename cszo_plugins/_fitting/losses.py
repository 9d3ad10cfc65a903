"""Robust losses, as a change of each residual r to an s with s² = C² ρ(r²/C²)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.arrays import EPS, Matrix, Vector
from .._common.validation import one_of, positive_number

# Below this z, the series for ρ(z)/z is more accurate than a formula that cancels, such as √(1 + z) − 1.
SMALL_SQUARE = 1e-5


def _soft_l1(z: Vector) -> Any:
    root = np.sqrt(1 + z)
    return 2 * z / (root + 1), 1 / root, -0.5 / root**3


def _huber(z: Vector) -> Any:
    root = np.sqrt(np.maximum(z, 1.0))
    return np.where(z > 1, 2 * root - 1, z), 1 / root, -0.5 * (z > 1) / root**3


def _cauchy(z: Vector) -> Any:
    return np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2


def _arctan(z: Vector) -> Any:
    return np.arctan(z), 1 / (1 + z**2), -2 * z / (1 + z**2) ** 2


NAMED = {"soft_l1": _soft_l1, "huber": _huber, "cauchy": _cauchy, "arctan": _arctan}


@dataclass(frozen=True)
class Loss:
    rho: Callable[[Vector], Any]
    """Gives ρ, ρ′ and ρ″ at each z. It is only ever called with real numbers."""
    scale: float

    @classmethod
    def of(cls, loss: Any, scale: Any) -> "Loss | None":
        """None stands for plain squares."""
        if callable(loss):
            return cls(loss, positive_number("f_scale", scale))
        name = one_of("loss", loss, ("linear", *NAMED))
        return None if name == "linear" else cls(NAMED[name], positive_number("f_scale", scale))

    def transform(self, residuals: Any, at_complex_point: bool) -> Any:
        """A complex step passes through by the Taylor series, which has no branch cut to cross."""
        value, slope, curvature = self._series(residuals.real)
        if not np.iscomplexobj(residuals):
            return value
        if not at_complex_point:
            # They are complex by nature, and each part is a residual.
            return value + 1j * self._series(residuals.imag)[0]
        return value + residuals.imag * (1j * slope - curvature * residuals.imag / 2)

    def cost(self, residuals: Vector) -> float:
        return float(self.scale**2 * self._at(residuals)[1].sum() / 2)

    def gradient_and_jacobian(self, residuals: Vector, transformed_jacobian: Matrix) -> tuple[Vector, Matrix]:
        """The cost's gradient, and a J for which JᵀJ is the Gauss–Newton model of the cost's Hessian."""
        z, _, first, second = self._at(residuals)
        value, slope, _ = self._series(residuals)
        root = np.sqrt(np.maximum(first + 2 * z * second, EPS))
        factors = np.divide(root, slope, out=np.zeros(z.size), where=slope != 0)
        return value @ transformed_jacobian, factors[:, None] * transformed_jacobian

    def _at(self, residuals: Vector) -> tuple[Vector, ...]:
        with np.errstate(all="ignore"):
            z = np.square(residuals / self.scale, dtype=np.float64)
            values = np.array(self.rho(z), dtype=np.float64)
        if values.shape != (3, z.size):
            raise ValueError(
                f"loss returned shape {values.shape} for {z.size} residuals, but must return shape "
                f"(3, {z.size}): ρ(z) and its first two derivatives."
            )
        return z, *values

    def _series(self, residuals: Vector) -> tuple[Vector, Vector, Vector]:
        """s and its first two derivatives. A constant in ρ is left out."""
        z, rho, first, second = self._at(residuals)
        rise = rho if self.rho in NAMED.values() else rho - self._at(np.zeros(z.size))[1]
        with np.errstate(all="ignore"):
            ratio = np.sqrt(np.where(z < SMALL_SQUARE, first - z * second / 2, rise / z))
            value, slope = residuals * ratio, np.where(ratio != 0, first / ratio, 0.0)
            return value, slope, np.where(value != 0, (first + 2 * z * second - slope**2) / value, 0.0)
