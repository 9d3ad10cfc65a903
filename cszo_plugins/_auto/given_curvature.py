"""Starting from the inverse Hessian of a similar problem."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from .._common.arrays import DENSE_LIMIT, EPS
from .._contract.algorithm import Context, Progress
from .._contract.record import InverseHessian
from .warm_start import model_of, progress_from

# The matrix counts as symmetric and definite if it misses that by under this share of its diagonal.
ASYMMETRY = 1e-6
# The usual magnitude in the model's norm: above the variables that are near zero, and below a timestamp.
USUAL_QUANTILE = 0.75


def inverse_hessian_of(given: Any, n: int) -> InverseHessian:
    """From an array or a `LinearOperator`. In many variables only its diagonal is kept."""
    error = ValueError(
        f"hess_inv0 is {given!r:.80}, but must be a finite, symmetric, positive definite matrix of shape "
        f"{(n, n)}; pass the hess_inv of an earlier result, or leave it out."
    )
    try:
        matrix = given if hasattr(given, "matvec") else np.asarray(given, float)
    except (TypeError, ValueError):
        raise error from None
    if matrix.shape != (n, n):
        raise error
    if n > DENSE_LIMIT:
        is_array = isinstance(matrix, np.ndarray)
        matrix = np.array(
            matrix.diagonal() if is_array else [(matrix @ np.eye(1, n, j)[0])[j] for j in range(n)]
        )
        if not np.all((matrix > 0) & (matrix < np.inf)):
            raise error
        return InverseHessian(lengths=np.sqrt(matrix))
    matrix = matrix @ np.eye(n)
    # A measured inverse has zeros for a variable that a bound holds.
    if not np.isfinite(matrix).all() or matrix.diagonal().min() < 0 or not matrix.any():
        raise error
    lengths = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), matrix.diagonal().max()))
    scaled = matrix / np.outer(lengths, lengths) + np.diag(matrix.diagonal() == 0)
    variances, axes = np.linalg.eigh(scaled)
    if variances.min() < -ASYMMETRY or np.abs(scaled - scaled.T).max() > ASYMMETRY:
        raise error
    factor = np.sqrt(np.maximum(variances, n * EPS))[:, None] * axes.T * lengths
    return InverseHessian(factor=factor, fixed=np.zeros(n, bool))


def with_curvature(blank: Progress, known: InverseHessian, context: Context) -> Progress:
    """A warm start may be near zero by chance, so the curvature lengthens such a variable, to at most 1."""
    model = model_of(blank)
    spreads = known.lengths if known.factor is None else np.linalg.norm(known.factor, axis=0)
    assert spreads is not None
    alike = np.minimum(spreads * np.quantile(np.abs(model.x) / spreads, USUAL_QUANTILE, method="lower"), 1.0)
    return progress_from(
        replace(model, inverse_hessian=deepcopy(known), scale=np.maximum(model.scale, alike)), 0, context
    )
