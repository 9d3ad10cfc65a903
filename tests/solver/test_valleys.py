"""Narrow valleys: those that lead to a minimum, and those that lead to infinity."""

import pickle

import numpy as np
import pytest
from scipy.optimize import minimize

from cszo_plugins import Optimizer
from cszo_scipy import cszo

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

both_oracles = pytest.mark.parametrize("oracle", ["auto", "real"])


def solve(objective, x0, bounds=None, callback=None, **options):
    return minimize(objective, x0, method=cszo, bounds=bounds, callback=callback, options=options)


def ring(x):
    return x[0] + 1e6 * (x[0] ** 2 + x[1] ** 2 - 1) ** 2


@pytest.mark.slow
@both_oracles
def test_a_penalty_for_a_circle_is_followed_in_few_calls(oracle):
    starts = [(1.1, 0.1), (0.3, -2.0), (2.0, 2.0), *np.random.default_rng(0).uniform(0, 2, (4, 2))]
    results = [solve(ring, start, oracle=oracle) for start in starts]
    assert all(result.success and result.x == pytest.approx([-1, 0], abs=1e-4) for result in results)
    assert np.median([result.nfev for result in results]) <= 800


@both_oracles
def test_iterates_stay_in_the_valley_and_calls_within_the_bounds(oracle):
    calls, values = [], []

    def f(x):
        calls.append(x.real.copy())
        return ring(x)

    result = solve(f, [1.1, 0.1], [(-0.6, 2), (0, 2)], lambda x: values.append(ring(x)), oracle=oracle)
    assert result.success and result.x == pytest.approx([-0.6, 0.8], abs=1e-5) and result.nfev <= 600
    assert (np.min(calls, axis=0) >= [-0.6, 0]).all()
    assert np.diff(values).max() <= 1e-9


@pytest.mark.parametrize("budget", range(150, 330, 30))
def test_a_budget_that_ends_on_the_valley_s_side_returns_a_point_on_its_floor(budget):
    result = solve(ring, [1.1, 0.1], maxfev=budget)
    assert result.reason == "BUDGET_SPENT" and result.fun == ring(result.x)
    assert result.fun - result.x[0] < 0.1


def test_a_run_is_saved_and_restored_at_any_call_along_a_valley():
    def run(is_interrupted):
        optimizer, points = Optimizer([1.1, 0.1], budget=260, rng=0), []
        while not optimizer.done:
            query = optimizer.ask()
            points.append(query.point)
            optimizer.tell(query, ring(query.point))
            if is_interrupted and len(points) % 7 == 0:
                optimizer = pickle.loads(pickle.dumps(optimizer))
        return np.array(points)

    assert np.array_equal(run(False), run(True))


def banana(x, steepness):
    return steepness * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2 + steepness**0.5 * (x[2] - np.sin(x[0])) ** 2


@pytest.mark.slow
@both_oracles
@pytest.mark.parametrize("failure", [np.inf, 1e12])
@pytest.mark.parametrize("edge", [-0.5, -0.2, 0.7])
def test_a_valley_that_ends_at_a_wall(edge, failure, oracle):
    result = solve(lambda x: failure if x[0].real > edge else banana(x, 1e6), [-1.2, 1, 1], oracle=oracle)
    assert result.reason == "STALLED" and result.nfev <= 2500
    assert result.x[0] == pytest.approx(edge, abs=0.05)


@pytest.mark.slow
@both_oracles
def test_faint_noise_does_not_turn_a_steep_valley_into_a_minimum(oracle):
    successes = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        steepness = 10 ** rng.uniform(5, 7)
        result = solve(
            lambda x, k=steepness, rng=rng: banana(x, k) + rng.normal(0, 1e-9), [-1.2, 1, 1], oracle=oracle
        )
        assert not result.success or result.fun < 1e-3
        successes += result.success
    assert successes >= 5


