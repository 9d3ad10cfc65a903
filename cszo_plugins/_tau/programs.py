"""The paper's SDP and DDP: the closest quadratic model from below, subject to P ⪰ τ₀I.

Both minimize Σ(Re f − Re model) + Σ|slope misfit|, in the regression's weights, with Re model ≤ Re f.
The variables are whitened corrections to the regression, so the solver always sees numbers of order one.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from .._common.extras import import_cvxpy
from .model import FittedQuadratic, NoEstimate
from .regression import Regression

# A solve's cost grows like n⁶; beyond this dimension only three directions of the model are left free.
MAX_FULL_DIMENSION = 30
MAX_BASES = 50
# Basis pursuit ends when a new basis gains less than this share of the objective.
_STALL = 1e-3
# Relative to the largest eigenvalue. It lets the next solution leave a face on which P − τ₀I is singular.
_RIDGE = 1e-3
# Q has entries of order one; with this much dominance to spare, the cone did not bind.
_SLACK = 1e-4


@dataclass(frozen=True)
class ProgramSolution:
    coefficients: np.ndarray
    objective: float  # in units of f


def solutions(
    model: FittedQuadratic, fit: Regression, lower: float, program: str, from_identity: bool = False
) -> Iterator[ProgramSolution]:
    """Each program's solution in turn: several for basis pursuit, otherwise one."""
    if model.n > MAX_FULL_DIMENSION:
        yield _solve_restricted(model, fit, lower)
        return
    full = _FullProgram(model, fit, lower)
    if program == "sdp":
        yield full.solve(full.basis(fit.coefficients), full.feasible, _semidefinite)
    else:
        yield from full.pursue(from_identity)


class _Misfit:
    """The objective and the constraints from below, over the models fit.coefficients + span(directions)."""

    def __init__(self, model: FittedQuadratic, fit: Regression, directions: np.ndarray) -> None:
        self._fit = fit
        self._directions = directions
        self._unit = model.unit
        self._residuals = [kind.targets - kind.times(fit.coefficients) for kind in fit.equations]
        self._responses = [kind.times(directions) for kind in fit.equations]

    def minimize(self, feasible: np.ndarray, cone: Callable[[Any], list]) -> ProgramSolution:
        """Solve subject to cone(steps along the directions). A model in the cone sets the steps' scale."""
        cp, fit = import_cvxpy(), self._fit
        distance = scipy.linalg.norm(fit.factor @ (feasible - fit.coefficients))
        scale = max(fit.noise, distance / np.sqrt(len(self._residuals[0])))
        steps = cp.Variable(self._directions.shape[1])
        gaps, *slope_misfits = misfits = [cp.Variable(len(residual)) for residual in self._residuals]
        constraints = [gaps >= 0, *cone(scale * steps)]
        for misfit, residual, response in zip(misfits, self._residuals, self._responses, strict=True):
            constraints.append(misfit == residual / scale - response @ steps)
        problem = cp.Problem(cp.Minimize(cp.sum(gaps) + sum(map(cp.norm1, slope_misfits))), constraints)
        try:
            with warnings.catch_warnings():
                # Clarabel's reduced accuracy, about 1e-4, is ample for a step size.
                warnings.filterwarnings("ignore", message="Solution may be inaccurate")
                problem.solve(solver=cp.CLARABEL)
        except Exception as error:  # whatever went wrong, the run can go on with the lower bound
            raise NoEstimate(f"the solver failed ({error})") from error
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise NoEstimate(f"the solver failed (status {problem.status})")
        return ProgramSolution(
            fit.coefficients + self._directions @ (scale * steps.value),
            float(problem.value * scale * self._unit / fit.equations[0].weights[0]),
        )


