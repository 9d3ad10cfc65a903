"""Fits whose residuals have small jumps, as those of an adaptive solver do."""

import numpy as np
import pytest
import scipy.optimize
from scipy.integrate import solve_ivp

from cszo_scipy import curve_fit, least_squares

pytestmark = pytest.mark.filterwarnings("ignore::cszo_plugins.ComplexStepWarning")

TIMES = np.geomspace(0.1, 24, 16)
RATES = np.array([3.0, 0.3, 0.5, 0.2])


def compartments(p, **options):
    def rates(_, y):
        return [-p[0] * y[0], p[0] * y[0] - (p[1] + p[2]) * y[1] + p[3] * y[2], p[2] * y[1] - p[3] * y[2]]

    return solve_ivp(rates, (0, TIMES[-1]), [1.0, 0.0, 0.0], t_eval=TIMES, **options).y.ravel()


def decay(p):
    return p[0] * np.exp(-p[1] * TIMES / 8) + p[2]


def with_jumps(seed, height):
    """A decay whose error changes at every thousandth of the parameters, with its data."""
    rng = np.random.default_rng(seed)
    normals, errors = 1e3 * rng.normal(size=(3, 3)), height * rng.normal(size=(3, TIMES.size))
    data = decay([2.0, 1.0, 0.5]) + rng.normal(0, 0.05, TIMES.size)
    return lambda p: decay(p) + np.sin(7 * np.floor(normals @ p.real + 0.37)) @ errors, data


@pytest.mark.slow
def test_a_fit_through_a_stiff_solver_stops_at_its_floor():
    exact, calls = compartments(RATES, rtol=1e-10, atol=1e-12), []
    for seed in range(9):
        rng = np.random.default_rng(seed)
        data, start = exact + rng.normal(0, 0.03, exact.size), RATES * np.exp(rng.normal(0, 0.25, 4))
        best = scipy.optimize.least_squares(
            lambda p, data=data: compartments(p, method="LSODA", rtol=1e-10, atol=1e-12) - data, RATES
        )
        result = least_squares(lambda p, data=data: compartments(p, method="LSODA") - data, start, rng=seed)
        assert result.success and result.cost <= 1.01 * best.cost
        assert "no measurable effect" not in result.message
        calls.append(result.nfev)
    assert np.median(calls) <= 110


@pytest.mark.parametrize("oracle", ["complex", "real"])
def test_jumps_are_named_and_leave_the_answer_and_its_errors(oracle):
    calls, named = [], 0
    for seed in range(20):
        model, data = with_jumps(seed, 1e-5)
        best, covariance = scipy.optimize.curve_fit(lambda _, *p: decay(p), TIMES, data, [2.0, 1.0, 0.5])
        errors = np.sqrt(np.diag(covariance))
        found, pcov, info, message, _ = curve_fit(
            lambda _, *p, model=model: model(np.array(p)),
            TIMES,
            data,
            [1.5, 1.4, 0.8],
            full_output=True,
            oracle=oracle,
            rng=seed,
        )
        assert (np.abs(found - best) <= 0.1 * errors).all()
        assert np.sqrt(np.diag(pcov)) == pytest.approx(errors, rel=0.05)
        calls.append(info["nfev"])
        named += "small jumps" in message
    assert named >= 3 and np.quantile(calls, 0.85) <= 100


@pytest.mark.slow
def test_a_kink_is_not_taken_for_jumps():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        t = np.sort(rng.uniform(0, 10, 30))
        y = 2 + t + 1.5 * np.maximum(t - 4, 0) + rng.normal(0, 0.6, t.size)
        result = least_squares(
            lambda p, t=t, y=y: p[0] + p[1] * t + p[2] * np.maximum(t - p[3], 0) - y,
            [1.8, 1.1, 1.3, 4.5],
            oracle="real",
            rng=seed,
        )
        assert result.success and "jumps" not in result.message
