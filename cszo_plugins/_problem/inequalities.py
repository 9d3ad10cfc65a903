"""Moving a point inside the domain's linear inequalities, by a margin that the user's own rounding keeps."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import EPS, Mask, Matrix, Vector, natural_scale
from .._domains import Domain
from .._qp.least_distance import least_distance

# In units of a row's rounding: the margin that a point must have, and the one that it is given.
# Both lie within the rounding at which the subproblem still takes a point to be on the face.
LEAST_MARGIN = 3.0
MARGIN = 12.0


@dataclass(frozen=True)
class Inequalities:
    """`normals @ x <= limits`, within the bounds. Equalities are left out."""

    normals: Matrix
    limits: Vector
    lower: Vector
    upper: Vector

    @classmethod
    def of(cls, domain: Domain, n: int) -> "Inequalities":
        rows = domain._rows(n)
        # A row on one variable is a bound already.
        rows = rows[(rows.lower < rows.upper) & (np.count_nonzero(rows.matrix, axis=1) > 1)]
        normals, limits = np.vstack([rows.matrix, -rows.matrix]), np.append(rows.upper, -rows.lower)
        lower, upper = domain._limits(n) or (np.full(n, -np.inf), np.full(n, np.inf))
        return cls(normals[limits < np.inf], limits[limits < np.inf], lower, upper)

    def hold_at(self, points: Matrix, margin: float = LEAST_MARGIN) -> Mask:
        return np.asarray((self._gaps(points, margin) >= 0).all(axis=-1))

    def are_missed_by_rounding(self, x: Vector) -> bool:
        return bool(self.hold_at(x, -(MARGIN**2)))

    def entry(self, x: Vector, multiple: int = 1) -> Vector | None:
        """The shortest move w with x + w and x + multiple·w both inside; None if there is no room."""
        sizes = natural_scale(x, self.upper - self.lower) * (self.lower < self.upper)
        if not self.hold_at(x, MARGIN):
            # A variable at zero may be tiny by accident, and must still be able to move.
            sizes = np.maximum(sizes, sizes.max() * EPS**0.5 * (sizes > 0))
        gaps = np.concatenate([self._gaps(x, MARGIN), self.upper - x, x - self.lower])
        normals = np.vstack([self.normals * sizes, np.diag(sizes), -np.diag(sizes)])
        gaps = np.minimum(gaps, gaps / multiple)
        is_near = gaps < np.inf
        found = least_distance(normals[is_near], gaps[is_near])
        return None if found is None else found[0] * sizes

    def moved(self, x: Vector, move: Vector) -> Vector:
        return np.clip(x + move, self.lower, self.upper)

    def inside(self, x: Vector) -> Vector:
        """A point next to x with the margin, or x if it has that or the set has no interior."""
        move = None if self.hold_at(x) else self.entry(x)
        return x if move is None else self.moved(x, move)

    def _gaps(self, points: Matrix, margin: float) -> Matrix:
        rounding = EPS * (np.abs(points) @ np.abs(self.normals.T))
        return np.asarray(self.limits - points @ self.normals.T - margin * rounding)