class _FullProgram:
    """Every coefficient is free. The cone constrains Q = W(P − τ₀I)Wᵀ, where W⁻ᵀ is the paper's basis U."""

    def __init__(self, model: FittedQuadratic, fit: Regression, lower: float) -> None:
        self._model, self._origin = model, fit.coefficients
        self._bound = model.isotropic(lower)
        directions = scipy.linalg.solve_triangular(fit.factor, np.eye(model.size))
        self._misfit = _Misfit(model, fit, directions)
        self._hessians = np.array([model.hessian(direction) for direction in directions.T])
        least = scipy.linalg.eigvalsh(self._excess(self._origin))[0]
        self.feasible = self._raised(np.full(model.n, -least))
        self._size = scipy.linalg.norm(self._excess(self._origin), 2) or 1.0

    def _excess(self, coefficients: np.ndarray) -> np.ndarray:
        return self._model.hessian(coefficients - self._bound)

    def _raised(self, shortfall: np.ndarray) -> np.ndarray:
        """The regression's model with P's diagonal raised wherever it falls short."""
        coefficients = self._origin.copy()
        coefficients[self._model.curvatures][: self._model.n] += np.maximum(shortfall, 0)
        return coefficients

    def basis(self, coefficients: np.ndarray) -> np.ndarray:
        """W from a square root of P − τ₀I. Unlike Cholesky's, this one keeps Q diagonal despite the ridge."""
        eigenvalues, vectors = scipy.linalg.eigh(self._excess(coefficients))
        return (vectors / np.sqrt(np.maximum(eigenvalues, 0) + _RIDGE * self._size)).T

    def solve(self, basis: np.ndarray, feasible: np.ndarray, cone: Callable[[Any], list]) -> ProgramSolution:
        rows, columns = np.triu_indices(self._model.n)
        constant = (basis @ self._excess(self._origin) @ basis.T)[rows, columns]
        linear = (basis @ self._hessians @ basis.T)[:, rows, columns].T

        def constraints(steps: Any) -> list:
            # Naming Q's upper triangle puts the dense matrix into the problem only once.
            upper = import_cvxpy().Variable(len(rows))
            return [upper == constant + linear @ steps, *cone(_symmetric(upper, self._model.n))]

        return self._misfit.minimize(feasible, constraints)

    def pursue(self, from_identity: bool) -> Iterator[ProgramSolution]:
        """Solve the DDP again and again, each time in the basis of the last solution."""
        if from_identity:
            basis = np.eye(self._model.n) / np.sqrt(self._size)
            feasible = self._raised(-_dominance(self._excess(self._origin)))
        else:
            basis, feasible = self.basis(self._origin), self.feasible
        previous = np.inf
        for _ in range(MAX_BASES):
            solution = self.solve(basis, feasible, _dominant)
            yield solution
            feasible = solution.coefficients
            solves_sdp = _dominance(basis @ self._excess(feasible) @ basis.T).min() > _SLACK
            if solves_sdp or solution.objective >= (1 - _STALL) * previous:
                return
            basis, previous = self.basis(feasible), solution.objective


def _symmetric(upper: Any, n: int) -> Any:
    """The symmetric CVXPY matrix with this upper triangle."""
    rows, columns = np.triu_indices(n)
    position = np.empty((n, n), dtype=int)
    position[rows, columns] = position[columns, rows] = np.arange(len(rows))
    return (scipy.sparse.eye_array(len(rows), format="csr")[position.ravel()] @ upper).reshape(
        (n, n), order="C"
    )


def _semidefinite(matrix: Any) -> list:
    return [matrix >> 0]


def _dominant(matrix: Any) -> list:
    cp = import_cvxpy()
    n = matrix.shape[0]
    off_diagonal = cp.abs(cp.multiply(1 - np.eye(n), matrix))
    return [matrix[np.arange(n), np.arange(n)] >= cp.sum(off_diagonal, axis=1)]


def _dominance(matrix: np.ndarray) -> np.ndarray:
    """By how much each diagonal entry exceeds the rest of its row."""
    diagonal = matrix.diagonal()
    return diagonal + np.abs(diagonal) - np.abs(matrix).sum(axis=1)


def _solve_restricted(model: FittedQuadratic, fit: Regression, lower: float) -> ProgramSolution:
    """The program over P = αP̂ + βI and r, with P̂ from the regression and q following by least squares.

    In P̂'s eigenbasis every such P is diagonal, so the SDP and the DDP are one linear program.
    """
    least = model.flattest(fit.coefficients)[0]
    spanning = np.column_stack(
        [np.eye(model.size, 1), model.isotropic(1), fit.coefficients - model.isotropic(least)]
    )
    affine, curved = slice(1 + model.n), model.curvatures
    coupling = fit.factor[affine, curved] @ spanning[curved, 1:]
    spanning[affine, 1:] = -scipy.linalg.solve_triangular(fit.factor[affine, affine], coupling)
    if not spanning[:, 2].any():  # P̂ is a multiple of I
        spanning[:, 2] = spanning[:, 0]
    lengths = np.array([scipy.linalg.norm(fit.factor @ direction) for direction in spanning.T])

    def cone(steps: Any) -> list:
        rise, stretch = steps[1] / lengths[1], steps[2] / lengths[2]
        return [(least - lower + rise) / max(abs(least), lower) >= 0, stretch >= -1]

    feasible = fit.coefficients + max(lower - least, 0) * spanning[:, 1]
    return _Misfit(model, fit, spanning / lengths).minimize(feasible, cone)
