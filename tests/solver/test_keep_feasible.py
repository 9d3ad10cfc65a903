"""Answers lie on the feasible side of inequalities, and with keep_feasible so do all calls."""

import math
from functools import partial

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, differential_evolution, minimize

from cszo_scipy import cszo, least_squares

pytestmark = pytest.mark.filterwarnings("ignore::cszo_plugins.ComplexStepWarning")
both_oracles = pytest.mark.parametrize("oracle", ["auto", "real"])


@pytest.mark.parametrize("start", [[0.1, 0.2], [0.3, 0.7], [2.0, 3.0]])
def test_an_objective_that_is_undefined_beyond_the_face(start):
    def f(x):
        return (x[0] - 1) ** 2 + (x[1] - 2) ** 2 + math.pow(1 - x[0] - x[1], 1.5)

    result = minimize(f, start, method=cszo, constraints=LinearConstraint([1, 1], ub=1, keep_feasible=True))

    assert result.success
    assert result.x == pytest.approx([0, 1], abs=1e-6)
    assert result.fun == f(result.x)
    assert result.nfev <= 160


@pytest.mark.slow
@both_oracles
@pytest.mark.parametrize("seed", range(12))
def test_every_call_is_inside_a_random_polytope(seed, oracle):
    rng = np.random.default_rng(seed)
    n = 2 + seed % 4
    units = 10.0 ** rng.integers(-3, 4, n)
    rows, limits = rng.standard_normal((2 * n, n)) / units, rng.uniform(0.1, 1, 2 * n)
    target = 3 * rng.standard_normal(n)

    def f(x):
        return np.cosh((x / units - target) / 2).sum()

    def guarded(x):
        assert all(math.fsum(row * x.real) <= limit for row, limit in zip(rows, limits, strict=True))
        return f(x)

    def solve(objective, **keep):
        constraints = [LinearConstraint(rows, ub=limits, **keep)]
        constraints += [LinearConstraint(1 / units, 0, 0)] * (seed % 3 == 0)
        bounds = list(zip(-units, 2 * units, strict=True))
        options = {"oracle": oracle, "measure_hessian": seed % 2 == 0}
        return minimize(
            objective, 0.01 * units, method=cszo, bounds=bounds, constraints=constraints, options=options
        )

    kept, free = solve(guarded, keep_feasible=True), solve(f)

    assert kept.success
    assert kept.x / units == pytest.approx(free.x / units, abs=1e-5)
    assert kept.nfev <= 4 * free.nfev


@both_oracles
def test_a_fit_keeps_inside(oracle):
    t = np.linspace(0, 4, 20)

    def residuals(p):
        assert p.real[0] + p.real[1] <= 1
        return p[0] * np.exp(-t) + p[1] * np.exp(-p[2] * t) - 0.7 * np.exp(-t) - 0.6 * np.exp(-4 * t)

    constraint = LinearConstraint([1, 1, 0], ub=1, keep_feasible=True)
    result = least_squares(residuals, [0.2, 0.2, 3], constraints=constraint, oracle=oracle)

    assert result.success
    assert result.x[0] + result.x[1] == pytest.approx(1, abs=1e-12)


def test_noisy_calls_keep_inside():
    rng = np.random.default_rng(0)

    def f(x):
        assert x[0] + x[1] <= 1
        return (x[0] - 1) ** 2 + (x[1] - 2) ** 2 + 1e-3 * rng.normal()

    constraint = LinearConstraint([1, 1], ub=1, keep_feasible=True)
    result = minimize(
        f, [0.1, 0.2], method=cszo, constraints=constraint, options={"oracle": "real", "maxfev": 500}
    )

    assert result.x == pytest.approx([0, 1], abs=0.02)


@pytest.mark.slow
@both_oracles
@pytest.mark.parametrize("is_linear", [False, True])
def test_the_answer_is_on_the_feasible_side(is_linear, oracle):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        target, row = rng.uniform(1, 3, 3), rng.uniform(0.1, 1, 3)
        constraint = (
            LinearConstraint(row, ub=0.3) if is_linear else NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
        )

        x = minimize(
            lambda x, target=target: np.sum((x - target) ** 2),
            rng.uniform(-0.5, 0.5, 3),
            method=cszo,
            constraints=constraint,
            options={"oracle": oracle},
        ).x

        assert (constraint.A @ x)[0] <= 0.3 if is_linear else x @ x <= 1


def test_the_polish_of_differential_evolution_keeps_its_success():
    pytest.importorskip("scipy", minversion="1.17")
    disk = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
    for seed in range(6):
        result = differential_evolution(
            lambda x: np.sum((x - [1.3, 2.1]) ** 2),
            [(-2, 2)] * 2,
            constraints=disk,
            tol=0.05,
            polish=partial(minimize, method=cszo),
            rng=seed,
        )
        assert result.success
        assert result.fun == pytest.approx((np.hypot(1.3, 2.1) - 1) ** 2, abs=1e-9)
