"""From errors of the data to residuals that are independent and of unit variance."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._common.deferred import deferred

solve_triangular = deferred("scipy.linalg", "solve_triangular")


@dataclass(frozen=True)
class Weights:
    root: NDArray[np.float64]
    """Standard deviations, or the Cholesky factor of a covariance matrix."""

    @classmethod
    def of(cls, sigma: ArrayLike, count: int) -> "Weights":
        given = np.asarray(sigma, dtype=np.float64)
        if given.size == 1 or given.shape == (count,):
            if np.isnan(given).any() or not given.all():
                raise ValueError(
                    "sigma holds 0 or NaN, but must hold standard deviations above 0; use inf for a point "
                    "that is to have no weight."
                )
            return cls(given.reshape(-1))
        if given.shape != (count, count):
            raise ValueError(
                f"sigma has shape {given.shape}, but there are {count} data; give one standard deviation for "
                f"each or for all, or a covariance matrix of shape {(count, count)}."
            )
        try:
            return cls(np.asarray(np.linalg.cholesky(np.asarray_chkfinite(given))))
        except ValueError as error:
            raise ValueError(
                "sigma is a matrix that is not positive definite, but must be the covariance of the data; "
                "for independent errors give a vector of standard deviations."
            ) from error

    def whiten(self, residuals: Any) -> Any:
        """It is linear with real factors, so a complex step passes through."""
        if self.root.ndim == 1:
            return residuals * (1 / self.root)
        if np.iscomplexobj(residuals):
            return self.whiten(residuals.real) + 1j * self.whiten(residuals.imag)
        return solve_triangular(self.root, residuals, lower=True, check_finite=False)
