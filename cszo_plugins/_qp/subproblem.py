"""A quadratic model under bounds and linear rows, and its form in the model's own coordinates."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._common.arrays import Matrix, Vector
from .least_distance import row_norms
from .quadratic import ROW_ROUNDING, Minimum, Rows, minimize


@dataclass(frozen=True, slots=True)
class Program:
    """Minimise ½|v|² + linear·v under the rows, with `x + v @ frame` in a set that x is in or near."""

    x: Vector
    frame: Matrix
    linear: Vector
    rows: Rows
    bend: Matrix | None = field(default=None, kw_only=True)
    """The part of the model's Hessian, in x's coordinates, that stands for the set's own curvature.

    It is taken out again, since the set itself is at hand.
    """

    @property
    def hessian(self) -> Matrix:
        unit = np.eye(len(self.frame))
        return unit if self.bend is None else unit - self.frame @ self.bend @ self.frame.T


Solver = Callable[[Matrix, Vector, Rows], Minimum | None]
"""Takes a program's frame, linear term and rows."""


@dataclass(slots=True)
class Solution:
    step: Vector
    length: float
    """The step's length in the model's units."""
    multipliers: Vector
    pressures: Vector
    """The bounds' multipliers."""
    force: Vector | None = None
    blur: float = 0.0

    def scaled(self, factor: float) -> "Solution":
        """The same solution, of a problem whose gradient and Hessian are both this many times larger."""
        force = None if self.force is None else self.force * factor
        forces = self.multipliers * factor, self.pressures * factor, force
        return Solution(self.step, self.length * factor**0.5, *forces, self.blur * factor)


@dataclass(frozen=True, slots=True)
class Subproblem:
    """Minimise gradient·d + ½ dᵀHd over `below <= d <= above` and the rows."""

    gradient: Vector
    rows: Rows
    below: Vector
    above: Vector
    softness: Vector | None = None
    """If given, a row may be missed by r at a cost of ½(r / softness)²; 0 keeps it hard."""

    def solve(self, frame: Matrix, solver: Solver | None = None) -> Solution | None:
        """Solve with H⁻¹ = frameᵀ frame. None means that the constraints contradict each other."""
        count, size = len(self.rows), len(frame)
        bounded = np.isfinite(self.below) | np.isfinite(self.above)
        rows = self.softened(self.rows.matrix @ frame.T)
        frame = np.concatenate((frame, np.zeros((rows.matrix.shape[1] - size, frame.shape[1]))))
        below = self.below[bounded]
        rows += Rows(frame.T[bounded], below, self.above[bounded], np.zeros(below.size))
        linear = frame @ self.gradient
        found = minimize(linear, rows) if solver is None else solver(frame, linear, rows)
        if found is None:
            return None
        pressures = np.zeros(self.gradient.size)
        pressures[bounded] = found.multipliers[count:]
        step = found.v @ frame
        rounding = ROW_ROUNDING * np.linalg.norm(found.v) * row_norms(frame.T)
        step = np.where((pressures < 0) | (step - self.below <= rounding), self.below, step)
        step = np.where((pressures > 0) | (self.above - step <= rounding), self.above, step)
        length = float(np.linalg.norm(found.v[:size]))
        return Solution(step, length, found.multipliers[:count], pressures, found.force, found.blur)

    def softened(self, normals: Matrix) -> Rows:
        """The rows with these normals, and one more variable for each soft row to take up what it misses."""
        if self.softness is None:
            return self.rows.with_matrix(normals)
        return self.rows.with_matrix(np.hstack([normals, -np.diag(self.softness)[:, self.softness > 0]]))
