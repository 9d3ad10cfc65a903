"""Minimise ½|v|² + linear·v under linear equalities and inequalities, to rounding accuracy."""

import math
from dataclasses import dataclass

import numpy as np

from .._common.arrays import EPS, Mask, Matrix, Vector
from .least_distance import least_distance, row_norms

# Unit normals that leave less than this outside the others' span are combinations of them.
DEPENDENT = 1e-12
# The rounding of a row's value, beside the sum of its terms' sizes.
ROW_ROUNDING = 32 * EPS
LOOSER = 1e4
# Each pass from a far target gains about 13 digits, so this many span the range of a float.
MOST_PASSES = 25
# Up to this many times as far as the rows, a target still shows which of them bind.
CLEAR_DISTANCE = 1e4


@dataclass(frozen=True, slots=True)
class Rows:
    """The constraints `lower <= matrix @ v <= upper`."""

    matrix: Matrix
    lower: Vector
    upper: Vector
    slack: Vector
    """The error in each row's limits, within which rows do not count as contradicting each other."""

    @classmethod
    def none(cls, n: int) -> "Rows":
        return cls(np.zeros((0, n)), np.zeros(0), np.zeros(0), np.zeros(0))

    @classmethod
    def box(cls, lower: Vector, upper: Vector) -> "Rows":
        return cls(np.eye(lower.size), lower, upper, np.zeros(lower.size))

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, which: Mask | slice) -> "Rows":
        return Rows(self.matrix[which], self.lower[which], self.upper[which], self.slack[which])

    def __add__(self, other: "Rows") -> "Rows":
        return Rows(
            np.concatenate((self.matrix, other.matrix)),
            np.concatenate((self.lower, other.lower)),
            np.concatenate((self.upper, other.upper)),
            np.concatenate((self.slack, other.slack)),
        )

    def with_matrix(self, matrix: Matrix) -> "Rows":
        return Rows(matrix, self.lower, self.upper, self.slack)

    def errors(self, v: Vector) -> Vector:
        return self.slack + ROW_ROUNDING * (np.abs(self.matrix) @ np.abs(v))

    def excess(self, v: Vector) -> Vector:
        """How far each row is above its upper limit, or below its lower one as a negative number."""
        values = self.matrix @ v
        return values - np.minimum(np.maximum(values, self.lower), self.upper)

    def hold_at(self, v: Vector) -> bool:
        return bool((np.abs(self.excess(v)) <= self.errors(v)).all())

    def seen_from(self, v: Vector) -> "Rows":
        """The same constraints on a step from v."""
        values = self.matrix @ v
        return Rows(self.matrix, self.lower - values, self.upper - values, self.errors(v))


@dataclass(slots=True)
class Minimum:
    v: Vector
    multipliers: Vector
    """Positive at an upper limit and negative at a lower one."""
    force: Vector | None = None
    """The multiplier of a curved set: its outward normal at the minimum, in x's coordinates."""
    blur: float = 0.0
    """The error in the least value, where the solver is not exact."""


def minimize(linear: Vector, rows: Rows) -> Minimum | None:
    """Return the minimum, or None if the rows contradict each other."""
    if not (np.isfinite(linear).all() and np.isfinite(rows.matrix).all()):
        return None
    norms = row_norms(rows.matrix)
    norms[norms == 0] = 1.0
    unit = Rows(rows.matrix / norms[:, None], rows.lower / norms, rows.upper / norms, rows.slack / norms)
    found = _from_nearer_target(linear, unit) or _solve(linear, unit)
    if found is None:
        return None
    found.multipliers /= norms
    # A target far from the rows blurs which of them bind, so the answer may need pulling in.
    for _ in range(MOST_PASSES):
        if _holds(unit, found.v):
            return found
        size = float(np.abs(found.v).max(initial=0.0))
        if np.abs(linear).max() <= size:
            break
        linear = -found.v
        closer = _solve(linear, unit)
        if closer is None:
            return None
        found.v = closer.v
    return found if np.abs(unit.excess(found.v) / (unit.slack + size)).max() <= np.sqrt(EPS) else None


def _holds(unit: Rows, v: Vector) -> bool:
    rounding = ROW_ROUNDING * math.sqrt(v.size) * np.abs(v).max(initial=0.0)
    return bool((np.abs(unit.excess(v)) <= unit.slack + rounding).all())


