"""A dense model of the Hessian, held as a frame of conjugate directions (Powell, 1987)."""

import math
from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Indices, Mask, Matrix, Vector
from ..._common.saved import saved
from .diagonal_lbfgs import DiagonalLBFGS

# Rows that a step uses less than this are left where they are, since their weights are rounding.
NEGLIGIBLE_WEIGHT = 1e-14


@saved("factored-bfgs")
@dataclass(slots=True)
class FactoredBFGS:
    """Directions whose matrix S, one a row, has SᵀS ≈ (∇²f)⁻¹.

    Sweeping along them measures the diagonal of S∇²fSᵀ, which is where the model can be put right one
    direction at a time. A pinned variable, one on a bound, has its own axis as its row, and no other
    row moves it.
    """

    rows: Matrix
    pinned: Mask

    @classmethod
    def of(cls, hessian: "DiagonalLBFGS | FactoredBFGS", pinned: Mask) -> "FactoredBFGS":
        """The dense form of a model, with its latest steps as the leading directions."""
        if isinstance(hessian, FactoredBFGS):
            return hessian
        factor = cls(np.diag(hessian.lengths), np.zeros_like(pinned))
        for step, change in zip(hessian.steps, hessian.changes, strict=True):
            factor.lead_with(step)
            factor.learn(step, change)
        factor.pin(pinned)
        return factor

    def directions(self, which: Indices) -> Matrix:
        return self.rows.take(which, axis=0)

    def gradient(self, slopes: Matrix, which: Indices) -> Matrix:
        """Turn slopes along `directions(which)`, which hold every unpinned row, into gradient entries."""
        return _solve(self.rows if len(which) == len(self.rows) else self.rows[np.ix_(which, which)], slopes)

    def rescale(self, curvatures: Vector, which: Indices) -> None:
        self.rows[slice(None) if len(which) == len(self.rows) else which] /= np.sqrt(curvatures)[:, None]

    def keeps_pins(self, step: Vector) -> bool:
        """Whether a step lies in the span of the free rows."""
        return not np.count_nonzero(self.pinned) or not (self.pinned.all() or step[self.pinned].any())

    def learn(self, step: Vector, change: Vector) -> None:
        """The BFGS update in product form, after `lead_with(step)`: the other rows become conjugate to it."""
        if self.keeps_pins(step):
            product = step @ change
            self.rows -= (self.rows @ change * ~self.pinned)[:, None] * (step / product)
            self.rows[self.pinned.argmin()] = step / math.sqrt(product)

    def newton_step(self, gradient: Vector, free: Mask | None) -> tuple[Vector, Vector]:
        """The model's minimiser over the free variables, and its weights on the rows."""
        weights = self.rows @ -gradient if free is None else self.rows @ np.where(free, -gradient, 0.0) * free
        return weights @ self.rows, weights

    def lead_with(self, step: Vector, weights: Vector | None = None) -> float:
        """Rotate the frame so that its first free row points along a step, and return the step's length.

        A chain of plane rotations moves each earlier step one row down and otherwise leaves it alone.
        That keeps the conjugacy won so far, and gathers the unexplored directions in the last rows.
        """
        if weights is None:
            weights = _solve(self.rows.T, step) * ~self.pinned
        length = math.sqrt(weights @ weights)
        used = (np.abs(weights) > NEGLIGIBLE_WEIGHT * length).nonzero()[0]
        if not used.size:
            return 0.0
        # From the last row that the step uses back to the first free one.
        order: slice | Indices = slice(used[-1], None, -1)
        if np.count_nonzero(self.pinned):
            order = (~self.pinned[: used[-1] + 1]).nonzero()[0][::-1]
        rows, weights = self.rows[order], weights[order] / length
        tails = np.sqrt(np.add.accumulate(weights * weights))
        sums = np.add.accumulate(weights[:, None] * rows)
        sums[:-1] *= (weights[1:] / (tails[1:] * tails[:-1]))[:, None]
        sums[:-1] -= (tails[:-1] / tails[1:])[:, None] * rows[1:]
        sums[-1] = step / length
        self.rows[order] = sums
        return length

    def align(self, normals: Matrix, skip: int = 0) -> None:
        """Turn the free rows, but for the first few, so that only the last ones cross these constraints.

        The rest then measure the curvature along the constraints, which alone sets the step, and which
        is positive at a minimum where the curvature across them need not be.
        """
        free = np.flatnonzero(~self.pinned)[skip:][::-1]
        if 0 < len(normals) < free.size:
            rotation = np.linalg.qr(self.rows[free] @ normals.T, mode="complete")[0]
            self.rows[free] = rotation.T @ self.rows[free]

    def pin(self, pinned: Mask) -> bool:
        """Give newly pinned variables their own axes, and return whether there were any.

        The model stays exact on the face that is left.
        """
        new = (pinned & ~self.pinned).nonzero()[0]
        if new.size:
            before, after = np.flatnonzero(~self.pinned), np.flatnonzero(~pinned)
            rows = self.rows[np.union1d(before, after)]
            lengths = 1 / np.linalg.norm(_solve(self.rows.T, np.eye(len(pinned))[:, new]), axis=0)
            rotation = np.linalg.qr(rows[:, new], mode="complete")[0]
            self.rows[after] = (rotation.T @ rows)[new.size :] * ~pinned
            self.rows[new] = 0.0
            self.rows[new, new] = lengths
        self.pinned = pinned
        return bool(new.size)

    def stretch(self, step: Vector, factor: float) -> None:
        """Lengthen the model's steps in one direction of the free rows."""
        weights = _solve(self.rows.T, step) * ~self.pinned
        if weights @ weights > 0:
            self.rows += np.outer(weights, weights @ self.rows) * ((factor - 1) / (weights @ weights))

    def norm(self, step: Vector) -> float:
        """A step's length in the model's units."""
        return float(np.linalg.norm(_solve(self.rows.T, step)))

    def spread(self) -> Vector:
        """How far each variable moves in a step of unit curvature."""
        return np.sqrt(np.einsum("ij,ij->j", self.rows, self.rows))

    def combine(self, weights: Vector) -> Vector:
        """The sum of the directions with these weights."""
        return weights @ self.rows


Hessian = DiagonalLBFGS | FactoredBFGS


def _solve(matrix: Matrix, right: Matrix) -> Matrix:
    """Solve, with NaN in place of an error where rounding has made the frame singular."""
    try:
        return np.asarray(np.linalg.solve(matrix, right))
    except np.linalg.LinAlgError:
        return np.full(right.shape, np.nan)
