import numpy as np

from .._common.arrays import EPS, Mask, Matrix

# Columns from real differences that are dependent to this share cannot be told from dependent ones.
COLUMN_ERROR = 1e-9


def parameter_covariance(
    jacobian: Matrix, sum_of_squares: float, is_free: Mask, *, is_absolute: bool, is_exact: bool
) -> Matrix | None:
    """(JᵀJ)⁻¹, times the residuals' variance unless their weights are absolute; None if there is none."""
    columns = jacobian[:, is_free]
    (m, n), lengths = columns.shape, np.linalg.norm(columns, axis=0)
    if m < n + (not is_absolute) or not (np.isfinite(lengths).all() and lengths.all()):
        return None
    # Unit columns keep the test of rank free of the parameters' units.
    _, values, right = np.linalg.svd(np.linalg.qr(columns / lengths, mode="r"))
    if (values <= (EPS * m if is_exact else COLUMN_ERROR)).any():
        return None
    factor = right / values[:, None] / lengths
    covariance = np.zeros((is_free.size, is_free.size))
    covariance[np.ix_(is_free, is_free)] = factor.T @ factor
    return covariance if is_absolute else covariance * (sum_of_squares / (m - n))
