"""Redundant constraints, whose gradients the error of finite differences makes look independent."""

import numpy as np

from ..._common.arrays import TINY, Matrix
from ..direction import SearchDirection
from .linearisation import Linearisation

# Unit gradients by differences are off by less than this, and constraints this near their limits may bind.
DIFFERENCE_ERROR = 1e-5


def without_false_rank(local: Linearisation, direction: SearchDirection) -> Matrix | None:
    """The gradients with that error taken out, or None if the step does not rest on it.

    Otherwise each redundant constraint would forbid one more direction, at an immense multiplier.
    """
    rows, count = local.problem.rows, local.count
    if not count or len(rows) < 2 or direction.active is None or direction.is_elastic:
        return None
    normals, multipliers = rows.matrix * local.size, direction.active.multipliers
    norms = np.linalg.norm(normals, axis=1) + TINY
    if np.linalg.norm(multipliers @ normals) >= DIFFERENCE_ERROR**0.5 * np.abs(multipliers) @ norms:
        return None
    is_near = (multipliers != 0) | (np.minimum(-rows.lower, rows.upper) <= DIFFERENCE_ERROR * norms)
    measured, units = np.flatnonzero(is_near[:count]), normals / norms[:, None]
    # The domain's rows are exact, so only what lies outside their span is in doubt.
    exact = units[count:][is_near[count:]]
    doubtful = units[measured] - units[measured] @ np.linalg.pinv(exact) @ exact
    left, values, right = np.linalg.svd(doubtful, full_matrices=False)
    if not (values <= DIFFERENCE_ERROR).any():
        return None
    errors = left * (values * (values <= DIFFERENCE_ERROR)) @ right * norms[measured, None] / local.size
    gradients = local.gradients.copy()
    gradients[:, 1 + measured] -= errors.T
    return gradients
