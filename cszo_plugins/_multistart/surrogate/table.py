"""The trials that the model is fitted to, failed ones included. There is a limit to their number."""

from dataclasses import dataclass, field

import numpy as np

from ..._common.arrays import Indices, Mask, Matrix, Vector
from ..._common.saved import saved
from ..space import Space

# A trial's time grows as the square of the rows. With these it stays near that of TPE, which grows with n.
LEAST_CAPACITY = 80
ROWS_PER_PARAMETER = 20
MOST_ROWS = 180
# A full table drops this many rows at once, since finding them takes a while.
DROPPED_ROWS = 12


def _no_rows() -> Matrix:
    return np.empty((0, 0))


@saved("search-table")
@dataclass(slots=True)
class TrialTable:
    points: Matrix = field(default_factory=_no_rows)
    """The values of the parameters, one trial a row."""
    outputs: Matrix = field(default_factory=_no_rows)
    """The objective, which is NaN for a failed trial, and then the constraints."""
    counts: Vector = field(default_factory=lambda: np.empty(0))
    """The calls that each row is the mean of."""
    is_visited: Mask = field(default_factory=lambda: np.empty(0, bool))
    """Whether a local run has been there."""
    slope_points: Matrix = field(default_factory=_no_rows)
    slope_steps: Matrix = field(default_factory=_no_rows)
    """On each parameter's scale."""
    slope_outputs: Matrix = field(default_factory=_no_rows)
    """The objective, and its change along the step."""
    added: int = 0
    """All the rows that there have been, and the exact repeats."""

    @property
    def values(self) -> Vector:
        return self.outputs[:, :1].ravel()

    @property
    def violations(self) -> Vector:
        return np.asarray(np.fmax.reduce(self.outputs[:, 1:], axis=1, initial=0.0))

    @property
    def varies(self) -> bool:
        return bool(
            np.fmax.reduce(self.values, initial=-np.inf) > np.fmin.reduce(self.values, initial=np.inf)
        )

    @property
    def ties(self) -> int:
        """The rows that have the best one's value."""
        return int(np.sum(self.values == self.values[self.best_rows()[:1], None]))

    @property
    def variation(self) -> float:
        """How far a typical value is above the least. The rows along a run's path are not typical."""
        values, has_value = self.values, np.isfinite(self.values)
        if not has_value.any():
            return 0.0
        is_typical = has_value & ~self.is_visited
        middle = np.median(values[is_typical]) if is_typical.sum() > 2 else values[has_value].max()
        return float(middle - values[has_value].min() or np.ptp(values[has_value]))

    def add(
        self, point: Vector, outputs: Vector, space: Space, *, radius: float, is_mean: bool, is_visited: bool
    ) -> None:
        """A row within `radius` typical moves takes the call in: as a mean, or if it is better."""
        self.points, self.outputs = widened(self.points, space.size), widened(self.outputs, outputs.size)
        point, outputs = space.padded(point), widened(outputs[None], self.outputs.shape[1])[0]
        is_alike = np.isnan(self.values) == np.isnan(outputs[0])
        near = np.flatnonzero(is_alike & (self._gaps(point, space) <= radius))
        if near.size:
            self._merge(int(near[-1]), point, outputs, is_mean)
            self.is_visited[near[-1]] |= radius > 0
            self.added += not radius
            return
        self.points, self.outputs = np.vstack([self.points, point]), np.vstack([self.outputs, outputs])
        self.counts, self.is_visited = np.append(self.counts, 1.0), np.append(self.is_visited, is_visited)
        self.added += 1
        if self.counts.size > min(LEAST_CAPACITY + ROWS_PER_PARAMETER * space.size, MOST_ROWS):
            self._thin(space)

    def add_slope(self, point: Vector, step: Vector, value: float, change: float) -> None:
        self.slope_points = np.vstack([widened(self.slope_points, point.size), point])
        self.slope_steps = np.vstack([widened(self.slope_steps, step.size), step])
        self.slope_outputs = np.vstack([widened(self.slope_outputs, 2), [value, change]])

    def holds(self, point: Vector, space: Space) -> bool:
        """Whether a row agrees with the point in every parameter that the row uses."""
        rows = widened(self.points, space.size)
        return bool(((rows == point) | np.isnan(rows)).all(axis=1).any())

    def best_rows(self) -> Indices:
        """The rows with a value: the feasible ones first, and the lowest first."""
        order = np.lexsort((self.values, self.violations))
        return order[np.isfinite(self.values[order])]

    def new_basin(self, space: Space) -> int | None:
        """The best row that no run has visited and that is better than all its nearest rows.

        This is topographical global optimization (Törn and Viitanen, 1994).
        """
        rows = self.best_rows()
        distances = self._distances(space)[np.ix_(rows, rows)]
        nearest = np.argsort(distances, axis=1, kind="stable")[:, : space.size + 1]
        is_lowest = (self.values[rows][nearest] > self.values[rows, None]).all(axis=1)
        starts = rows[is_lowest & ~self.is_visited[rows]]
        return int(starts[0]) if starts.size else None

    def _gaps(self, point: Vector, space: Space) -> Vector:
        """From each row, in typical moves; infinite unless the discrete values are the same."""
        is_same = (self.points == point) | (np.isnan(self.points) & np.isnan(point))
        with np.errstate(divide="ignore", invalid="ignore"):
            gaps = np.abs(space.scaled(self.points) - space.scaled(point)) / space.typical_moves()
        return np.where(is_same, 0.0, np.where(space.step > 0, np.inf, gaps)).max(axis=1, initial=0.0)

    def _merge(self, row: int, point: Vector, outputs: Vector, is_mean: bool) -> None:
        if is_mean:
            self.counts[row] += 1
            self.points[row] += (point - self.points[row]) / self.counts[row]
            self.outputs[row] += (outputs - self.outputs[row]) / self.counts[row]
        elif (np.nan_to_num(outputs[1:]).max(initial=0.0), outputs[0]) < (
            self.violations[row],
            self.values[row],
        ):
            self.points[row], self.outputs[row] = point, outputs

    def _distances(self, space: Space) -> Matrix:
        """Squared, between all rows, and infinite from a row to itself."""
        moves = space.typical_moves()
        points = space.scaled(widened(self.points, space.size)) / np.where(moves > 0, moves, np.inf)
        points = np.nan_to_num(points - np.fmin.reduce(points, axis=0))
        squares = np.sum(points**2, axis=1)
        return squares[:, None] + squares - 2 * points @ points.T + np.diag(np.full(len(points), np.inf))

    def _thin(self, space: Space) -> None:
        """Drop the rows that lie nearest to a newer one, but spare the best and the means of many calls."""
        crowding = np.where(np.tri(self.counts.size, dtype=bool), np.inf, self._distances(space)).min(axis=1)
        crowding = np.maximum(crowding, 0.0) * self.counts**2
        crowding[self.best_rows()[:1]] = np.inf
        kept = np.sort(np.argsort(crowding, kind="stable")[DROPPED_ROWS:])
        self.points, self.outputs = self.points[kept], self.outputs[kept]
        self.counts, self.is_visited = self.counts[kept], self.is_visited[kept]


def widened(rows: Matrix, width: int) -> Matrix:
    """With NaN for the columns that were not yet known."""
    missing = width - rows.shape[1]
    return np.hstack([rows, np.full((len(rows), missing), np.nan)]) if missing > 0 else rows
