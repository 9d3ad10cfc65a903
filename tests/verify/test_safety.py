"""The checks on objectives without noise: what they catch, cost and say, and how a run ends."""

import math
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import PchipInterpolator
from scipy.linalg import solve as solve_linear
from scipy.optimize import minimize, rosen

from cszo_plugins import Ball, ComplexStepError, Scheduled, Simplex, StronglyConvex
from cszo_scipy import cszo
from tests.safety_helpers import MINIMUM, START, bowl, solve


def with_lost_term(x):
    return bowl(x) + x[1].real


def with_cast(x):
    return bowl(x) + math.cos(x[1])


class TestCost:
    def test_three_calls_at_the_start(self):
        assert solve(bowl, maxiter=0).nfev == 3
        assert solve(bowl, maxiter=0, oracle="real").nfev == 3

    def test_three_calls_at_the_end(self):
        result = solve(bowl)
        assert result.success
        assert [np.isrealobj(point) for point in result.points[-4:]] == [False, True, True, True]
        assert result.nfev == len(result.points)

    def test_a_lost_slope_is_found_in_few_calls(self):
        result = solve(with_lost_term, maxiter=0)
        assert result.oracle == "real"
        assert result.nfev <= 9


class TestCatches:
    @pytest.mark.parametrize(
        "refusing",
        [
            lambda v: PchipInterpolator([0, 1], [v, 2])(0.5),
            lambda v: v.is_integer(),
            lambda v: float(str(v)),
            lambda v: solve_linear([[1 + 1 / (1 + np.exp(2e3 * v))]], [v])[0],
        ],
    )
    def test_an_error_that_only_complex_points_near_the_minimum_raise(self, refusing):
        result = solve(lambda x: bowl(x) + (0 * refusing(x[0]) if bowl(x).real < 0.1 else 0), rng=0)
        assert result.success
        np.testing.assert_allclose(result.x, MINIMUM, rtol=1e-6)

    @pytest.mark.parametrize("lost", [0, 100, 199])
    def test_a_small_lost_term_in_one_variable_of_200(self, lost):
        centre, weights = np.linspace(1, 2, 200), np.logspace(0, 1, 200)
        result = solve(lambda x: weights @ (x - centre) ** 2 + 1e-4 * x[lost].real, np.zeros(200), rng=lost)
        assert result.x[lost] == pytest.approx(centre[lost] - 5e-5 / weights[lost], abs=1e-7)

    @pytest.mark.parametrize("lost", [0, 17, 49])
    def test_one_lost_coordinate_among_many(self, lost):
        def objective(x):
            residuals = x - np.arange(50)
            residuals[lost] = residuals[lost].real
            return residuals @ residuals

        result = solve(objective, np.full(50, 0.5))
        assert result.success
        np.testing.assert_allclose(result.x, np.arange(50), atol=1e-6)

    @pytest.mark.parametrize("weight", [1e-2, 1e-4, 1e-5])
    def test_a_small_lost_term(self, weight):
        result = solve(lambda x: np.sum((x - MINIMUM) ** 2) + weight * x[0].real)
        assert result.success
        assert result.x[0] == pytest.approx(1 - weight / 2, abs=weight / 100)

    def test_a_branch_entered_only_near_the_minimum(self):
        def objective(x):
            return np.sum((x - MINIMUM) ** 2) + ((x[0].real - 0.9) ** 2 if x[0].real > 0.9 else 0)

        result = solve(objective)
        assert result.success
        assert result.x[0] == pytest.approx(0.95)

    def test_a_lost_term_beside_a_huge_offset(self):
        result = solve(lambda x: 1e12 + with_lost_term(x), maxfev=900)
        assert result.x[1] == pytest.approx(1.9, abs=0.01)

    def test_a_lost_slope_that_holds_a_variable_on_its_bound(self):
        result = solve(lambda x: bowl(x) - 20 * x[1].real, bounds=[(0, 5), (2.5, 9), (0, 5)])
        assert result.x[1] == pytest.approx(4)

    def test_a_lost_slope_in_a_constraint(self):
        constraint = {"type": "ineq", "fun": lambda x: 1 - x[0] - x[1].real}
        result = solve(lambda x: np.sum((x - 2) ** 2), [0.0, 0.0], constraints=constraint)
        np.testing.assert_allclose(result.x, 0.5, atol=1e-6)
        assert "Constraint value 0" in result.warnings[0]

    def test_an_objective_that_is_nan_at_every_complex_point(self):
        result = solve(lambda x: np.nan if np.iscomplexobj(x) else bowl(x))
        np.testing.assert_allclose(result.x, MINIMUM, atol=1e-6)

    @pytest.mark.parametrize("x0", [[1.0], [0.0], [1.0, 1.0]])
    def test_an_inflection_is_no_minimum(self, x0):
        assert not solve(lambda x: x[0] ** 3, x0).success

    @pytest.mark.parametrize("oracle", ["auto", "real"])
    def test_a_kink_is_named(self, oracle):
        result = solve(lambda x: bowl(x) + 30 * abs(x[0] + x[1] - 2.5), oracle=oracle)
        assert result.success and result.at_kink
        assert "kink" in result.message

    @pytest.mark.parametrize("algorithm", [StronglyConvex(2), Scheduled(0.005, 1e-3)])
    def test_for_the_papers_algorithms(self, algorithm):
        result = solve(with_lost_term, algorithm=algorithm, domain=Ball(5), maxfev=3000)
        assert result.oracle == "real"
        assert result.x[1] == pytest.approx(1.9, abs=0.05)

    def test_a_lost_term_beside_an_offset_denies_the_papers_algorithms_success(self):
        result = solve(
            lambda x: 1e10 + with_lost_term(x), algorithm=StronglyConvex(2), domain=Ball(5), maxfev=900
        )
        assert result.reason == "BUDGET_SPENT" and "used wrong slopes" in result.message