@pytest.mark.slow
@both_oracles
def test_a_thermistor_fit_from_a_start_a_hundred_times_too_large(oracle):
    t = np.linspace(50, 125, 16)
    data = 0.0056 * np.exp(6181 / (t + 345)) + np.random.default_rng(0).normal(0, 2, t.size)

    def misfit(b):
        return np.sum((b[0] * np.exp(b[1] / (t + b[2])) - data) ** 2)

    starts = [2, 4e5, 25e3] * np.random.default_rng(0).uniform(0.99, 1.01, (7, 3))
    results = [solve(misfit, start, oracle=oracle) for start in starts]
    assert all(result.success and result.fun < 100 for result in results)
    assert np.median([result.nfev for result in results]) <= 2500


@pytest.mark.slow
@both_oracles
def test_variables_of_little_effect_do_not_run_ahead(oracle):
    def chain(x):
        return np.sum((x[:-2] ** 3 - x[1:-1] * x[2:]) ** 2) + np.sum((x[-2:] - x[:2]) ** 2)

    assert solve(chain, np.full(8, 1000.0), oracle=oracle).fun < 1e-8


@pytest.mark.slow
@both_oracles
def test_a_circle_that_grows_into_a_line_is_no_success(oracle):
    outcomes = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        angles = np.linspace(0, 1.5, 12)
        u, v = np.array([np.cos(angles), np.sin(angles)]) + rng.normal(0, 0.01, (2, 12))

        def misfit(p, u=u, v=v):
            return np.sum((np.sqrt((u - p[0]) ** 2 + (v - p[1]) ** 2) - p[2]) ** 2)

        result = solve(misfit, [*rng.normal(0, 3, 2), 4], oracle=oracle)
        assert result.success == (result.fun < 0.01)
        assert result.success or "x[2] are heading to infinity" in result.message
        assert "undefined" not in result.message
        outcomes.append(result.success)
    assert any(outcomes) and not all(outcomes)


@both_oracles
@pytest.mark.parametrize("offset", [0, 1e6])
def test_a_distant_minimum_is_no_asymptote(offset, oracle):
    def f(x):
        return offset + (x[0] / 1e6 - 1) ** 2 + 100 * ((x[0] - x[1]) / 1e6) ** 2

    result = solve(f, [1.0, 2.0], oracle=oracle)
    assert result.success and "infinity" not in result.message
    assert result.x == pytest.approx(1e6, rel=1e-3)


@both_oracles
@pytest.mark.parametrize("seed", range(10))
def test_an_ill_conditioned_quadratic_is_no_plateau(seed, oracle):
    rng = np.random.default_rng(seed)
    rotation, best = np.linalg.qr(rng.normal(size=(6, 6)))[0], rng.normal(size=6)
    hessian = rotation * np.logspace(0, -11.5, 6) @ rotation.T
    result = solve(lambda x: x @ hessian @ (x / 2 - best), 3 * rng.normal(size=6), oracle=oracle)
    assert result.success and "have no measurable effect" not in result.message
    assert result.fun == pytest.approx(-best @ hessian @ best / 2, abs=1e-8)


@pytest.mark.slow
@both_oracles
@pytest.mark.parametrize("degree", [5, 6, 7])
def test_a_polynomial_fit_ends_at_the_floor_of_rounding(degree, oracle):
    t = np.linspace(1, 10, 30)
    powers, data = np.vander(t, degree + 1), 10 * np.sin(t / 2) + np.random.default_rng(0).normal(0, 0.1, 30)
    results = [
        solve(lambda x: np.sum((powers @ x - data) ** 2), np.zeros(degree + 1), oracle=oracle, rng=seed)
        for seed in range(9)
    ]
    assert [result.fun for result in results] == pytest.approx(
        [np.linalg.lstsq(powers, data)[1][0]] * 9, rel=1e-6
    )
    assert sum(result.success for result in results) >= 5
