"""What the Gauss–Newton model must find, and in how many calls."""

import math
import tracemalloc

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, least_squares, minimize
from test_residuals import START, TRUTH, T, decay, fit, misfit

from cszo_plugins import Ball, ComplexStepWarning

BEST = least_squares(misfit, START, jac="cs", xtol=1e-15, ftol=1e-15, gtol=1e-15)
DATA = decay(TRUTH) - misfit(TRUTH)
ORACLES = pytest.mark.parametrize("oracle", ["complex", "real"])


def total(residuals):
    return lambda x: np.sum(np.square(residuals(x)))


@pytest.mark.parametrize(("oracle", "most_calls"), [("complex", 28), ("real", 38)])
def test_a_fit_gives_its_parameters_and_jacobian(oracle, most_calls):
    result = fit(misfit, oracle=oracle)
    assert result.success and result.nfev <= most_calls
    np.testing.assert_allclose(result.x, BEST.x, rtol=1e-7)
    np.testing.assert_allclose(result.residual_jacobian, BEST.jac, atol=1e-5)


def test_a_jacobian_from_elsewhere_is_not_reported():
    assert "residual_jacobian" not in fit(misfit, maxiter=2)


@ORACLES
@pytest.mark.parametrize(
    "bounds", [[(0, 2), (0, 5), (0, 1)], [(0, 9), (1, 1), (-1, 1)], [(0, 1), (2, 3), (-1, 0)]]
)
def test_no_call_leaves_the_bounds(oracle, bounds):
    lower, upper = np.transpose(bounds)

    def guarded(p):
        assert (lower <= p.real).all() and (p.real <= upper).all()
        return misfit(p)

    result = fit(guarded, bounds=bounds, oracle=oracle)
    expected = minimize(total(misfit), START, method="SLSQP", bounds=bounds, tol=1e-14)
    assert result.success and result.nfev <= 45
    np.testing.assert_allclose(result.x, expected.x, atol=1e-6)


@ORACLES
@pytest.mark.parametrize(
    "constraint",
    [
        LinearConstraint([[1, 0, 1]], 2.8, 2.8),
        NonlinearConstraint(lambda p: p[0] * p[1], 2.5, 2.5),
        NonlinearConstraint(lambda p: p @ p, -np.inf, 6),
    ],
)
def test_constraints_are_met(oracle, constraint):
    result = fit(misfit, constraints=constraint, oracle=oracle)
    expected = minimize(total(misfit), TRUTH, method="SLSQP", constraints=constraint, tol=1e-14)
    assert result.success and result.maxcv < 1e-9 and result.nfev <= 50
    np.testing.assert_allclose(result.x, expected.x, atol=1e-6)


def test_a_domain_is_kept_to():
    result = fit(lambda x: x - [3, 4], [0.5, -0.5], domain=Ball(1.0))
    assert result.success
    np.testing.assert_allclose(result.x, [0.6, 0.8], atol=1e-7)


def test_a_constraint_whose_curvature_sets_the_step_is_handed_over():
    """Problem 27 of Hock and Schittkowski."""
    constraint = NonlinearConstraint(lambda x: x[0] + x[2] ** 2 + 1, 0, 0)
    result = fit(lambda x: [(x[0] - 1) / 10, x[1] - x[0] ** 2], [2, 2, 2], constraints=constraint)
    assert result.success and result.fun == pytest.approx(0.04) and result.nfev <= 300


def test_contradictory_constraints_are_named():
    assert fit(misfit, constraints=NonlinearConstraint(lambda p: p @ p, -np.inf, -1)).reason == "INFEASIBLE"


def brown_dennis(x):
    t = np.arange(1, 21) / 5
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def box_bod(b):
    return b[0] * (1 - np.exp(-b[1] * np.array([1, 2, 3, 5, 7, 10]))) - [109, 149, 149, 191, 213, 224]


def two_decays(p):
    return p[0] * np.exp(-p[1] * T) + p[2] * np.exp(-p[3] * T) - 2 * np.exp(-3 * T) - np.exp(-0.4 * T)


