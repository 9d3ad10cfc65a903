"""The quadratic program that every constrained step becomes in the model's own coordinates."""

import numpy as np
import scipy

from .._common.arrays import Matrix, Vector

# The dual residual vanishes exactly when the inequalities have no solution.
INCONSISTENT = 1e-14


def row_norms(matrix: Matrix) -> Vector:
    """On a small matrix, `np.linalg.norm` spends most of its time on its arguments."""
    return np.sqrt(np.add.reduce(matrix * matrix, axis=1))


def least_distance(normals: Matrix, limits: Vector) -> tuple[Vector, Vector] | None:
    """Minimise ½|v|² subject to `normals @ v <= limits`; return v and the multipliers, or None.

    This is Lawson and Hanson's reduction to non-negative least squares.
    """
    norms = row_norms(normals)
    norms[norms == 0] = 1.0
    gaps = limits / norms
    size = -gaps.min(initial=0.0)
    if size == 0:
        return np.zeros(normals.shape[1]), np.zeros(len(limits))
    system = -np.concatenate((normals.T / norms, gaps[None] / size))
    if not np.isfinite(system).all():
        return None
    target = np.zeros(len(system))
    target[-1] = 1.0
    try:
        weights = _non_negative_least_squares(system, target)
    except RuntimeError:
        return None
    residual = system @ weights - target
    if -residual[-1] <= INCONSISTENT:
        return None
    stretch = -size / residual[-1]
    return residual[:-1] * stretch, weights * stretch / norms


def _non_negative_least_squares(system: Matrix, target: Vector) -> Vector:
    # The nnls of SciPy 1.15 can miss the minimum if there are fewer rows than columns.
    if scipy.__version__.startswith("1.15.") and (missing := system.shape[1] - len(system)) > 0:
        system, target = np.pad(system, ((0, missing), (0, 0))), np.pad(target, (0, missing))
    return np.asarray(scipy.optimize.nnls(system, target, maxiter=10 * sum(system.shape))[0])
