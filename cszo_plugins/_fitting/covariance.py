import numpy as np

from .._common.arrays import EPS, Mask, Matrix

# Columns from finite differences that are dependent to this share cannot be told from dependent ones.
COLUMN_ERROR = 1e-9
# Unit columns whose products have no smaller eigenvalue lose at most 4 digits by skipping the QR factors.
WELL_CONDITIONED = 1e-4


def parameter_covariance(
    jacobian: Matrix, sum_of_squares: float, is_free: Mask, *, is_absolute: bool, is_exact: bool
) -> Matrix | None:
    """(JᵀJ)⁻¹, times the residuals' variance unless their weights are absolute; None if there is none."""
    columns = jacobian if is_free.all() else jacobian[:, is_free]
    with np.errstate(all="ignore"):
        products = columns.T @ columns
    (m, n), lengths = columns.shape, np.sqrt(products.diagonal())
    if m < n + (not is_absolute) or not (np.isfinite(lengths).all() and lengths.all()):
        return None
    # Unit columns keep the test of rank free of the parameters' units.
    _, squares, right = np.linalg.svd(products / lengths / lengths[:, None])
    values = np.sqrt(squares)
    if (squares < WELL_CONDITIONED).any():
        _, values, right = np.linalg.svd(np.linalg.qr(columns / lengths, mode="r"))
    if (values <= (EPS * m if is_exact else COLUMN_ERROR)).any():
        return None
    factor = right / values[:, None] / lengths
    covariance = np.zeros((is_free.size, is_free.size))
    covariance[np.ix_(is_free, is_free)] = factor.T @ factor
    return covariance if is_absolute else covariance * (sum_of_squares / (m - n))
