"""The quadratic subproblem's answers against the KKT conditions, which are sufficient for it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cszo_plugins._qp import Factor, Rows, Subproblem, solve_by_faces

N, ROWS = 6, 4
seeded = settings(derandomize=True, deadline=None)


def feasible_problem(rng):
    """With one equality, a one-sided row, a repeated row, and some open bounds."""
    inside, matrix = rng.standard_normal(N), rng.standard_normal((ROWS, N))
    matrix[-1] = matrix[-2]
    lower, upper = matrix @ inside - rng.random(ROWS), matrix @ inside + rng.random(ROWS)
    lower[0] = upper[0] = matrix[0] @ inside
    upper[1] = np.inf
    below = np.where(rng.random(N) < 0.7, inside - rng.random(N), -np.inf)
    rows = Rows(matrix, lower, upper, np.full(ROWS, 1e-14))
    return Subproblem(5 * rng.standard_normal(N), rows, below, inside + rng.random(N))


def assert_optimal(problem, hessian, solution):
    step, rows = solution.step, problem.rows
    forces = solution.multipliers @ rows.matrix + solution.pressures
    assert problem.gradient + hessian @ step + forces == pytest.approx(0, abs=1e-7)
    for values, lower, upper, multipliers in [
        (rows.matrix @ step, rows.lower, rows.upper, solution.multipliers),
        (step, problem.below, problem.above, solution.pressures),
    ]:
        assert (lower - 1e-9 <= values).all() and (values <= upper + 1e-9).all()
        held_at = np.select([multipliers > 0, multipliers < 0], [upper, lower], values)
        assert values == pytest.approx(held_at, abs=1e-9)


@seeded
@given(st.integers(0, 10**6))
def test_the_dense_solver_meets_the_kkt_conditions(seed):
    rng = np.random.default_rng(seed)
    problem, frame = feasible_problem(rng), np.eye(N) + 0.3 * np.tril(rng.standard_normal((N, N)), -1)
    assert_optimal(problem, np.linalg.inv(frame.T @ frame), problem.solve(frame))


def test_contradicting_rows_have_no_solution_until_they_are_soft():
    rows = Rows(np.ones((2, 1)), np.array([1.0, -np.inf]), np.array([np.inf, -1.0]), np.zeros(2))
    problem = Subproblem(np.array([-3.0]), rows, np.full(1, -np.inf), np.full(1, np.inf))
    assert problem.solve(np.eye(1)) is None
    # The minimum of -3d + d²/2 + 2(1 - d)² + 2(1 + d)².
    assert replace(problem, softness=np.full(2, 0.5)).solve(np.eye(1)).step == pytest.approx(1 / 3)


@seeded
@given(st.integers(0, 10**6))
def test_the_limited_memory_solver_meets_the_kkt_conditions(seed):
    rng = np.random.default_rng(seed)
    problem, lengths = feasible_problem(rng), rng.uniform(0.5, 2, N)
    assert_optimal(problem, np.diag(lengths**-2), solve_by_faces(problem, Factor(lengths)))
