"""The Jacobian of the residuals and the constraints. It is changed in place, a block at a time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from ..._common.arrays import BLOCK, Matrix, Vector, euclidean
from ..._common.saved import saved


@saved("jacobian")
@dataclass(slots=True)
class Jacobian:
    slopes: Matrix
    """Jᵀ: a row for each variable, and a column for each residual and then each constraint."""
    m: int
    """The number of residuals."""
    scales: Vector
    """Moré's D (1978), in whose norm steps are measured."""

    @property
    def of_residuals(self) -> Matrix:
        return self.slopes[:, : self.m]

    @property
    def of_constraints(self) -> Matrix:
        return self.slopes[:, self.m :]

    def length(self, step: Vector) -> float:
        return euclidean(self.scales * step)

    def match(
        self, directions: Matrix, measured: Callable[[slice], Matrix], *, is_whole: bool = False
    ) -> Matrix:
        """Broyden's least change that gives these slopes along the directions. Return their dual basis.

        The earlier slopes are dropped if the measurement `is_whole`.
        """
        lengths = np.linalg.norm(directions * self.scales, axis=1, keepdims=True)
        units = directions * self.scales / lengths
        duals = (np.linalg.solve(units @ units.T, units) if len(units) > 1 else units) * self.scales / lengths
        for block in self._blocks(self.slopes.shape[1]):
            if is_whole:
                np.matmul(duals.T, measured(block), out=self.slopes[:, block])
                continue
            misfit = measured(block) - directions @ self.slopes[:, block]
            # A product over one term does not reach BLAS, and is several times slower than this.
            self.slopes[:, block] += duals.T * misfit if len(duals) == 1 else duals.T @ misfit
        return np.asarray(duals)

    def departures(self, step: Vector, start: Vector, end: Vector, count: int) -> tuple[float, float]:
        """The lengths of the change in the first `count` values that J predicts, and of the rest."""
        predicted = rest = 0.0
        for block in self._blocks(count):
            linear = step @ self.slopes[:, block]
            bend = end[block] - start[block] - linear
            predicted, rest = predicted + float(linear @ linear), rest + float(bend @ bend)
        return math.sqrt(predicted), math.sqrt(rest)

    def triangle(self, residuals: Vector) -> tuple[Matrix, Vector]:
        """R and Qᵀr of the residuals' J = QR."""
        factor = np.zeros((0, len(self.slopes) + 1))
        for block in self._blocks(self.m):
            # Laid out as LAPACK wants it, which then works in place.
            stack = np.empty((factor.shape[1], len(factor) + block.stop - block.start))
            stack[:, : len(factor)] = factor.T
            stack[:-1, len(factor) :], stack[-1, len(factor) :] = self.slopes[:, block], residuals[block]
            factor = np.triu(scipy.linalg.lapack.dgeqrf(stack.T, overwrite_a=True)[0][: len(stack)])
        return factor[:, :-1], factor[:, -1]

    def _blocks(self, count: int) -> Iterator[slice]:
        width = max(BLOCK // len(self.slopes), 4 * len(self.slopes))
        return (slice(start, min(start + width, count)) for start in range(0, count, width))
