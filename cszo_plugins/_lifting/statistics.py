"""Spreads and covariances, from squares where NumPy takes squared moduli."""

from typing import Any

import numpy as np

from .elementwise import Rule, join, scaled
from .linalg import Flag, root_sum_squares


def _spread(*, root: bool, skip_nan: bool) -> Rule:
    def rule(
        a: np.ndarray,
        axis: Any = None,
        dtype: Any = None,
        out: Any = None,
        ddof: float = 0,
        keepdims: Flag = False,
        *,
        where: Any = True,
        mean: Any = None,
        correction: float | None = None,
    ) -> np.ndarray:
        counted = np.broadcast_to(where & ~np.isnan(a) if skip_nan else where, a.shape)
        if mean is None:
            mean = np.mean(a, axis, keepdims=True, where=counted)
        deviations = np.where(counted, a - mean, 0)
        freedom = counted.sum(axis, keepdims=keepdims) - (ddof if correction is None else correction)
        weight = 1 / np.where(freedom > 0, freedom, np.nan if skip_nan else 0)
        if root:
            return scaled(root_sum_squares(deviations, axis, keepdims), np.sqrt(weight))
        return scaled(np.sum(deviations**2, axis, keepdims=keepdims), weight)

    return rule


var = _spread(root=False, skip_nan=False)
std = _spread(root=True, skip_nan=False)
nanvar = _spread(root=False, skip_nan=True)
nanstd = _spread(root=True, skip_nan=True)


def cov(
    m: Any, y: Any = None, rowvar: bool = True, *arguments: Any, dtype: Any = None, **options: Any
) -> Any:
    samples = [np.asarray(data) for data in (m, y) if data is not None]
    rows = np.vstack([data if rowvar else data.T for data in samples])
    # Covariance is bilinear, so the real and imaginary parts can go in as separate real variables.
    blocks = np.cov(rows.real, rows.imag, True, *arguments, **options)
    n = len(rows)
    return join(blocks[:n, :n] - blocks[n:, n:], blocks[:n, n:] + blocks[n:, :n]).squeeze()


def corrcoef(x: Any, y: Any = None, rowvar: bool = True, *, dtype: Any = None) -> np.ndarray:
    covariance = np.atleast_2d(cov(x, y, rowvar))
    deviation = np.sqrt(covariance.diagonal())
    return (covariance / deviation[:, None] / deviation).squeeze()
