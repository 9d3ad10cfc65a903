"""How the best continuous values move with the discrete ones, from where past runs ended."""

import numpy as np

from .._common.arrays import Indices, Matrix, Vector
from .space import Space


class Trend:
    """A fit through the best point, linear in ordered values and with one term for each other choice."""

    def __init__(self, best: Vector, ends: list[Vector], space: Space) -> None:
        self._space, self._best = space, space.scaled(space.padded(best))
        self._floats = space.movable(best, discrete=False)
        used = ~np.isnan(self._best)
        # Only ends in the same branch of a conditional space can be compared.
        alike = [end for end in map(space.padded, ends) if np.array_equal(~np.isnan(end), used)]
        self._ends = np.array([space.scaled(end) for end in alike]).reshape(len(alike), space.size)
        discrete = space.movable(best, discrete=True)
        self._varied: Indices = discrete[(self._ends[:, discrete] != self._best[discrete]).any(axis=0)]

    def adjusted(self, values: Vector) -> Vector:
        """Move a neighbour's continuous values to where its own minimum is expected."""
        wanted = self._features(self._space.scaled(values)[None])
        if not wanted.any():
            return values
        shifts = self._ends[:, self._floats] - self._best[self._floats]
        moves = np.zeros(values.size)
        moves[self._floats] = wanted[0] @ np.linalg.pinv(self._features(self._ends)) @ shifts
        moved = values.copy()
        with np.errstate(invalid="ignore"):
            moved[self._floats] = self._space.moved(values, moves / self._space.typical_moves())[self._floats]
        return moved

    def _features(self, points: Matrix) -> Matrix:
        columns = [np.zeros(len(points))]
        for index in self._varied:
            if self._space.unordered[index]:
                others = np.setdiff1d(self._ends[:, index], self._best[index])
                columns.extend((points[:, index] == choice).astype(float) for choice in others)
            else:
                columns.append(points[:, index] - self._best[index])
        return np.transpose(columns)
