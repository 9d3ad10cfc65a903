"""One gradient from calls that share a seed, by finite differences wide enough to span small jumps."""

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import TINY, Mask, Matrix, Outputs, Vector
from ..._problem.settings import Bounds

# A row moves no variable by more than the first share of its size, and some variable by the second.
LONGEST_ROW = 0.2
SHORTEST_ROW = 1e-6
# The first sweep does not trust the model's curvature, and its rows move the variables by this share.
FIRST_ROW = 0.05
# A variable on a bound gets an axis of its own, this much shorter, since the calls must keep off the bound.
PINNED_SHARE = 0.1


def conjugate_rows(hessian: Matrix, sizes: Vector, is_free: Mask, rng: np.random.Generator | None) -> Matrix:
    """With a curvature of 1 each, and turned at random; without a generator, along the model's own axes."""
    rows = np.diag(hessian.diagonal() ** -0.5)
    block, own = np.ix_(is_free, is_free), sizes[is_free]
    curvatures, axes = np.linalg.eigh(hessian[block] * np.outer(own, own))
    conjugate = axes.T * own / np.sqrt(np.maximum(curvatures, 1e-14 * curvatures.max(initial=TINY)))[:, None]
    rows[block] = conjugate if rng is None else np.linalg.qr(rng.standard_normal(axes.shape))[0] @ conjugate
    return rows if rng is None else rows * rng.choice([-1.0, 1.0], (len(rows), 1))


def scaled_rows(rows: Matrix, radius: float | None, sizes: Vector, is_free: Mask) -> Matrix:
    """`radius` is in the model's norm, and None for the first sweep."""
    shares = np.abs(rows / sizes).max(axis=1)
    wanted = FIRST_ROW if radius is None else np.clip(radius * shares, SHORTEST_ROW, LONGEST_ROW)
    return np.asarray(rows * (np.where(is_free, 1.0, PINNED_SHARE) * wanted / shares)[:, None])


def sweep_points(x: Vector, rows: Matrix, bounds: Bounds | None, *, is_central: bool) -> Matrix:
    """The centre comes first. It lies far enough inside the bounds for all the others."""
    moves = np.vstack([np.zeros(x.size), rows, *([-rows] if is_central else [])])
    if bounds is None:
        return x + moves
    centre = np.clip(x, bounds[0] - moves.min(axis=0), bounds[1] - moves.max(axis=0))
    return np.clip(centre + moves, *bounds)


@dataclass(frozen=True)
class SweepReading:
    centre: Vector
    outputs: Vector
    gradients: Matrix
    """One output a column."""
    rows: Matrix
    curvatures: Matrix | None
    """Along each row, if the differences were central."""

    @classmethod
    def of(cls, points: Matrix, outputs: Outputs, count: int, hessian: Matrix) -> "SweepReading":
        """`count` is the number of rows. A forward difference is corrected by the model's curvature."""
        rows, rises = points[1 : count + 1] - points[0], outputs[1:].real - outputs[0].real
        ahead, behind = rises[:count], rises[count:]
        if len(behind):
            slopes, curvatures = (ahead - behind) / 2, ahead + behind
        else:
            slopes, curvatures = ahead, None
            # Along a row that changes nothing there is no curvature to take out.
            slopes[:, 0] -= np.sum(rows @ hessian * rows, axis=1) / 2 * (slopes[:, 0] != 0)
        units = np.abs(rows).max(axis=0) + TINY
        gradients = np.linalg.lstsq(rows / units, slopes, rcond=None)[0] / units[:, None]
        return cls(points[0], outputs[0].real, gradients, rows, curvatures)
