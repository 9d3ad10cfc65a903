from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Matrix, Vector
from .._common.saved import saved
from .._qp import Factor, Rows, Subproblem, solve_by_faces
from .._qp.quadratic import ROW_ROUNDING
from .base import Domain, opposite_ways
from .box import Box, side_vector

# A projection from afar lands within its own rounding, and each further one gains about 13 digits.
MOST_PROJECTIONS = 25
# From further than this many times the set's size, a point's rounding would hide the set's shape.
FURTHEST = 1e10
# A direction's projection onto a cone that is only the origin stays below this.
CONE_ROUNDING = 1e-8
EMPTY = (
    "The linear constraints and bounds are infeasible: the set that they describe is empty. "
    "Check their signs and limits."
)


@saved("polytope")
@dataclass(frozen=True, init=False, eq=False)
class Polytope(Domain):
    """The points with `lower <= A @ x <= upper` that lie in the box `bounds`.

    `A` is dense or sparse. Each side is a number or one per row: `None` or an infinity leaves it open,
    and equal sides make an equality. An empty set raises a `ValueError`.
    """

    A: Matrix
    upper: Vector
    lower: Vector
    bounds: Box
    _is_curved = False

    def __init__(
        self,
        A: Any,
        upper: ArrayLike | None = None,
        *,
        lower: ArrayLike | None = None,
        bounds: Box | None = None,
    ) -> None:
        matrix = _dense(A)
        if bounds is not None and not isinstance(bounds, Box):
            raise TypeError(f"bounds is {bounds!r}, but must be a Box; try Box(lower, upper).")
        box = bounds or Box()
        if box.lower.size not in (1, matrix.shape[1]):
            raise ValueError(
                f"The bounds have {box.lower.size} entries, but the linear constraints have "
                f"{matrix.shape[1]} columns; give one of each per variable."
            )
        object.__setattr__(self, "A", matrix)
        object.__setattr__(self, "upper", _one_per_row("upper", upper, np.inf, len(matrix)))
        object.__setattr__(self, "lower", _one_per_row("lower", lower, -np.inf, len(matrix)))
        object.__setattr__(self, "bounds", box)
        empty = (self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)
        if empty.any():
            i = int(np.argmax(empty))
            raise ValueError(
                f"Row {i} of the linear constraints must lie in [{self.lower[i]}, {self.upper[i]}], which is "
                "empty; the lower limit must not exceed the upper one. Are they swapped?"
            )
        self._size  # noqa: B018

    def project(self, x: Vector) -> Vector:
        x = np.asarray(x, dtype=np.float64)
        if not np.isfinite(x).all():
            return np.full(x.size, np.nan)
        excess = float(np.abs(x).max()) / (FURTHEST * self._size)
        if excess <= 1:
            return self._nearest(x)
        nearest = self._nearest(x / excess)
        is_open_that_way = np.abs(nearest).max() > np.sqrt(FURTHEST) * self._size
        return self._nearest(x) if is_open_that_way else nearest

    @cached_property
    def _size(self) -> float:
        """Roughly how far the faces are from the origin. Finding a point proves that the set is not empty."""
        norms = np.linalg.norm(self.A, axis=1)
        norms[norms == 0] = np.inf
        sides = [np.nan_to_num(side, posinf=0, neginf=0) / norms for side in (self.lower, self.upper)]
        sizes = np.abs(
            np.hstack(
                [*sides, self.bounds.lower, self.bounds.upper, self._nearest(np.zeros(self.A.shape[1]))]
            )
        )
        return float(sizes[sizes < np.inf].max()) or 1.0

    def _nearest(self, x: Vector) -> Vector:
        lower, upper = self._limits(x.size)
        rows, nearest = self._rows(x.size), np.clip(x, lower, upper)
        origin = np.zeros(x.size)
        for _ in range(MOST_PROJECTIONS):
            if rows.hold_at(nearest):
                break
            problem = Subproblem(origin - x, rows.seen_from(origin), lower - origin, upper - origin)
            found = solve_by_faces(problem, Factor(np.ones(x.size)))
            if found is None:
                # Columns of very unlike sizes make faces seem parallel. A point of the set will have to do.
                columns = np.linalg.norm(self.A, axis=0)
                lengths = 1 / np.where(columns > 0, columns, 1.0)
                found = solve_by_faces(replace(problem, gradient=(origin - x) / lengths**2), Factor(lengths))
            if found is None and not origin.any():
                raise ValueError(EMPTY)
            if found is None:
                break
            nearest = np.clip(origin + found.step, lower, upper)
            if np.array_equal(nearest, origin):
                break
            # Further passes solve for the correction, which is as accurate as it is small.
            x = origin = nearest
        return nearest

    def _limits(self, n: int) -> tuple[Vector, Vector]:
        if self.A.shape[1] != n:
            raise ValueError(
                f"The linear constraints have {self.A.shape[1]} columns, but x0 has {n} entries; give one "
                "column per variable."
            )
        return self._tight_bounds

    def _is_bounded(self, n: int, flat: Domain | None = None) -> bool:
        """It is if the cone of the directions in which it goes on for ever is only the origin."""
        box = Box(*self._limits(n))
        if box._is_bounded(n):
            return True
        lower, upper, least, most = (
            np.where(np.isfinite(side), 0.0, side) for side in (self.lower, self.upper, box.lower, box.upper)
        )
        # Unit columns keep the answer free of the variables' units.
        columns = np.linalg.norm(self.A, axis=0)
        cone = Polytope(
            self.A / np.where(columns > 0, columns, 1.0), upper, lower=lower, bounds=Box(least, most)
        )
        return all(np.abs(cone.project(way)).max() < CONE_ROUNDING for way in opposite_ways(n))

    @cached_property
    def _tight_bounds(self) -> tuple[Vector, Vector]:
        """With the rows on one variable, which are then kept exactly and by every call."""
        least, most = (side.copy() for side in self.bounds._limits(self.A.shape[1]))
        rows, variables = np.nonzero(self.A * (np.count_nonzero(self.A, axis=1) == 1)[:, None])
        ends = np.sort(np.array([self.lower[rows], self.upper[rows]]) / self.A[rows, variables], axis=0) + 0.0
        np.maximum.at(least, variables, ends[0])
        np.minimum.at(most, variables, ends[1])
        if (least - most > ROW_ROUNDING * np.abs(most)).any():
            raise ValueError(EMPTY)
        return np.minimum(least, most), most

    def _rows(self, n: int) -> Rows:
        return Rows(self.A, self.lower, self.upper, np.zeros(len(self.A)))


def as_dense(array: Any) -> np.ndarray:
    return np.asarray(array.toarray() if hasattr(array, "toarray") else array)


def _dense(given: Any) -> Matrix:
    message = (
        f"A is {given!r}, but must be a matrix of finite real numbers, with a row per constraint; "
        "try [[1.0, 2.0]]."
    )
    try:
        array = np.atleast_2d(as_dense(given))
        matrix = array.real.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(message) from error
    if np.iscomplexobj(array) or matrix.ndim != 2 or not matrix.shape[1] or not np.isfinite(matrix).all():
        raise ValueError(message)
    return matrix


def _one_per_row(name: str, side: ArrayLike | None, open_end: float, count: int) -> Vector:
    values = side_vector(name, side, open_end)
    if values.size not in (1, count):
        raise ValueError(
            f"There are {values.size} {name} limits, but A has {count} rows; give one per row, or a single "
            "number for all."
        )
    return np.broadcast_to(values, count).copy()
