"""Reading CVXPY's constraints and running its solver. CVXPY itself is imported on first use."""

import warnings
from typing import Any

import numpy as np

from .._common.extras import import_cvxpy
from .cvxpy_internals import excess_of, sides_of
from .polytope import Polytope, as_dense

# What the conic solver is asked for in turn, and what it can be relied on to reach.
SOLVER_TOLERANCES = 1e-12, 1e-10, 1e-8
ACCURACY = 1e-9


def is_linear(constraint: Any, variable: Any) -> bool:
    kinds = import_cvxpy().constraints
    is_alone = [part is variable for part in constraint.variables()] == [True]
    return (
        is_alone
        and isinstance(constraint, (kinds.Inequality, kinds.Equality))
        and excess_of(constraint).is_affine()
    )


def linear_part(variable: Any, constraints: list[Any]) -> Polytope:
    """The polytope of some linear constraints."""
    n = variable.size
    variable.value = np.zeros(n)
    matrix, upper, is_equality = np.zeros((0, n)), np.zeros(0), np.zeros(0, bool)
    for constraint in constraints:
        gradient = excess_of(constraint).grad[variable]
        slopes = np.reshape(as_dense(gradient), (n, -1)).T
        matrix, upper = (
            np.vstack([matrix, slopes]),
            np.append(upper, -np.ravel(excess_of(constraint).value, order="F")),
        )
        is_equality = np.append(
            is_equality, [isinstance(constraint, import_cvxpy().constraints.Equality)] * len(slopes)
        )
    lower = np.where(is_equality, upper, -np.inf)
    return Polytope(matrix, upper, lower=lower)


def solve(problem: Any, values: dict[str, Any]) -> float | None:
    """Return the relative accuracy reached, or None if there is no solution."""
    cp = import_cvxpy()
    for name, value in values.items():
        problem.param_dict[f"cszo_{name}"].value = value
    for tolerance in SOLVER_TOLERANCES:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                problem.solve(
                    cp.CLARABEL,
                    warm_start=False,
                    tol_gap_abs=tolerance,
                    tol_gap_rel=tolerance,
                    tol_feas=tolerance,
                )
        except cp.SolverError:
            status = None
        else:
            status = problem.status
        if status == cp.OPTIMAL:
            return max(tolerance, ACCURACY / 10)
    return SOLVER_TOLERANCES[-1] if status == cp.OPTIMAL_INACCURATE else None


def is_met(constraint: Any, size: float) -> bool:
    """Within the solver's accuracy, so that projecting its own answers leaves them alone."""
    residual = np.asarray(constraint.residual)
    if (residual <= 0).all() or not np.isfinite(residual).all():
        return bool((residual <= 0).all())
    largest = max(np.abs(side.value).max() for side in sides_of(constraint))
    is_compared_with_zero = any(
        side.is_constant() and not np.any(side.value) for side in sides_of(constraint)
    )
    return bool((residual <= ACCURACY * (size if is_compared_with_zero else largest)).all())
