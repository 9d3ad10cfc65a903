"""A Jacobian from one call for each group of columns that share no row (Curtis and others, 1974)."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from .._common.arrays import EPS, Indices, Points, Vector
from .._common.saved import saved
from .._problem.settings import Bounds

# As shares of a variable's size. Only underflow limits a complex step.
GROUP_COMPLEX_STEP = 1e-20
GROUP_FORWARD_STEP = EPS**0.5


@saved("sparsity")
@dataclass(frozen=True, eq=False)
class Sparsity:
    """The entries that may be other than zero, column by column."""

    row_count: int
    rows: Indices
    starts: Indices
    groups: Indices
    """Of each column."""

    @classmethod
    def of(cls, pattern: Any, n: int) -> "Sparsity":
        try:
            matrix = scipy.sparse.csc_array(pattern, dtype=bool, copy=True)
        except (TypeError, ValueError):
            matrix = scipy.sparse.csc_array((0, 0))
        if matrix.shape[1] != n:
            raise ValueError(
                f"jac_sparsity is {pattern!r:.80}, but must be a matrix with a row for each residual and {n} "
                "columns; try scipy.sparse.diags_array or an array of zeros and ones."
            )
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        rows, starts = matrix.indices.astype(np.intp), matrix.indptr.astype(np.intp)
        return cls(
            matrix.shape[0], rows, starts, _greedy_groups(matrix.shape[0], rows.tolist(), starts.tolist())
        )

    @property
    def calls(self) -> int:
        return int(self.groups.max()) + 1

    def steps(self, x: Vector, sizes: Vector, bounds: Bounds | None, *, is_complex: bool) -> Points:
        """For each variable. A real one goes toward the side that has more room."""
        below, above = (np.inf, np.inf) if bounds is None else (x - bounds[0], bounds[1] - x)
        if is_complex:
            return np.asarray(1j * GROUP_COMPLEX_STEP * sizes * (below + above > 0))
        step = np.minimum(GROUP_FORWARD_STEP * sizes, np.maximum(below, above))
        return np.asarray((x + np.where(above >= step, step, -step)) - x)

    def points(self, x: Vector, steps: Points) -> Points:
        return np.asarray(x + steps * (self.groups == np.arange(self.calls)[:, None]))

    def entries(self, results: Points, at_x: Vector, steps: Points) -> Vector:
        """From the residuals of those points, one a row."""
        changes, lengths = (results.imag, steps.imag) if np.iscomplexobj(steps) else (results - at_x, steps)
        columns = np.repeat(np.arange(self.groups.size), np.diff(self.starts))
        return np.asarray(
            changes[self.groups[columns], self.rows] / np.where(lengths, lengths, np.inf)[columns]
        )

    def matrix(self, entries: Vector) -> Any:
        return scipy.sparse.csc_array((entries, self.rows, self.starts), (self.row_count, self.groups.size))


def _greedy_groups(row_count: int, rows: list[int], starts: list[int]) -> Indices:
    """Each column joins the first group that has none of its rows. A row's groups are a number's bits."""
    taken, groups = [0] * row_count, []
    for start, stop in pairwise(starts):
        own, barred = rows[start:stop], 0
        for row in own:
            barred |= taken[row]
        first_free = ~barred & (barred + 1)
        for row in own:
            taken[row] |= first_free
        groups.append(first_free.bit_length() - 1)
    return np.array(groups, np.intp)
