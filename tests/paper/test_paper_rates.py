"""The estimator's moments and the algorithms' rates, measured under the paper's noise."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import gamma, jv

from cszo_plugins import (
    Ball,
    ComplexStepError,
    Nonconvex,
    Online,
    Optimizer,
    StronglyConvex,
    estimate_gradient,
    smoothed_value,
)
from cszo_scipy import cszo

pytestmark = pytest.mark.filterwarnings("error")

X = np.array([0.3, -0.2, 0.5])
HESSIAN = np.array([[2, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 3]])
SHAPE = np.array([[0.6, 0.2, 0], [0.2, 0.3, 0], [0, 0, 0.9]])
WAVE = np.array([1.0, 2.0, -1.0])


def quadratic(x):
    return x @ HESSIAN @ x / 2


def exponential(x):
    return np.exp(WAVE @ x)


def ball_mean_of_cosine(frequency, n=3):
    """The factor by which smoothing scales exp(a·x), for frequency = δ|a|."""
    return gamma(n / 2 + 1) * (2 / frequency) ** (n / 2) * jv(n / 2, frequency)


def noisy(f, sigma, rng):
    def oracle(z):
        error = sigma * rng.standard_normal()
        return f(z) + (complex(error, sigma * rng.standard_normal()) if z.dtype.kind == "c" else error)

    return oracle


def log_slope(x, y):
    return np.polyfit(np.log(x), np.log(y), 1)[0]


@pytest.mark.parametrize("delta", [1e-300, 1e-8, 1, 100])
@pytest.mark.parametrize("ellipsoid", [None, SHAPE])
def test_the_estimator_is_exact_on_quadratics(delta, ellipsoid):
    sweep = estimate_gradient(
        quadratic, X, delta, samples=3, directions="orthogonal", ellipsoid=ellipsoid, rng=0
    )
    assert sweep == pytest.approx(HESSIAN @ X, abs=1e-12)


def test_independent_directions_have_the_same_mean():
    assert estimate_gradient(quadratic, X, 1, samples=10_000, rng=0) == pytest.approx(HESSIAN @ X, abs=0.05)


def test_the_bias_is_of_order_delta_squared():
    deltas = np.array([1e-3, 1e-2, 1e-1])
    means = [
        estimate_gradient(exponential, X, d, samples=1500, directions="orthogonal", rng=0) for d in deltas
    ]
    biases = np.linalg.norm(means - exponential(X) * WAVE, axis=1)
    assert log_slope(deltas, biases) == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("ellipsoid", [None, SHAPE])
def test_the_estimator_is_the_gradient_of_the_smoothed_function(ellipsoid):
    frequency = np.sqrt(WAVE @ (np.eye(3) if ellipsoid is None else ellipsoid) @ WAVE)
    smoothed = exponential(X) * ball_mean_of_cosine(frequency)
    options = {"samples": 6000, "ellipsoid": ellipsoid, "rng": 0}
    assert smoothed < 0.7 * exponential(X)
    assert smoothed_value(exponential, X, 1, **options) == pytest.approx(smoothed, rel=0.03)
    mean = estimate_gradient(exponential, X, 1, directions="orthogonal", **options)
    assert np.linalg.norm(mean - smoothed * WAVE) < 0.03 * smoothed * np.linalg.norm(WAVE)


@pytest.mark.parametrize("f, gradient", [(quadratic, HESSIAN @ X), (exponential, exponential(X) * WAVE)])
def test_the_second_moment_meets_its_bound(f, gradient):
    rng, n, delta, variance = np.random.default_rng(0), 3, 0.1, 0.005
    oracle = noisy(f, variance**0.5, rng)
    moment = np.mean([np.sum(estimate_gradient(oracle, X, delta, rng=rng) ** 2) for _ in range(2500)])
    assert moment == pytest.approx(n * gradient @ gradient + n**2 / delta**2 * variance, rel=0.08)


def test_the_estimator_refuses_a_function_that_drops_the_slope():
    with pytest.raises(ComplexStepError, match="real number"):
        estimate_gradient(lambda x: np.abs(x).sum(), X, 0.1)


def sphere(x):
    return x @ x / 2


def mean_at_the_end(measure, f, algorithm, x0, steps, sigma, runs):
    rng = np.random.default_rng(steps)
    options = {"algorithm": algorithm, "domain": Ball(1), "maxiter": steps, "noise": sigma, "rng": rng}
    oracle = noisy(f, sigma, rng)
    return np.mean([measure(minimize(oracle, x0, method=cszo, options=options).x) for _ in range(runs)])


def rate(f, algorithm, sigma):
    """The gap's log-log slope, to about 0.05, if the noise outweighs the first steps' share of 1/K²."""
    runs = {200: 24, 3200: 14}
    gaps = [mean_at_the_end(f, f, algorithm, np.zeros(10), k, sigma, count) for k, count in runs.items()]
    return log_slope(list(runs), gaps)


def test_the_gap_on_a_quadratic_falls_as_one_over_k():
    assert rate(sphere, StronglyConvex(1, delta=0.5, quadratic=True), 0.17) == pytest.approx(-1, abs=0.15)


def test_the_gap_in_general_falls_as_k_to_the_minus_two_thirds():
    def f(x):
        return (x @ x + (np.exp(x) - 1 - x).sum() / 10) / 2

    assert rate(f, StronglyConvex(1, delta=0.5), 0.1) == pytest.approx(-2 / 3, abs=0.15)


def test_the_gap_grows_as_the_square_of_the_dimension():
    algorithm, sizes = StronglyConvex(1, delta=0.5, quadratic=True, averaging="suffix"), [4, 12, 36]
    gaps = [mean_at_the_end(sphere, sphere, algorithm, np.zeros(n), 600, 0.1, 144 // n) for n in sizes]
    assert log_slope(sizes, gaps) == pytest.approx(2, abs=0.25)


def test_the_gradient_without_convexity_falls_at_least_as_k_to_the_minus_a_third():
    def well(x):
        return ((x * x - 0.1) ** 2).sum() * 5

    def squared_gradient(x):
        return np.sum((20 * x * (x * x - 0.1)) ** 2)

    marks, start = [30, 300, 3000], np.full(4, 0.45)
    squares = [mean_at_the_end(squared_gradient, well, Nonconvex(20, 0.1), start, k, 0.01, 3) for k in marks]
    assert log_slope(marks, squares) < -1 / 3


def test_regret_grows_as_log_k():
    n, marks, regrets = 4, np.array([100, 500, 2500]), []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        targets = 0.1 + 0.3 * rng.standard_normal((marks[-1], n))
        optimizer = Optimizer(np.zeros(n), Online(1, delta=1e-3), domain=Ball(1), budget=marks[-1], rng=seed)
        for k, target in enumerate(targets, start=1):
            query = optimizer.ask()
            optimizer.tell(query, sphere(query.point - target) + complex(*rng.normal(scale=3e-4, size=2)))
            if k in marks:
                regrets.append(optimizer.result().cumulative_loss - k * targets[:k].var(axis=0).sum() / 2)
    regret = np.reshape(regrets, (-1, len(marks))).mean(axis=0)
    assert log_slope(marks, regret / marks) == pytest.approx(
        log_slope(marks, np.log(marks) / marks), abs=0.08
    )
    earlier, later = np.diff(regret)
    assert later == pytest.approx(earlier, rel=0.4)