def _from_nearer_target(linear: Vector, unit: Rows) -> Minimum | None:
    """A vertex that is the answer for a distant target stays so as the target recedes."""
    limits = np.abs(np.concatenate((unit.lower, unit.upper)))
    share = CLEAR_DISTANCE * limits[np.isfinite(limits)].max(initial=0.0) / (np.abs(linear).max() or 1.0)
    found = _solve(share * linear, unit) if 0 < share < 1 else None
    if found is None or not _holds(unit, found.v):
        return None
    binding = (found.multipliers != 0) | (unit.lower == unit.upper)
    span = _Span(unit.matrix[binding])
    if np.abs(span.outside(linear[None])).max() > ROW_ROUNDING * linear.size * np.abs(linear).max():
        return None
    found.multipliers[binding] = span.coefficients(-(found.v + linear))
    return found


def _solve(linear: Vector, rows: Rows) -> Minimum | None:
    """Find the binding rows by least distance, then solve on them alone, which avoids cancellation."""
    equal = rows.lower == rows.upper
    span = _Span(rows.matrix[equal])
    v = span.minimizer(linear, rows.lower[equal])
    rounding = rows.slack + ROW_ROUNDING * math.sqrt(v.size) * np.abs(v).max(initial=0.0)
    excess = np.abs(rows.excess(v))
    if excess[equal].max(initial=0.0) > np.linalg.norm(rounding[equal]):
        return None
    binding, limits, side = equal, rows.lower, np.zeros(len(rows))
    if (excess > rounding)[unequal := ~equal].any():
        sides = _binding_sides(rows[unequal], v, span, rounding[unequal])
        if sides is None:
            # Where the rows leave a single point, rounding alone can close the gap.
            sides = _binding_sides(rows[unequal], v, span, LOOSER * rounding[unequal])
        if sides is None:
            return None
        side[unequal] = sides
        binding, limits = equal | (side != 0), np.where(side > 0, rows.upper, rows.lower)
        span = _Span(rows.matrix[binding])
        v = span.minimizer(linear, limits[binding])
    multipliers = np.zeros(len(rows))
    multipliers[binding] = span.coefficients(-(v + linear))
    # Where a row binds only just, rounding can give its multiplier the wrong sign.
    return Minimum(v, np.where(side * multipliers < 0, 0.0, multipliers))


def _binding_sides(rows: Rows, v: Vector, equalities: "_Span", rounding: Vector) -> Vector | None:
    """For each inequality, 1 if it binds at its upper limit, -1 at its lower one, and else 0."""
    values, normals = rows.matrix @ v, equalities.outside(rows.matrix)
    normals[row_norms(normals) <= DEPENDENT] = 0.0
    limits = np.concatenate((rows.upper - values + rounding, values - rows.lower + rounding))
    finite = np.isfinite(limits)
    solution = least_distance(np.concatenate((normals, -normals))[finite], limits[finite])
    if solution is None:
        return None
    forces = np.zeros(limits.size)
    forces[finite] = solution[1]
    return np.sign(forces[: len(rows)] - forces[len(rows) :])


class _Span:
    """The span of some unit normals, which need not be independent."""

    def __init__(self, normals: Matrix) -> None:
        if len(normals) < 2 and normals.any() == len(normals):
            self._inverse, self._basis = np.ones((len(normals),) * 2), normals
            return
        left, sizes, right = np.linalg.svd(normals, full_matrices=False)
        kept = sizes > DEPENDENT
        self._inverse, self._basis = left[:, kept] / sizes[kept], right[kept]

    def outside(self, vectors: Matrix) -> Matrix:
        """The vectors' parts at right angles to the span. A second pass removes the first one's rounding."""
        if len(self._basis) == self._basis.shape[1]:
            return np.zeros(vectors.shape)
        for _ in range(2):
            vectors = vectors - vectors @ self._basis.T @ self._basis
        return vectors

    def minimizer(self, linear: Vector, limits: Vector) -> Vector:
        return limits @ self._inverse @ self._basis - self.outside(linear)

    def coefficients(self, vector: Vector) -> Vector:
        return self._inverse @ (self._basis @ vector)
