"""The last correction of an answer: onto its active constraints, and to their feasible side."""

import numpy as np

from ..._common.arrays import Matrix, Vector
from ..._contract.algorithm import Context
from ..._derivatives.rounding import rounding_error
from ..direction import SearchDirection, on_bounds
from ..state import Iterate

# An inequality ends inside by ROUNDING_MARGIN·rounding + CORRECTION_MARGIN·correction. The second term covers
# the error of gradients that were measured a step away.
ROUNDING_MARGIN = 4.0
CORRECTION_MARGIN = 1e-3
# A longer correction, as a share of the variables' sizes, comes of gradients that are nearly dependent.
LONGEST_CORRECTION = 1e-2


def restored(
    point: Iterate,
    gradients: Matrix,
    direction: SearchDirection | None,
    sizes: Vector,
    context: Context,
    longest: float = LONGEST_CORRECTION,
) -> Iterate:
    """Make one least-norm Newton step on the constraints. The outputs that come back are predicted."""
    settings, x = context.settings, point.x
    if direction is None or direction.active is None:
        return point
    active = direction.active
    normals, values = gradients[:, 1:].T, point.outputs[1:]
    lower, upper = settings.limits_of(values)
    if settings.domain is not None:
        rows = settings.domain._rows(x.size)
        normals, values = np.vstack([normals, rows.matrix]), np.append(values, rows.matrix @ x)
        lower, upper = np.append(lower, rows.lower), np.append(upper, rows.upper)
    rounding = ROUNDING_MARGIN * rounding_error(values, np.abs(normals) @ np.abs(x))
    is_upper = upper - values < values - lower
    gaps = np.where(is_upper, upper, lower) - values
    inward = np.where(is_upper, -1.0, 1.0) * (lower < upper)
    is_held = np.isfinite(gaps) & ((active.multipliers != 0) | (lower == upper) | (inward * gaps > -rounding))
    is_near = (np.abs(gaps) <= 2 * rounding) & (inward * gaps <= 0)
    if (is_near | ~is_held).all():
        return point
    changes = (gaps + inward * (rounding + CORRECTION_MARGIN * np.abs(gaps)))[is_held]
    scales = sizes * ~on_bounds(x, settings.bounds)
    matrix = normals[is_held] * scales
    if active.boundary_gradient is not None:
        matrix, changes = np.vstack([matrix, active.boundary_gradient * scales]), np.append(changes, 0.0)
    norms = np.linalg.norm(matrix, axis=1)
    norms[norms == 0] = 1.0
    if not np.isfinite(norms @ changes):
        return point
    shares = np.linalg.lstsq(matrix / norms[:, None], changes / norms, rcond=1e-8)[0]
    if np.abs(shares).max() > longest:
        return point
    corrected = settings.project(x + shares * scales)
    return Iterate(corrected, point.outputs + (corrected - x) @ gradients)
