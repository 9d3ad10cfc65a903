"""The subproblem of a constrained step: the model over the domain, under the constraints' tangents."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._common.arrays import DENSE_LIMIT, Matrix, Vector
from ..._domains import Box, Domain
from ..._problem.settings import Settings
from ..._problem.sizes import VariableSizes
from ..._qp import Factor, Program, Rows, Solution, Subproblem, solve_by_faces
from ..._qp.quadratic import ROW_ROUNDING
from ..._verify.feasibility import allowed_violations
from ..quasi_newton.diagonal_lbfgs import DiagonalLBFGS
from ..quasi_newton.factored_bfgs import Hessian

# A step under FINAL_STEP·sizes may end the run, so the frame's condition must be below WORST_CONDITION.
FINAL_STEP = 1e-6
WORST_CONDITION = 1e12


@dataclass
class Linearisation:
    """The constrained problem as seen from x."""

    hessian: Hessian
    x: Vector
    size: Vector
    outputs: Vector
    gradients: Matrix
    settings: Settings
    variables: VariableSizes
    boundary_hessian: Matrix | None
    """The domain's own curvature, if the model includes it."""

    @cached_property
    def domain(self) -> Domain:
        return self.settings.domain or Box()

    @cached_property
    def count(self) -> int:
        return self.outputs.size - 1

    @property
    def normals(self) -> Matrix:
        return self.gradients[:, 1:].T

    @cached_property
    def limits(self) -> tuple[Vector, Vector]:
        return self.settings.constraint_limits(self.count) if self.count else (np.zeros(0), np.zeros(0))

    @cached_property
    def problem(self) -> Subproblem:
        normals, values = self.normals, self.outputs[1:]
        rounding = ROW_ROUNDING * (np.abs(values) + np.abs(normals) @ np.abs(self.x))
        linearised = Rows(normals, self.limits[0] - values, self.limits[1] - values, rounding)
        flat = self.domain._rows(self.x.size).seen_from(self.x)
        # x is on a face that it misses by rounding; stepping back onto it would swamp the last slopes.
        lower = np.where(flat.lower > -flat.slack, 0.0, flat.lower)
        upper = np.where(flat.upper < flat.slack, 0.0, flat.upper)
        below, above = self.settings.bounds or (-np.inf, np.inf)
        rows = linearised + Rows(flat.matrix, lower, upper, flat.slack)
        return Subproblem(self.gradients[:, 0], rows, below - self.x, above - self.x)

    @cached_property
    def gaps(self) -> Matrix:
        """How far each constraint is within its lower limit (row 0) and its upper one (row 1)."""
        return np.array([self.outputs[1:] - self.limits[0], self.limits[1] - self.outputs[1:]])

    @cached_property
    def violations(self) -> Vector:
        return self.settings.violations(self.outputs)

    @property
    def is_feasible(self) -> bool:
        allowed = allowed_violations(self.x, self.outputs, self.gradients, self.variables, self.settings)
        return bool((self.violations <= allowed).all())

    def relaxed(self) -> Subproblem:
        """The subproblem with its limits moved just far enough that x obeys them."""
        rows = self.problem.rows
        return replace(
            self.problem,
            rows=replace(rows, lower=np.minimum(rows.lower, 0.0), upper=np.maximum(rows.upper, 0.0)),
        )

    @cached_property
    def factor(self) -> Factor | Matrix:
        """The model's inverse Hessian as SᵀS, where S is an operator if a matrix would be too large."""
        hessian = self.hessian
        if not isinstance(hessian, DiagonalLBFGS):
            return hessian.rows
        factor = Factor.of(hessian.lengths, hessian.steps, hessian.changes)
        if self.x.size > DENSE_LIMIT and not self.domain._is_curved:
            return factor
        return np.asarray(np.linalg.qr(factor.slopes(np.eye(self.x.size)).T, mode="r"))

    def solve(self, problem: Subproblem) -> Solution | None:
        if not (np.isfinite(self.gradients).all() and np.isfinite(self.hessian.spread()).all()):
            return None
        if isinstance(self.factor, Factor):
            return solve_by_faces(problem, self.factor)
        if not self.domain._is_curved:
            return problem.solve(self.factor)
        return problem.solve(
            self.factor,
            lambda *parts: self.domain._minimize(Program(self.x, *parts, bend=self.boundary_hessian)),
        )

    def share_of_size(self, solution: Solution) -> float:
        return float((np.abs(solution.step) / self.size).max())

    def is_out_of_reach(self, solution: Solution, trust: float) -> bool:
        """Whether the constraints themselves, and not a flat model, ask for more than this share of size."""
        if self.share_of_size(solution) <= trust:
            return False
        shortest = solve_by_faces(replace(self.problem, gradient=0 * self.x), Factor(self.size))
        return shortest is None or self.share_of_size(shortest) > trust

    def hides_a_direction(self, solution: Solution) -> bool:
        """Whether a step is short because rounding has left the frame's rows dependent."""
        if isinstance(self.hessian, DiagonalLBFGS) or self.share_of_size(solution) > FINAL_STEP:
            return False
        rows = self.hessian.rows / self.hessian.spread()
        return not np.linalg.cond(rows) < WORST_CONDITION

    def slope_sizes(self, gradients: Matrix) -> Vector:
        """The lengths of these gradients, one a row, in the model's units."""
        factor = self.factor
        slopes = factor.slopes(gradients) if isinstance(factor, Factor) else gradients @ factor.T
        return np.linalg.norm(slopes, axis=1)
