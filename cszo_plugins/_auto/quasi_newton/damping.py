"""Limits on how flat the model may become under constraints, where the Lagrangian is often linear."""

import numpy as np

from ..._common.arrays import Mask, Matrix, Vector
from ..direction import ActiveSet
from .difference_interval import natural_radii

# A row's curvature falls to no less than this share in a sweep that gives little to go by.
DAMPING = 0.2
# A slope that constraints hold in balance still counts by this share, so that steps stay finite.
LEAST_UNBALANCED = 1e-4


def unbalanced_slopes(slopes: Matrix, weights: Vector, domain_slopes: Vector) -> Vector:
    """The sizes of the slopes that the constraints leave for the model to resist."""
    return np.maximum(np.abs(slopes @ weights + domain_slopes), LEAST_UNBALANCED * np.abs(slopes[:, 0]))


def damped(
    curvatures: Vector,
    rows: Matrix,
    is_measured: Mask,
    active: ActiveSet,
    size: Vector,
    concave_step: Vector | None,
    change: Vector,
) -> Vector:
    """Amend the factors that a frame's rows are about to be rescaled by."""
    if concave_step is not None:
        # The update skips such a step, and a constraint may forbid the longer one that would make up for it.
        seen = np.abs(rows @ change * (rows @ concave_step) / (concave_step @ concave_step))
        curvatures = np.where(is_measured, curvatures, np.fmax(seen, DAMPING))
    least = active.least_curvature / natural_radii(rows, size) ** 2
    return np.maximum(curvatures, np.maximum(least, DAMPING if active.objective_share < 1 else 0.0))
