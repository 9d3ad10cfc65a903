"""The certificate: a short vector in the convex hull of the near gradients, plus the constraints' normals."""

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import TINY, Matrix, Vector
from ..._common.saved import saved
from ..._problem.settings import Settings
from ..._qp import Rows
from ..._qp.least_distance import _non_negative_least_squares
from ..state import SolverState
from .bundle import NEAR_SHARE, Bundle
from .tolerances import Tolerances

# Gradients that differ by less than this many times NEAR_SHARE·(f's scale) over a size belong to one piece.
ONE_PIECE = 30.0


@saved("hull")
@dataclass(slots=True)
class Hull:
    """The shortest combination, in units of the tolerances."""

    length: float
    gradients: Matrix
    """The cuts' mean, one output a column."""
    residual: Vector
    """Its objective's column, plus the normals."""
    gap: float
    multipliers: Vector
    pieces: Matrix
    """The objective's gradients that have a weight, less their mean."""
    creases: Matrix
    """Orthonormal rows, in the variables' sizes, along all kinks at x and the constraints that hold it."""
    is_degenerate: bool
    """Whether the gradients cancel without those across some of the kinks."""

    @property
    def holds(self) -> bool:
        return self.length <= 1


def shortest_in_hull(
    near: Bundle, force: Vector | None, tolerances: Tolerances, state: SolverState, settings: Settings
) -> Hull | None:
    """None if no cut is near. `force` is the direction in which a curved domain has held the step."""
    x = state.x
    if not len(near):
        return None
    rows, owners = near.tangents(state, settings)
    if settings.bounds is not None:
        rows += Rows.box(settings.bounds[0] - x, settings.bounds[1] - x)
    if force is not None and force.any():
        # Through the nearest point of the boundary, so that the normal and the distance are exact.
        outside = x + NEAR_SHARE / state.relative_length(force) * force
        normal = outside - (edge := settings.project(outside))
        if np.abs(normal).max() > np.abs(outside - x).max() / 2:
            rows += Rows(normal[None], np.array([-np.inf]), np.array([normal @ (edge - x)]), np.zeros(1))
    room = np.maximum(np.concatenate([rows.upper, -rows.lower]) - np.tile(rows.slack, 2), 0.0)
    is_finite, count = np.isfinite(room), len(near)
    vectors = np.vstack([near.slopes, np.vstack([rows.matrix, -rows.matrix])[is_finite]])
    gaps = np.append(np.abs(near.shortfalls(x, state.outputs)[:, 0]), room[is_finite])
    columns = np.c_[vectors / tolerances.slopes, gaps / tolerances.gap]
    # With a last row that asks the cuts' weights to add up to 1, the answer is a multiple of the shortest.
    system = np.c_[columns, np.arange(len(columns)) < count].T
    norms = np.linalg.norm(system, axis=0) + TINY
    try:
        weights = _non_negative_least_squares(system / norms, np.eye(len(system))[-1]) / norms
    except (RuntimeError, ValueError):
        return None
    if not weights[:count].any():
        return None
    weights /= weights[:count].sum()
    forces = np.zeros(room.size)
    forces[is_finite] = weights[count:]
    mean = np.tensordot(weights[:count], near.gradients, 1)
    pieces, is_used = near.slopes - mean[:, 0], weights[:count] > 0
    normals = (vectors * weights[:, None])[count:][weights[count:] > 0]
    touches = is_used | (gaps[:count] <= tolerances.clear_change)
    creases = _along(np.vstack([pieces[touches], normals]), tolerances, state)
    return Hull(
        float(np.abs(weights @ columns).max()),
        mean,
        weights @ vectors,
        float(weights @ gaps),
        owners @ (forces[: len(rows)] - forces[len(rows) :])[: owners.shape[1]],
        pieces[is_used],
        creases,
        len(_along(np.vstack([pieces[is_used], normals]), tolerances, state)) > len(creases),
    )


def _along(across: Matrix, tolerances: Tolerances, state: SolverState) -> Matrix:
    _, lengths, axes = np.linalg.svd(across * state.sizes)
    return np.asarray(axes[np.count_nonzero(lengths > ONE_PIECE * NEAR_SHARE * tolerances.scale) :])
