"""Another origin, other units or another order change neither the answer nor the verdict."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize, rosen

from cszo_scipy import cszo, curve_fit, least_squares

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

both_oracles = pytest.mark.parametrize("oracle", ["auto", "real"])

TIMES = np.linspace(0.1, 5, 40)
CURVES = [
    (lambda p: p[0] * np.exp(-p[1] * TIMES) + p[2], [3, 1, 0.5]),
    (lambda p: p[0] * np.exp(-0.5 * ((TIMES - p[1]) / p[2]) ** 2) + p[3], [4, 2.5, 0.7, 1]),
    (lambda p: p[0] / (1 + np.exp(-p[1] * (TIMES - p[2]))), [5, 2, 2.5]),
    (lambda p: p[0] * TIMES ** p[1], [2, 0.6]),
]


def solve(objective, x0, constraints=(), **options):
    return minimize(objective, x0, method=cszo, constraints=constraints, options=options)


@pytest.mark.slow
@settings(max_examples=120, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 10**6),
    curve=st.sampled_from(CURVES),
    origins=st.lists(st.sampled_from([0, 0, 1e2, -1e4, 1e6, -1e8]), min_size=4, max_size=4),
    powers=st.lists(st.integers(-6, 6), min_size=4, max_size=4),
    as_fit=st.booleans(),
    oracle=st.sampled_from(["auto", "real"]),
)
def test_a_restated_fit_has_the_same_answer_and_verdict(seed, curve, origins, powers, as_fit, oracle):
    rng, (model, typical) = np.random.default_rng(seed), curve
    n, truth = len(typical), typical * rng.uniform(0.8, 1.25, len(typical))
    data = model(truth) + rng.normal(0, 0.02, TIMES.size)
    start = truth * rng.uniform(0.8, 1.2, n)

    def solved(origin, units, order):
        def parameters(x):
            return x[np.argsort(order)] / units - origin

        def residuals(x):
            return model(parameters(x)) - data

        x0 = ((start + origin) * units)[order]
        if as_fit:
            result = least_squares(residuals, x0, oracle=oracle)
        else:
            result = solve(lambda x: np.sum(residuals(x) ** 2), x0, oracle=oracle)
        return result, parameters(result.x)

    plain, expected = solved(0.0, 1.0, np.arange(n))
    restated, found = solved(np.array(origins[:n]), 10.0 ** np.array(powers[:n]), rng.permutation(n))
    assert plain.reason == restated.reason == "CONVERGED"
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def shifted_bowl(seed):
    """A bowl that is no quadratic, in variables with random origins and units, and its start."""
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 6)
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0] * rng.uniform(0.5, 2, n)
    units, origins = 10 ** rng.uniform(-6, 6, n), 10 ** rng.uniform(2, 9, n) * (rng.random(n) < 0.5)

    def bowl(x):
        z = turn @ (x / units - origins)
        return np.sum(np.sqrt(1 + z * z) - 1 if seed % 2 else np.exp(z) - z - 1)

    return bowl, (origins + rng.normal(size=n)) * units


@pytest.mark.parametrize(("oracle", "most"), [("auto", 60), ("real", 110)])
def test_a_distant_origin_costs_few_calls(oracle, most):
    results = [solve(*shifted_bowl(seed), oracle=oracle) for seed in range(20)]
    assert all(result.success and result.fun < 1e-8 for result in results)
    assert np.median([result.nfev for result in results]) <= most


@both_oracles
def test_times_keep_their_distance_under_constraints(oracle):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        origin, wanted = 10 ** rng.uniform(5, 9), rng.uniform(-0.4, 0.4)
        result = solve(
            lambda x, o=origin, w=wanted: np.sum(np.cosh(x - o - w)),
            origin + rng.normal(size=2),
            {"type": "ineq", "fun": lambda x: x[1] - x[0] - 1},
            oracle=oracle,
        )
        assert result.success
        np.testing.assert_allclose(result.x - origin, wanted + np.array([-0.5, 0.5]), atol=1e-4)


@both_oracles
@pytest.mark.parametrize(
    ("degree", "origin", "spacing"), [(1, 1.6e9, 300), (1, 2459000.5, 1 / 24), (2, 2000, 1), (3, 2000, 1)]
)
def test_a_polynomial_in_timestamps_days_or_years(degree, origin, spacing, oracle):
    k = np.arange(12.0)
    times, data = origin + spacing * k, 15 + 0.3 * k + 0.05 * np.sin(5 * k)
    fitted, _ = curve_fit(lambda t, *p: np.polyval(p, t), times, data, np.ones(degree + 1), oracle=oracle)
    np.testing.assert_allclose(
        np.polyval(fitted, times), np.polyval(np.polyfit(k, data, degree), k), atol=1e-4
    )


@both_oracles
def test_a_peak_at_a_timestamp_is_the_peak_at_zero_shifted(oracle):
    def peak(t, height, centre, width, base):
        return height * np.exp(-0.5 * ((t - centre) / width) ** 2) + base

    u = np.linspace(-100, 100, 61)
    data = peak(u, 7, 4, 20, 1) + 0.05 * np.sin(u * u)
    near, far = (
        curve_fit(peak, u + origin, data, [6, origin, 25, 0.5], full_output=True, oracle=oracle)
        for origin in (0, 1.6e9)
    )
    np.testing.assert_allclose(far[0] - [0, 1.6e9, 0, 0], near[0], atol=1e-5)
    np.testing.assert_allclose(np.diag(far[1]), np.diag(near[1]), rtol=1e-3)
    assert far[2]["nfev"] <= near[2]["nfev"] + 30


def test_real_differences_find_the_valley_at_the_foot_of_a_steep_wall():
    k = np.arange(12.0)
    for seed in range(10):
        rng = np.random.default_rng(seed)
        times, data = 10 ** rng.uniform(4.5, 5.8) + k, 15 + 0.3 * k + rng.normal(0, 0.05, 12)
        result = solve(lambda p, t=times, y=data: np.sum((p[0] * t + p[1] - y) ** 2), [1, 1], oracle="real")
        assert result.x[0] == pytest.approx(np.polyfit(k, data, 1)[0], rel=1e-3)


@both_oracles
def test_a_warm_start_at_a_minimum_of_zero_is_not_taken_for_a_distant_origin(oracle):
    calls = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        rows, centre = rng.normal(size=(5, 3)), rng.normal(size=3)
        hessian = rows.T @ rows

        def expanded(x, h=hessian, c=centre):
            return x @ h @ x - 2 * c @ h @ x + c @ h @ c

        result = solve(expanded, centre + rng.normal(size=3) * 10 ** rng.uniform(-10, -2), oracle=oracle)
        assert result.success
        calls.append(result.nfev)
    assert np.median(calls) <= solve(rosen, np.zeros(3), oracle=oracle).nfev


@pytest.mark.parametrize("oracle", ["complex", "real"])
@pytest.mark.parametrize("per_second", [1e3, 1e6, 1e9])
def test_a_line_in_timestamps_of_any_unit_is_fitted_from_the_default_start(per_second, oracle):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        k, spacing = np.arange(rng.integers(10, 80)), per_second * [1, 600, 86400][seed % 3]
        data = 15 + 0.3 * rng.normal() * k + rng.normal(size=k.size)
        times = 1.7e9 * per_second + spacing * k
        fitted, _ = curve_fit(lambda t, a, b: a * t + b, times, data, oracle=oracle, rng=seed)
        assert fitted[0] * spacing == pytest.approx(np.polyfit(k, data, 1)[0], abs=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
@both_oracles
@pytest.mark.parametrize(("degree", "origin"), [(3, 2000), (2, 60_000), (4, 2000)])
def test_rounding_hides_no_term_of_a_polynomial_in_years_or_days(degree, origin, oracle):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        k = np.arange(rng.integers(12, 40))
        data = np.polyval(10 * rng.normal(size=degree + 1), k / k.size) + rng.normal(0, 0.1, k.size)
        times, least = origin + k, np.polyfit(k, data, degree, full=True)[1][0]
        start = np.ones(degree + 1)
        fitted, _ = curve_fit(lambda t, *p: np.polyval(p, t), times, data, start, oracle=oracle, rng=seed)
        assert np.sum((np.polyval(fitted, times) - data) ** 2) <= 1.01 * least


@both_oracles
def test_tiny_data_are_fitted_from_the_default_start(oracle):
    t = np.linspace(0, 3, 30)
    for seed in range(12):
        rng = np.random.default_rng(seed)
        unit, rate = 10 ** rng.uniform(-24, -7), rng.uniform(0.7, 2)
        data = np.exp(-rate * t) + 0.3 + rng.normal(0, 0.01, t.size)
        tiny, plain = (
            curve_fit(lambda t, a, k, c: a * np.exp(-k * t) + c, t, scale * data, oracle=oracle, rng=seed)[0]
            for scale in (unit, 1.0)
        )
        np.testing.assert_allclose(tiny / [unit, 1, unit], plain, rtol=1e-4)