SOUND = {
    "steep": (lambda x: np.exp(20 * x[0]) + np.exp(-30 * x[0]), [2.0]),
    "badly scaled": (lambda x: rosen(x * [1e8, 1e-8]), [-1.2e-8, 1e8]),
    "huge": (lambda x: 1e200 * bowl(x), START),
    "offset": (lambda x: 1e12 + bowl(x), START),
    "offset variable": (lambda x: (x[0] - 1e6) ** 2 + np.sin(x[0] - 1e6), [1e6 + 3]),
    "cancelling": (lambda x: x[0] ** 2 - 200 * x[0] + 1e4, [1.0]),
    "singular": (lambda x: np.sum((x - MINIMUM) ** 4), START),
    "at its minimum": (bowl, MINIMUM),
    "beside a wall": (lambda x: -np.log(1 - x[0]) - 2 * x[0], [1 - 1e-7]),
    "tiny variance": (lambda x: np.log(x[0]) + 1e-14 / x[0], [1.0]),
    "hinge": (lambda x: np.sum(np.maximum(MINIMUM - x, 0) ** 2) + x @ x, START),
    "unused variable": (lambda x: (x[0] - 1) ** 2, START),
    "constant branch": (lambda x: 1e9 if x[0].real > 1.5 else bowl(x), START),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", SOUND)
def test_no_false_alarm(name, seed):
    result = solve(*SOUND[name], rng=seed)
    assert result.success, result.message
    assert result.oracle == "complex"


@pytest.mark.parametrize(("tolerance", "oracle"), [(1e-3, None), (1e-6, "complex"), (1e-9, "complex")])
def test_an_adaptive_solver_gives_the_answer_to_its_tolerance(tolerance, oracle):
    times = np.linspace(0, 3, 10)

    def swing(p, rtol):
        def rates(t, y):
            return np.array([y[1], -p[0] * np.sin(y[0]) - p[1] * y[1]])

        return solve_ivp(
            rates, (0, 3), np.array([1, 0], p.dtype), t_eval=times, rtol=rtol, atol=rtol / 1e3
        ).y[0]

    data = swing(np.array([2, 0.4]), 1e-12)
    result = solve(lambda p: np.sum((swing(p, tolerance) - data) ** 2), [1.5, 0.6])
    assert result.success
    np.testing.assert_allclose(result.x, [2, 0.4], atol=10 * tolerance)
    assert oracle in (None, result.oracle)


def test_a_slight_fault_at_the_minimum_suggests_a_tighter_tolerance():
    (warning,) = solve(lambda x: bowl(x) + 1e-4 * x[0].real, rng=0).warnings
    assert "adaptive solver" in warning
    assert "adaptive solver" not in solve(lambda x: bowl(x.real) + x[0], rng=0).warnings[0]


class TestFeasibility:
    @pytest.mark.parametrize("noise", [0, 1e-3])
    @pytest.mark.parametrize("objective", [bowl, with_lost_term])
    def test_in_a_corner_with_a_fixed_variable(self, objective, noise):
        lower, upper, rng = np.array([0.3, 1, 0]), np.array([0.8, 1, 2]), np.random.default_rng(0)
        bounds = list(zip(lower, upper, strict=True))
        result = solve(lambda x: objective(x) + noise * rng.normal(), bounds=bounds, maxfev=300)
        points = np.real(result.points)
        assert (points >= lower).all() and (points <= upper).all()
        np.testing.assert_allclose(result.x, upper)

    @pytest.mark.parametrize("domain", [Ball(1), Simplex()])
    def test_on_the_edge_of_a_domain(self, domain):
        rng = np.random.default_rng(0)
        result = solve(lambda x: bowl(x) + 1e-3 * rng.normal(), domain=domain, maxiter=0)
        assert result.nfev > 20
        for point in np.real(result.points):
            np.testing.assert_allclose(domain.project(point), point, atol=1e-12)


class TestTellingTheUser:
    def test_one_warning_with_the_line_and_the_cure(self):
        (warning,) = solve(with_cast).warnings
        assert "finite differences" in warning
        assert "test_safety.py" in warning and "math.cos(x[1])" in warning
        assert "cszo_plugins.analytic" in warning

    def test_the_line_of_a_type_error(self):
        (warning,) = solve(lambda x: bowl(x) + np.floor(np.asarray(x))[0] * 0).warnings
        assert "TypeError" in warning and "np.floor(" in warning

    def test_no_warning_when_the_subclass_repairs_it_or_real_is_asked_for(self):
        assert not solve(lambda x: np.linalg.norm(x - MINIMUM) ** 2).warnings
        assert not solve(with_cast, oracle="real").warnings

    def test_a_harmless_cast_keeps_complex_steps(self):
        log = []
        result = solve(lambda x: (log.append(float(x[0])), bowl(x))[1])
        assert result.oracle == "complex" and not result.warnings

    def test_complex_raises_instead_of_falling_back(self):
        with pytest.raises(ComplexStepError, match=r"math\.cos"):
            solve(with_cast, oracle="complex")

    @pytest.mark.parametrize("from_call", [0, 1, 12])
    def test_an_error_at_a_real_point_arrives_unchanged(self, from_call):
        error, calls = TypeError("mine"), []

        def objective(x):
            calls.append(x)
            if len(calls) > from_call:
                raise error
            return bowl(x)

        with pytest.raises(TypeError) as raised:
            solve(objective)
        assert raised.value is error
        assert np.isrealobj(calls[-1])

    def test_warning_filters_are_left_alone_with_threads(self):
        barrier = threading.Barrier(4)

        def run(_):
            barrier.wait()
            return minimize(with_cast, START, method=cszo).oracle

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            before = list(warnings.filters)
            with ThreadPoolExecutor(4) as pool:
                assert list(pool.map(run, range(4))) == ["real"] * 4
            assert warnings.filters == before
        assert [each.category.__name__ for each in caught] == ["ComplexStepWarning"] * 4


class TestEnding:
    @pytest.mark.slow
    @pytest.mark.parametrize(
        ("objective", "best"),
        [(bowl, 2.0), (with_lost_term, 1.9), (lambda x: bowl(x) + abs(x[1]), 1.9)],
    )
    def test_at_any_budget_fun_is_real_and_success_is_right(self, objective, best):
        outcomes = set()
        for budget in [*range(1, 50), 200]:
            result = solve(objective, maxfev=budget)
            assert result.nfev == len(result.points) <= budget
            assert any(np.isrealobj(point) and np.array_equal(point, result.x) for point in result.points)
            assert result.fun == objective(result.x)
            assert not result.success or result.x[1] == pytest.approx(best)
            outcomes.add(result.success)
        assert outcomes == {False, True}

    @pytest.mark.parametrize("oracle", ["auto", "real"])
    @pytest.mark.parametrize("seed", range(4))
    def test_an_inflection_is_no_minimum(self, oracle, seed):
        start = np.full(6, 1 + seed / 7)
        assert not solve(lambda x: x[0] ** 3 + x[1] ** 2, start[:2], oracle=oracle, rng=seed).success
        result = solve(lambda x: x[0] ** 3 + x[0] ** 4 + x[1:] @ x[1:], start, oracle=oracle, rng=seed)
        assert result.success and result.x[0] == pytest.approx(-0.75)

    @pytest.mark.parametrize("oracle", ["auto", "real"])
    def test_a_huge_value_at_the_start_excuses_no_early_end(self, oracle):
        result = solve(lambda x: np.cosh(x - 2).sum(), [300.0, -100.0], oracle=oracle, rng=0)
        assert result.success
        np.testing.assert_allclose(result.x, 2, rtol=1e-6)

    @pytest.mark.slow
    def test_a_huge_value_at_the_start_hides_no_slope_under_noise(self):
        def steep(x):
            return (x[0] - 1) ** 8 + (x[0] - 1) ** 2 + rosen(x[1:])

        def run(seed):
            rng, options = np.random.default_rng(seed), {"oracle": "real", "rng": seed, "maxfev": 800}
            return solve(lambda x: steep(x) + 1e-4 * rng.normal(), [1e4, -1.2, 1], **options)

        results = list(map(run, range(9)))
        assert all(steep(result.x) < 1e-2 for result in results if result.success)
        # The last two variables start at a value of 24.
        assert np.median([steep(result.x) for result in results]) < 2

    @pytest.mark.parametrize("seed", [0, 6, 9])
    def test_the_rounding_of_tiny_residuals_does_not_undo_convergence(self, seed):
        times = np.linspace(7.4, 12.3, 100)

        def model(b):
            return b[0] * (b[1] + times) ** (-1 / b[2])

        data = model([-2523.5, 46.74, 0.9322]) + 3e-4 * np.random.default_rng(seed).normal(size=100)
        result = solve(lambda b: np.sum((model(b) - data) ** 2), [-2400, 46, 0.92], rng=seed)
        assert result.reason == "CONVERGED" and result.nfev < 1500

    def test_the_rounding_of_a_default_ode_solver_is_no_stall(self):
        times = np.linspace(0, 5, 15)
        data = np.sin(times) + 0.1 * np.random.default_rng(1).normal(size=75)[60:]

        def misfit(p):
            path = solve_ivp(lambda t, y: [y[1], -p[0] * y[0] - p[1] * y[1]], (0, 5), [0, 1], t_eval=times)
            return np.sum((path.y[0] - data) ** 2)

        result = solve(misfit, [1.5, 0.5], rng=0)
        assert result.success
        np.testing.assert_allclose(result.x, [1.0034, 0.0102], atol=1e-3)

    def test_a_point_outside_the_real_domain_is_never_the_answer(self):
        for budget in range(1, 40):
            result = solve(lambda x: x[0] - np.log(x[0]), [30.0], maxfev=budget)
            assert result.x[0] > 0 and np.isfinite(result.fun)
