"""The round that measures the Jacobian.

A complex call can measure two directions: r(x + hu + iδv) ≈ r(x) + h Ju + iδ Jv.
"""

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Matrix, Outputs, Vector, euclidean
from ..._common.saved import saved
from ..._contract.algorithm import Context
from ..._derivatives.room import room
from ..._derivatives.round import ResidualCalls
from .jacobian import Jacobian


@saved("jacobian-sweep")
@dataclass(slots=True)
class JacobianSweep:
    calls: ResidualCalls
    weights: Matrix
    """Each row sums the calls' real parts, less those at x, to one difference."""
    is_sharp: bool
    """Whether it is free of forward differences."""
    is_whole: bool
    """Whether it measures every direction."""

    @classmethod
    def complex_steps(cls, x: Vector, steps: Matrix) -> "JacobianSweep":
        return cls(ResidualCalls(x + 1j * steps), np.zeros((0, len(steps))), True, True)

    @classmethod
    def paired(
        cls, x: Vector, real: Matrix, imaginary: Matrix, is_whole: bool, context: Context
    ) -> "JacobianSweep":
        points = x + 1j * imaginary
        points.real[: len(real)] = _within_bounds(x, _inward(x, real, context), context)
        return cls(ResidualCalls(points), np.eye(len(real), len(points)), False, is_whole)

    @classmethod
    def forward(cls, x: Vector, steps: Matrix, context: Context) -> "JacobianSweep":
        points = _within_bounds(x, _inward(x, steps, context), context)
        return cls(ResidualCalls(points), np.eye(len(steps)), False, True)

    @classmethod
    def central(cls, x: Vector, steps: Matrix, context: Context) -> "JacobianSweep":
        """Beside a bound both calls are on one side, at a half and a whole step."""
        steps = _inward(x, steps, context)
        fits = room(x, steps, context.settings.bounds)[0] >= 1
        points = _within_bounds(x, np.vstack([steps, np.where(fits, -1.0, 0.5)[:, None] * steps]), context)
        weights = np.hstack([np.diag(np.where(fits, 0.5, -1.0)), np.diag(np.where(fits, -0.5, 4.0))])
        return cls(ResidualCalls(points), weights, True, True)

    def largest_bend(self, values: Vector, context: Context) -> float:
        """The length of the residuals' largest second difference, in a sweep of central differences."""
        vectors, count = context.residuals.of_round, len(self.weights)
        here, bends = values[: vectors[0].size], []
        for row in range(count):
            other = vectors[count + row] - here
            is_two_sided = self.weights[row, row] > 0
            bends.append(euclidean(vectors[row] - here + (other if is_two_sided else -2 * other)))
        return max(bends)

    def read(
        self, x: Vector, values: Vector, outputs: Outputs, jacobian: Jacobian, context: Context
    ) -> Matrix:
        """Put the answers into the Jacobian. Return its change for a unit error in each real difference."""
        points, vectors, m = self.calls.locations, context.residuals.of_round, jacobian.m
        is_complex = points.dtype.kind == "c"

        def measured(block: slice) -> Matrix:
            rows = np.array([vectors[call][block] for call in range(len(points))])
            if block.stop > m:
                rows = np.hstack([rows, outputs[:, 1:][:, max(block.start - m, 0) : block.stop - m]])
            differences = self.weights @ (rows.real - values[block])
            return np.concatenate([differences, rows.imag]) if is_complex else differences

        # The offsets are those that are left after rounding.
        directions = self.weights @ (points.real - x)
        both = np.concatenate([directions, points.imag]) if is_complex else directions
        return jacobian.match(both, measured, is_whole=self.is_whole)[: len(directions)]


def _inward(x: Vector, steps: Matrix, context: Context) -> Matrix:
    """Turn the steps that have more room behind, and shorten those that still do not fit."""
    behind, ahead = np.minimum(room(x, steps, context.settings.bounds), 1.0)
    return steps * np.where(ahead >= behind, ahead, -behind)[:, None]


def _within_bounds(x: Vector, steps: Matrix, context: Context) -> Matrix:
    return np.clip(x + steps, *context.settings.bounds or (-np.inf, np.inf))
