"""The directions that bounds and constraints leave free, and how far real steps may go along them."""

import numpy as np

from .._common.arrays import EPS, Indices, Mask, Matrix, Vector
from .._problem.settings import Settings

# Among normals of unit length, a singular value below this marks one that repeats the others.
REPEATED_NORMAL = 1e-7
# A projection that moves a point by less than this share of its step has only rounded it.
ON_FACE = 1e-6
# A step that is halved more often than this would show nothing but rounding.
MOST_STEP_HALVINGS = 10


def within_faces(frame: Matrix, x: Vector, reach: Vector, settings: Settings) -> Matrix:
    """Restrict a frame to the bounds and linear constraints that a move by `reach` would meet."""
    held: Mask = np.zeros(x.size, bool)
    normals = np.zeros((0, x.size))
    if settings.bounds is not None:
        held = np.minimum(x - settings.bounds[0], settings.bounds[1] - x) <= reach
    if settings.domain is not None:
        rows = settings.domain._rows(x.size).seen_from(x)
        normals = rows.matrix[np.minimum(-rows.lower, rows.upper) <= rows.slack + np.abs(rows.matrix) @ reach]
    square = np.asarray(np.linalg.qr(frame, mode="r")) if len(frame) > x.size else frame
    return tangent(square, square @ np.vstack([np.eye(x.size)[held], normals]).T) * ~held


def binding_functions(multipliers: Vector | None, count: int, settings: Settings) -> Indices:
    """The columns among a call's outputs of the constraint functions that hold x in place."""
    if not count:
        return np.zeros(0, np.intp)
    lower, upper = settings.constraint_limits(count)
    pushes = False if multipliers is None else multipliers[:count] != 0
    return 1 + np.flatnonzero((lower == upper) | pushes)


def tangent(frame: Matrix, slopes: Matrix) -> Matrix:
    """The orthonormal combinations of a frame's rows along which each column of slopes is zero."""
    lengths = np.linalg.norm(slopes, axis=0)
    if not lengths.any():
        return frame
    left, values, _ = np.linalg.svd(slopes[:, lengths > 0] / lengths[lengths > 0])
    return left[:, np.count_nonzero(values > REPEATED_NORMAL) :].T @ frame


def shares_that_fit(x: Vector, steps: Matrix, settings: Settings) -> Vector:
    """The share of each step that stays in the domain both ways from x; 0 if no useful one does."""

    def fits(step: Vector) -> bool:
        allowed = 0.0 if settings.domain_is_box else ON_FACE * np.abs(step).max() + EPS * np.abs(x).max()
        return all(np.abs(settings.project(point) - point).max() <= allowed for point in (x + step, x - step))

    if settings.domain is None:
        return np.ones(len(steps))
    shares = 0.5 ** np.arange(MOST_STEP_HALVINGS + 1)
    return np.array([next((share for share in shares if fits(share * step)), 0.0) for step in steps])
