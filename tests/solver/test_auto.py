"""Auto with its defaults, on the kinds of problem that break optimizers."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize, rosen

from cszo_scipy import cszo

pytestmark = [
    pytest.mark.filterwarnings("error::cszo_plugins.ComplexStepWarning"),
    pytest.mark.filterwarnings("ignore:.*encountered in:RuntimeWarning"),
]

START = np.array([-1.2, 1.0])
ORACLES = ["auto", "real"]


def solve(objective, x0, bounds=None, tol=None, **options):
    return minimize(objective, x0, method=cszo, bounds=bounds, tol=tol, options=options)


def quadratic(n, condition, seed):
    rng = np.random.default_rng(seed)
    rotation = np.linalg.qr(rng.standard_normal((n, n)))[0]
    hessian = rotation * np.geomspace(1, condition, n) @ rotation.T
    centre = rng.standard_normal(n)
    return (lambda x: (x - centre) @ hessian @ (x - centre) / 2), hessian, centre


@pytest.mark.parametrize(("oracle", "ceiling"), [("auto", 120), ("real", 220)])
def test_rosenbrock(oracle, ceiling):
    result = solve(rosen, START, oracle=oracle)
    assert result.success
    assert np.abs(result.x - 1).max() < 1e-7
    assert result.nfev <= ceiling


@pytest.mark.parametrize(
    ("factor", "offset"), [(1e-18, 0), (1e18, 0), (1e-150, 0), (1e150, 0), (1, 1e12), (1, -1e12), (1, 1e18)]
)
def test_scale_and_offset_of_f_do_not_matter(factor, offset):
    result = solve(lambda x: factor * rosen(x) + offset, START)
    assert result.success
    assert np.abs(result.x - 1).max() < 1e-7
    assert result.nfev <= 200


@pytest.mark.slow
@pytest.mark.parametrize("oracle", ORACLES)
@pytest.mark.parametrize("units", [(1e-10, 1e-10), (1e10, 1e10), (1e-5, 1e5)])
@pytest.mark.parametrize("start", [START, np.zeros(2)])
def test_units_of_x_do_not_matter(units, start, oracle):
    result = solve(lambda x: rosen(x / units), start * units, oracle=oracle)
    assert result.success
    assert np.abs(result.x / units - 1).max() < 1e-6


@pytest.mark.parametrize("offset", [1e3, 1e6, 1e9])
def test_offset_of_x_does_not_matter(offset):
    result = solve(lambda x: rosen(x - offset), START + offset)
    assert result.success
    assert np.abs(result.x - offset - 1).max() < 1e-7 + 1e-15 * offset


@pytest.mark.parametrize("oracle", ORACLES)
def test_a_start_that_is_zero_in_all_but_name(oracle):
    result = solve(rosen, [1e-14, 2.0], oracle=oracle)
    assert result.success
    assert np.abs(result.x - 1).max() < 1e-6


@pytest.mark.parametrize("oracle", ORACLES)
@pytest.mark.parametrize(
    ("objective", "x0"),
    [
        (lambda x: np.sum((x**2 - 1) ** 2), np.zeros(5)),
        (lambda x: np.sum((x**2 - 1) ** 2), [0.0, 1.0, 3.0]),
        (lambda x: 2 * x[0] * x[1] + np.sum(x**4) / 2, [0.0, 0.0]),
        (lambda x: 2 * x[0] * x[1] + np.sum(x**4) / 2, [2.0, 2.0]),
        (lambda x: (x[0] - 1) ** 2 + (x[1] ** 2 - 1) ** 2, [3.0, 0.0]),
        (lambda x: x[0] ** 6 / 6 - x[0] ** 4 / 4, [0.0]),
    ],
    ids=["maximum", "partly", "saddle", "line of symmetry", "ridge", "flat maximum"],
)
def test_moves_off_maxima_and_saddles(objective, x0, oracle):
    result = solve(objective, x0, oracle=oracle)
    assert result.success
    assert np.abs(np.abs(result.x) - 1).max() < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("oracle", ORACLES)
@pytest.mark.parametrize(
    ("objective", "x0"),
    [
        (lambda x: x[0] + 2 * x[1], [0.0, 0.0]),
        (lambda x: -(x @ x), [0.0, 0.0]),
        (lambda x: x[0] ** 3, [1.0]),
        (lambda x: -np.exp(x[0]), [0.0]),
        (lambda x: -np.log(x[0]), [1.0]),
        (lambda x: x[0] ** 2 - x[1] ** 2, [1.0, 0.0]),
        (lambda x: (x[0] - x[1]) ** 2 + x[0], [1.0, 0.0]),
        (lambda x: x[0] ** 2 + 1e-9 * x[1], [1.0, 1.0]),
    ],
    ids=["plane", "dome", "inflection", "exponential", "slow", "saddle", "valley", "faint tilt"],
)
def test_says_when_the_objective_is_unbounded(objective, x0, oracle):
    results = [solve(objective, x0, oracle=oracle, rng=seed) for seed in range(5)]
    assert all(not result.success and "unbounded" in result.message for result in results)
    assert np.median([result.nfev for result in results]) <= 500


@pytest.mark.slow
@pytest.mark.parametrize("oracle", ORACLES)
@pytest.mark.parametrize("objective", [lambda x: -1 / (x[0] - 1) ** 2, lambda x: np.log(x[0])])
def test_a_pole_is_no_minimum(objective, oracle):
    warnings.simplefilter("ignore")
    assert not solve(objective, [3.0], oracle=oracle).success


@pytest.mark.parametrize("failure", [np.nan, np.inf, -np.inf])
def test_a_failed_trial_shortens_the_step(failure):
    failures = []

    def objective(x):
        if x[0].real > 3.2:
            failures.append(x)
            return failure
        return np.sqrt(1 + (x[0] - 3) ** 2)

    result = solve(objective, [1.5])
    assert failures
    assert result.success
    assert result.x[0] == pytest.approx(3, abs=1e-7)


@pytest.mark.parametrize("failure", [np.nan, np.inf])
def test_a_failed_start_is_an_error(failure):
    with pytest.raises(ValueError, match=r"not finite.*start"):
        solve(lambda x: failure, [1.0])


def test_overflow_far_from_the_minimum():
    result = solve(lambda x: np.sum(np.cosh(x - 2)), [300.0, -100.0])
    assert result.success
    assert np.abs(result.x - 2).max() < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("start", [[96.0, 119.0], [300.0, 250.0], [-80.0, 140.0]])
def test_curvature_from_a_very_poor_start_does_not_fake_convergence(start):
    """f falls by 1e16 in one step, after which the model is that much too stiff along the valley."""

    def beale(x):
        return np.sum((np.array([1.5, 2.25, 2.625]) - x[0] * (1 - x[1] ** np.arange(1, 4))) ** 2)

    result = solve(beale, start, maxfev=600)
    assert not result.success or np.abs(result.jac * result.x).max() < 1e-5
    # The valley leads to the minimum of 0 one way, and levels off at 0.452 the other.
    assert result.fun < 0.4521 and result.success == (result.fun < 1e-12)


def test_positive_parameters_without_bounds():
    rates = np.geomspace(1e-6, 1e3, 10)
    results = [solve(lambda x: np.sum(x - rates * np.log(x)), np.ones(10), rng=seed) for seed in range(7)]
    # The scaled KKT residual is |x - rates| here, and 1e-10 of it ends a run.
    assert all(result.success for result in results)
    assert np.median([result.x for result in results], axis=0) == pytest.approx(rates, 1e-6, 1e-10)
    assert np.median([result.nfev for result in results]) <= 500


def test_a_variable_wrongly_suspected_of_being_positive_still_changes_sign():
    result = solve(lambda x: x[0] - np.log(x[0]) + np.cosh(x[1] + 3), [30.0, 1.0])
    assert result.success
    assert result.x == pytest.approx([1, -3], abs=1e-7)


def test_a_value_that_is_a_difference_of_large_terms():
    result = solve(lambda x: 1 - np.exp(-np.sum((x - 1) ** 2)), [5.0, -2.0])
    assert result.success
    assert np.abs(result.x - 1).max() < 1e-7


def test_a_minimum_at_infinity_in_one_variable_does_not_spoil_the_others():
    result = solve(lambda x: 1 + np.exp(x[0]) + (x[1] - 1) ** 2, [0.0, 0.0])
    assert result.fun == pytest.approx(1, abs=1e-14)
    assert result.nfev <= 300


def test_a_looser_tolerance_saves_calls():
    objective, _, centre = quadratic(30, 10, seed=0)
    loose, tight = solve(objective, np.zeros(30), tol=1e-3), solve(objective, np.zeros(30))
    assert loose.success
    assert loose.nfev < tight.nfev
    assert np.abs(loose.x - centre).max() < 1e-2


@pytest.mark.parametrize("n", [2, 5, 12])
def test_a_quadratic_takes_about_n_sweeps_whatever_its_condition(n):
    objective, _, centre = quadratic(n, 1e8, seed=n)
    result = solve(objective, np.zeros(n))
    assert np.abs(result.x - centre).max() < 1e-7
    assert result.nfev <= (n + 6) * (n + 3)


def test_a_large_separable_problem_takes_a_few_sweeps():
    weights = np.geomspace(1, 1e6, 500)
    result = solve(lambda x: weights @ np.cosh(x - 1), np.zeros(500))
    assert result.success
    assert np.abs(result.x - 1).max() < 1e-7
    assert result.nfev <= 10 * 500


def test_a_large_coupled_problem_with_bounds():
    def objective(x):
        return np.sum((x - np.linspace(-1, 2, 300)) ** 2) + np.sum(np.diff(x) ** 2)

    result = solve(objective, np.full(300, 0.5), bounds=[(0, 1)] * 300)
    assert result.success
    assert np.abs(np.clip(result.x - result.jac, 0, 1) - result.x).max() < 1e-6
    assert 50 < np.count_nonzero(result.x == 0) < 150


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 9), st.integers(0, 10**6), st.sampled_from(ORACLES))
def test_any_box_gives_the_constrained_minimum_without_leaving_it(n, seed, oracle):
    objective, hessian, centre = quadratic(n, 1e3, seed)
    rng = np.random.default_rng(seed + 1)
    lower = rng.normal(-0.5, 1, n)
    upper = lower + rng.choice([0.0, 1e-3, 1.0, np.inf], n)
    lower[rng.random(n) < 0.2] = -np.inf

    def guarded(x):
        assert np.all((lower <= x.real) & (x.real <= upper))
        return objective(x)

    result = solve(guarded, rng.normal(0, 2, n), bounds=list(zip(lower, upper, strict=True)), oracle=oracle)
    assert result.success
    step = hessian @ (result.x - centre) / np.diag(hessian)
    assert np.abs(np.clip(result.x - step, lower, upper) - result.x).max() < 1e-6
