"""The Levenberg–Marquardt step, by a sparse LU factorisation."""

from contextlib import suppress
from typing import Any

import numpy as np
import scipy

from ..._common.arrays import Mask, Vector

# With columns of unit length, this damping only picks a short step where the Jacobian lacks rank.
LEAST_DAMPING = 1e-14


def damped_step(jacobian: Any, residuals: Vector, scales: Vector, is_free: Mask, damping: float) -> Vector:
    """It minimises ‖r + Jp‖² + damping·‖scales·p‖² in the free variables, and is NaN if that fails."""
    free, step = np.flatnonzero(is_free), np.zeros(scales.size)
    if free.size:
        scaled = (jacobian if is_free.all() else jacobian[:, free]) @ scipy.sparse.diags_array(
            1 / scales[free]
        )
        step[free] = _solved(scaled.tocsc(), residuals, damping) / scales[free]
    return step


def _solved(matrix: Any, residuals: Vector, damping: float) -> Vector:
    m, n = matrix.shape
    if m == n and not damping:
        with suppress(RuntimeError):
            return np.asarray(scipy.sparse.linalg.splu(matrix).solve(-residuals))
    damping = max(damping, LEAST_DAMPING)
    normal = (matrix.T @ matrix + damping * scipy.sparse.eye_array(n)).tocsc()
    with suppress(RuntimeError):
        # It is positive definite, so the diagonal serves as pivots, and a shared parameter causes no fill-in.
        solve = scipy.sparse.linalg.splu(normal, diag_pivot_thresh=0.0, options={"SymmetricMode": True}).solve
        step = solve(-residuals @ matrix)
        # One refinement wins back the digits that the normal equations lose (Björck, 1987).
        return np.asarray(step - solve((residuals + matrix @ step) @ matrix + damping * step))
    return np.full(n, np.nan)
