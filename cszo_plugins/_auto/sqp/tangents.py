"""Directions along the constraints that bind, which is where a saddle's way down must lie."""

import numpy as np

from ..._common.arrays import DENSE_LIMIT, Matrix, Vector
from ..._derivatives import Directions, direction_rows
from ..direction import ActiveSet

# A direction is along a constraint if the cosine of its angle with the normal is below this.
TANGENT_COSINE = 1e-3


def along_constraints(direction: Vector, active: ActiveSet, spread: Vector) -> Vector:
    """Take out what crosses the constraints, where the model may be so flat that it swamps the rest.

    At a vertex nothing is left.
    """
    spread = spread * (direction != 0)
    normals = active.normals * spread
    norms = np.linalg.norm(normals, axis=1)
    crossing = norms > 0
    if not crossing.any():
        return direction
    normals, excess = normals[crossing] / norms[crossing, None], (active.normals @ direction)[crossing]
    correction, _, rank, _ = np.linalg.lstsq(normals, excess / norms[crossing])
    return (direction - spread * correction) * (rank < np.count_nonzero(spread))


def curvatures_along_constraints(
    curvatures: Vector, rows: Directions, active: ActiveSet, boundary_hessian: Matrix | None
) -> Vector:
    """The Lagrangian's curvatures on the rows that keep to the constraints, and 0 on the others."""
    if boundary_hessian is None and (active.boundary_gradient is not None or active.size.size > DENSE_LIMIT):
        return np.zeros_like(curvatures)
    rows = direction_rows(rows, active.size.size)
    lengths = np.linalg.norm(rows / active.size, axis=1)
    widest = TANGENT_COSINE * np.outer(lengths, np.linalg.norm(active.normals * active.size, axis=1))
    is_along = (np.abs(rows @ active.normals.T) <= widest).all(axis=1)
    return (
        curvatures
        if boundary_hessian is None
        else curvatures + np.einsum("ij,ij->i", rows @ boundary_hessian, rows)
    ) * is_along
