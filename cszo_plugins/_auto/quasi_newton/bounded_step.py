"""The quasi-Newton step when the only constraints are bounds."""

import math

import numpy as np

from ..._common.arrays import DENSE_LIMIT, Mask, Vector
from ..._problem.settings import Bounds
from ..._qp.least_distance import least_distance
from ..direction import SearchDirection, held_by_bounds
from .factored_bfgs import FactoredBFGS, Hessian


def bounded_direction(
    hessian: Hessian, x: Vector, gradient: Vector, bounds: Bounds | None
) -> SearchDirection:
    if bounds is None:
        step, in_frame = hessian.newton_step(gradient, None)
        return SearchDirection(step, float(gradient @ step), math.inf, np.array([1.0]), None, in_frame)
    free = ~held_by_bounds(x, gradient, bounds)
    step, in_frame = hessian.newton_step(gradient, free)
    below, above = bounds[0] - x, bounds[1] - x
    if ((step < below) | (step > above)).any():
        step, in_frame = _bent_step(hessian, x, gradient, free, step, bounds), None
    gaps = np.where(step < 0, below, above)
    limit = np.divide(gaps, step, out=np.full(x.size, np.inf), where=step != 0).min()
    return SearchDirection(step, float(gradient @ step), float(limit), np.array([1.0]), None, in_frame)


def _bent_step(
    hessian: Hessian, x: Vector, gradient: Vector, free: Mask, step: Vector, bounds: Bounds
) -> Vector:
    """The model's minimiser in the box or, where that is too dear to find, a cheap descent step."""
    below, above = bounds[0] - x, bounds[1] - x
    if x.size <= DENSE_LIMIT:
        rows = FactoredBFGS.of(hessian, ~free).rows[free]
        step = -(rows @ gradient) @ rows
        normals, limits = np.vstack([rows.T, -rows.T]), np.concatenate([above - step, step - below])
        relevant = np.isfinite(limits) & np.tile(free, 2)
        if solution := least_distance(normals[relevant], limits[relevant]):
            active = np.zeros(limits.size, bool)
            active[relevant] = solution[1] > 0
            step = np.where(
                active[: x.size], above, np.where(active[x.size :], below, step + solution[0] @ rows)
            )
    step = np.clip(step, below, above)
    if gradient @ step < 0:
        return step
    return np.clip(-gradient * hessian.spread() ** 2, below, above)