POWERS = np.vander(np.linspace(-9, -3, 80), 11)
WAVE = np.sin(np.linspace(-9, -3, 80)) + 1e-3 * np.sin(np.arange(80) ** 2)
LEAST = 2 * BEST.cost
KINDS = {
    "large residuals": (brown_dennis, [25, 5, -5, -1], 85822.20163, 250),
    "low rank": (lambda p: misfit([p[0] * p[3], p[1], p[2]]), [*START, 2], LEAST, 100),
    "an unused variable": (misfit, [*START, 2], LEAST, 160),
    "fewer residuals than variables": (lambda x: [x @ x - 4, x[0] * x[1] - 1], [1, 2, 3, 4], 0, 70),
    "one residual": (lambda x: x[0] ** 3 - 2, [1], 0, 20),
    "equal starts for two terms": (two_decays, np.ones(4), 0, 100),
    "a saddle ahead": (lambda x: [x[0] ** 2 - 1, x[0] / 10, x[1] - 2], [0, 0], 0.009975, 70),
    "a start at a maximum": (lambda x: [x[0] ** 2 - 1, x[0] / 10], [0], 0.009975, 60),
    "a plateau ahead": (box_bod, [1, 1], 1168.0088766, 250),
    "data far larger than the model": (lambda p: decay(p) - 1e4 * DATA, np.ones(3), 1e8 * LEAST, 350),
    "data far smaller than the model": (lambda p: decay(p) - 1e-6 * DATA, np.ones(3), 1e-12 * LEAST, 100),
    "ill-conditioning": (
        lambda p: POWERS @ p - WAVE,
        np.ones(11),
        np.polynomial.Chebyshev.fit(POWERS[:, -2], WAVE, 10, full=True)[1][0][0],
        500,
    ),
    "a logarithm": (lambda p: np.log(p[0]) + np.sqrt(p[1]) * T + 9 - T / 20, [5, 5], 0, 80),
}


@pytest.mark.slow
@ORACLES
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_hard_kinds_of_fit_are_solved(kind, oracle):
    residuals, start, least, most_calls = KINDS[kind]
    result = fit(residuals, start, oracle=oracle)
    assert result.success and result.nfev <= most_calls
    assert result.fun == pytest.approx(least, rel=1e-6, abs=0 if least else 1e-18)


@ORACLES
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_an_asymptote_is_no_success(oracle):
    assert not fit(lambda x: [1 / x[0], 1 + 0 * x[0]], [1.0], oracle=oracle).success


def test_an_unsafe_objective_falls_back():
    with pytest.warns(ComplexStepWarning):
        result = fit(lambda p: p[0] * np.array([math.exp(-p[1] * t) for t in T]) + p[2] - DATA)
    assert result.success and result.oracle == "real" and result.nfev <= 50
    np.testing.assert_allclose(result.x, BEST.x, rtol=1e-6)


def test_an_fft_does_not_drown_the_complex_step():
    result = fit(lambda p: np.fft.ifft(np.fft.fft(misfit(p))), oracle="complex")
    assert result.success and result.nfev <= 35
    np.testing.assert_allclose(result.x, BEST.x, rtol=1e-6)


@ORACLES
def test_nan_in_one_residual_is_a_failed_call(oracle):
    rng = np.random.default_rng(1)
    result = fit(lambda p: misfit(p) + np.where(rng.random(T.size) < 0.005, np.nan, 0), oracle=oracle)
    assert result.success
    np.testing.assert_allclose(result.x, BEST.x, rtol=1e-6)


@ORACLES
@pytest.mark.parametrize("noise", [1e-7, 1e-3])
def test_noise_is_found_and_fitted_through(oracle, noise):
    rng = np.random.default_rng(0)
    result = fit(lambda p: misfit(p) + noise * rng.standard_normal(T.size), oracle=oracle, maxfev=600)
    assert result.success and result.noise.kind != "none"
    assert total(misfit)(result.x) - LEAST < noise / 10
    assert result.residuals.shape == T.shape


def test_workers_make_the_same_run():
    np.testing.assert_array_equal(fit(misfit, workers=map).x, fit(misfit).x)


@pytest.mark.slow
@ORACLES
def test_memory_is_a_few_jacobians(oracle):
    """A million residuals in 20 variables stay under 1 GB, which is 6.25 Jacobians, with Python itself."""
    basis = np.random.default_rng(0).standard_normal((50_000, 20))
    data = np.tanh(basis.sum(axis=1) / 10) + basis[::-1, 0] / 100
    tracemalloc.start()
    try:
        result = fit(lambda p: np.tanh(np.einsum("ij,j", basis, p)) - data, np.full(20, 0.15), oracle=oracle)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.success and peak < 5 * basis.nbytes
