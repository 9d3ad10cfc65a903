"""Linear programs, redundant constraints and starts that a projection has left at rounding level."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, linprog, minimize

from cszo_plugins import Simplex
from cszo_scipy import cszo, least_squares

both_oracles = pytest.mark.parametrize("oracle", ["auto", "real"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cszo_plugins.ComplexStepWarning")
def test_linear_programs_end_at_their_vertex_and_seldom_fall_back():
    fallbacks = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        matrix, cost = rng.standard_normal((8, 5)), rng.standard_normal(5)
        limits = matrix @ rng.uniform(0, 2, 5) + rng.random(8)
        rows = LinearConstraint(matrix, ub=limits)
        result = minimize(cost.dot, np.ones(5), method=cszo, bounds=[(0, 10)] * 5, constraints=rows)
        assert result.success
        assert result.fun == pytest.approx(linprog(cost, matrix, limits, bounds=(0, 10)).fun, abs=1e-7)
        fallbacks += result.oracle == "real"
    assert fallbacks <= 3


@pytest.mark.parametrize("repeats_a_linear_constraint", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_redundant_constraints_forbid_no_direction_on_real_differences(seed, repeats_a_linear_constraint):
    rng = np.random.default_rng(seed)
    matrix, values, target = rng.standard_normal((2, 5)), rng.standard_normal(2), rng.standard_normal(5)
    sums = np.array([[1, 0], [0, 1], [1, 1], [3, 0]])
    constraints = [{"type": "eq", "fun": lambda x: sums @ matrix @ x - sums @ values}]
    constraints += [LinearConstraint(matrix, values, values)] * repeats_a_linear_constraint
    weights = np.arange(1.0, 6)
    result = minimize(
        lambda x: weights @ (x - target) ** 2,
        np.zeros(5),
        method=cszo,
        constraints=constraints,
        options={"oracle": "real"},
    )
    pulls = np.linalg.solve(matrix / weights @ matrix.T, values - matrix @ target)
    assert result.success and result.x == pytest.approx(target + pulls @ matrix / weights, abs=1e-5)


@both_oracles
def test_a_likelihood_that_is_infinite_on_the_simplexs_faces_ends_inside_it(oracle):
    counts = np.array([2907, 2981, 52, 2997, 2980])
    options = {"domain": Simplex(), "oracle": oracle}
    with np.errstate(divide="ignore", invalid="ignore"):
        result = minimize(lambda x: -counts @ np.log(x), np.full(5, 0.2), method=cszo, options=options)
    assert result.success and result.x == pytest.approx(counts / counts.sum(), rel=1e-5)


@both_oracles
@pytest.mark.parametrize("constraints", [(), LinearConstraint(np.ones(3), ub=50)])
@pytest.mark.parametrize("residue", [1e-12, 1e-16])
def test_a_fit_moves_a_variable_that_starts_at_rounding_level(residue, constraints, oracle):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        matrix, data = rng.standard_normal((6, 3)), rng.standard_normal(6)
        result = least_squares(
            lambda x, a=matrix, b=data: a @ x - b,
            np.roll([0.3, residue, -0.2], seed),
            constraints=constraints,
            oracle=oracle,
        )
        assert result.success and result.x == pytest.approx(np.linalg.lstsq(matrix, data)[0], abs=1e-6)
