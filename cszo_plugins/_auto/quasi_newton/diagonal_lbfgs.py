"""A model of the Hessian in O(n) memory: its measured diagonal, corrected by recent steps."""

from dataclasses import dataclass, field

import numpy as np

from ..._common.arrays import Indices, Mask, Matrix, Vector
from ..._common.saved import saved
from ..._derivatives import Axes

# Steps kept. A sweep costs n calls, beside which even a long memory is cheap.
STEPS_KEPT = 60
# The share of the change in gradient that may go unexplained in a separable objective.
SEPARABLE_SLACK = 0.01


@saved("diagonal-lbfgs")
@dataclass(slots=True)
class DiagonalLBFGS:
    """L-BFGS (Nocedal, 1980) on top of a diagonal that each sweep along the axes measures afresh.

    Treating all variables alike, it solves separable problems by Newton's method and keeps any
    symmetry between blocks of variables, which a rotated frame would break.
    """

    lengths: Vector
    """For each variable, the step along which the curvature is 1."""
    steps: list[Vector] = field(default_factory=list)
    changes: list[Vector] = field(default_factory=list)
    """The change in gradient over each step."""
    diagonal: Vector | None = None
    """As last measured, with its signs; NaN where it was not."""

    def directions(self, which: Indices) -> Axes:
        return Axes(which, self.lengths[which])

    def gradient(self, slopes: Matrix, which: Indices) -> Matrix:
        """Turn slopes along `directions(which)` into the gradient's entries for those variables."""
        return slopes / self.lengths[which, None]

    def rescale(self, curvatures: Vector, which: Indices) -> None:
        self.lengths[which] /= np.sqrt(curvatures)

    def explains(
        self, curvatures: Vector, errors: Vector, which: Indices, step: Vector | None, change: Vector
    ) -> bool:
        """Note a sweep's curvatures, and return whether they alone account for the change over a step.

        If so the objective is separable as far as can be seen, and corrections would only blur the diagonal.
        """
        before, self.diagonal = self.diagonal, np.full(self.lengths.size, np.nan)
        squares = self.lengths[which] ** 2
        self.diagonal[which] = np.where(
            errors < SEPARABLE_SLACK * np.abs(curvatures), curvatures / squares, np.nan
        )
        if step is None or before is None:
            return False
        ends = np.array([before * step, self.diagonal * step])[:, which]
        miss = np.maximum(ends.min(axis=0) - change[which], change[which] - ends.max(axis=0))
        sizes = np.abs(change[which]) * self.lengths[which]
        misses = np.where(np.isnan(miss), sizes, np.maximum(miss, 0.0) * self.lengths[which])
        if not misses @ misses < SEPARABLE_SLACK**2 * (sizes @ sizes):
            return False
        self.steps, self.changes = [], []
        return True

    def learn(self, step: Vector, change: Vector) -> None:
        self.steps = [*self.steps[1 - STEPS_KEPT :], step]
        self.changes = [*self.changes[1 - STEPS_KEPT :], change]

    def newton_step(self, gradient: Vector, free: Mask | None) -> tuple[Vector, None]:
        """The model's minimiser over the free variables, by the two-loop recursion."""
        pairs = []
        if free is not None and free.all():
            free = None
        for step, change in zip(self.steps, self.changes, strict=True):
            if free is not None:
                step, change = step * free, change * free
            if (product := step @ change) > 0:
                pairs.append((step, change, product))
        result = -gradient if free is None else np.where(free, -gradient, 0.0)
        shares = []
        for step, change, product in reversed(pairs):
            shares.append(step @ result / product)
            result -= shares[-1] * change
        result *= self.lengths
        result *= self.lengths
        for (step, change, product), share in zip(pairs, reversed(shares), strict=True):
            result += (share - change @ result / product) * step
        return result, None

    def stretch(self, step: Vector, factor: float) -> None:
        """Lengthen the model's steps in the variables that this one moves."""
        self.lengths = np.where(step != 0, factor * self.lengths, self.lengths)

    def norm(self, step: Vector) -> float:
        """A step's length in the units of the diagonal."""
        return float(np.linalg.norm(step / self.lengths))

    def spread(self) -> Vector:
        """How far each variable moves in a step of unit curvature."""
        return self.lengths

    def combine(self, weights: Vector) -> Vector:
        """The sum of the directions with these weights."""
        return self.lengths * weights
