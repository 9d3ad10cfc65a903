"""Objectives as people write them, with no options: each must end at its minimum, in a fitting mode."""

import math

import numpy as np
import pytest
from scipy import integrate, interpolate, linalg, optimize, signal, sparse, special, stats
from scipy.spatial import distance

from tests.safety_helpers import solve

MATRIX = np.array([[2.0, 0.3], [0.3, 1.0]])
TARGET = np.array([1.0, 2.0])
TIMES = np.linspace(0, 2, 9)
SAMPLE = np.array([0.5, 1.0, 2.5, 4.0])


def real_buffer(x):
    w = np.zeros(1)
    w[0] = 3 * x[0]
    return w.sum() + x[0] ** 2


def warm_newton(x):
    y = 2.0
    while abs(y**3 - x[0]) > 1e-12:
        y = y - (y**3 - x[0]) / (3 * y**2)
    return (y - 3) ** 2


def bisection(x):
    low, high = 0.0, 10.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if middle**3 < x[0] else (low, middle)
    return (low - 2) ** 2 + (x[0] - 8) ** 2 / 100


def shifted(x):
    return MATRIX + np.diag(x * x)


def pulled(term, pull=1.0):
    """A bowl with a term added. Its minimum comes from real calls alone."""
    return lambda x: np.sum((x - TARGET) ** 2) + pull * term(x)


def decay(x, **options):
    start = np.ones(1, dtype=options.pop("dtype", np.asarray(x).dtype))
    path = integrate.solve_ivp(lambda t, y: -x[0] * y, (0, 2), start, t_eval=TIMES, **options).y[0]
    return np.sum((path - np.exp(-1.5 * TIMES)) ** 2)


def frequency_response(x):
    return np.sum((np.abs(1 / (1 + 1j * TIMES * x[0])) - 1 / np.hypot(1, 2 * TIMES)) ** 2)


def accumulating(x):
    total = np.zeros(2)
    total += x
    return np.sum((total - TARGET) ** 2)


# The objective, the start, the minimum, and the oracle that the run must end on, if only one is right.
KNOWN = {
    "abs": (lambda x: x[0] ** 2 + abs(x[0] - 3), [2.0], [0.5], "complex"),
    "norm": (lambda x: np.linalg.norm(x - [1, 2]) ** 2, [0.0, 0.0], [1, 2], "complex"),
    "real buffer": (real_buffer, [1.0], [-1.5], "real"),
    "math.exp": (lambda x: math.exp(x[0]) - 2 * x[0], [0.0], [math.log(2)], "real"),
    "float32": (lambda x: float((np.float32(x[0]) - 4) ** 2), [1.0], [4], "real"),
    "log": (lambda x: x[0] - np.log(x[0]), [30.0], [1], "complex"),
    "gammaln": (lambda x: special.gammaln(x[0]), [3.0], [1.4616321], "complex"),
    "warm Newton": (warm_newton, [8.0], [27], None),
    "bisection": (bisection, [3.0], [8], "real"),
    "sqrt": (lambda x: x[0] - 2 * np.sqrt(x[0]), [50.0], [1], "complex"),
    "arcsin": (lambda x: (np.arcsin(x[0]) - 1.5) ** 2, [0.1], [math.sin(1.5)], "complex"),
    "tie": (
        lambda x: np.sum((np.maximum(x, 0) - TARGET) ** 2 + (x - TARGET) ** 2),
        [0.0, 0.0],
        [1, 2],
        "complex",
    ),
    "tiny log1p": (lambda x: (1e18 * np.log1p(1e-18 * x[0]) - 2) ** 2, [1.0], [2], None),
    "tiny variable": (lambda x: x[0] / 1e-7 - np.log(x[0]), [5e-7], [1e-7], "complex"),
    "tiny values": (lambda x: 1e-290 * (x[0] - 2) ** 2, [1.0], [2], "complex"),
    "1j": (frequency_response, [1.0], [2], "real"),
    "in place": (accumulating, [0.0, 0.0], [1, 2], "real"),
    "Python complex": (lambda x: max((v - 2) ** 2 for v in np.asarray(x).tolist() * 2), [0.0], [2], "real"),
    "real y0": (lambda x: decay(x, dtype=float, rtol=1e-10, atol=1e-12), [1.0], [1.5], "real"),
    "complex y0": (lambda x: decay(x, rtol=1e-10, atol=1e-12), [1.0], [1.5], "complex"),
    "LSODA": (lambda x: decay(x, method="LSODA", rtol=1e-10, atol=1e-12), [1.0], [1.5], "real"),
    "loc": (lambda x: -stats.norm.logpdf(SAMPLE, loc=x[0]).sum(), [0.0], [2], "real"),
    "scale": (lambda x: -stats.expon.logpdf(SAMPLE, scale=x[0]).sum(), [1.0], [2], "real"),
    "variate": (lambda x: -stats.norm.logpdf(SAMPLE - x[0]).sum(), [0.0], [2], "complex"),
}

# Terms to add to a bowl, and the oracle that the run must end on.
TERMS = {
    "euclidean": (lambda x: distance.euclidean(x, [5, 5]), None),
    "laplace": (lambda x: -stats.laplace.logpdf(x - 5).sum(), None),
    "stripped abs": (lambda x: np.abs(np.asarray(x) - 5).sum(), "real"),
    "sign": (lambda x: np.sum(x * np.sign(x)) / 2, "complex"),
    "var": (np.var, "complex"),
    "std": (lambda x: np.std(np.append(x, 5)), "complex"),
    "cov": (lambda x: np.cov(np.append(x, 5), [1, 2, 4])[0, 1], "complex"),
    "vdot": (lambda x: np.vdot(x, x), "complex"),
    "conj": (lambda x: np.sum(np.conj(x)), "complex"),
    ".real": (lambda x: x.real @ TARGET, "real"),
    "round": (lambda x: np.round(x, 12).sum(), None),
    "abs of fft": (lambda x: np.sum(np.abs(np.fft.fft(x, 5)) ** 2) / 5, "real"),
    "cholesky": (lambda x: np.linalg.cholesky(shifted(x)).sum(), "complex"),
    "cho_solve": (lambda x: linalg.cho_solve(linalg.cho_factor(shifted(x)), TARGET).sum(), "real"),
    "eigh": (lambda x: np.linalg.eigh(shifted(x))[0][1], "real"),
    "svd": (lambda x: np.linalg.svd(shifted(x))[1][0], "real"),
    "slogdet": (lambda x: np.linalg.slogdet(shifted(x))[1], "complex"),
    "lstsq": (lambda x: np.linalg.lstsq(np.vstack([shifted(x), x]), np.ones(3))[0].sum(), "real"),
    "fft": (lambda x: np.sum(np.fft.ifft(np.fft.fft(x, 37) * np.fft.fft(TIMES, 37)) ** 2) / 50, "complex"),
    "fftconvolve": (lambda x: np.sum(signal.fftconvolve(x, TIMES) ** 2) / 50, "complex"),
    "jv": (lambda x: special.jv(1.5, x + 3).sum(), "complex"),
    "gamma below zero": (lambda x: special.gamma(-1.5 + x / 20).sum(), "complex"),
    "eigvals": (
        lambda x: np.sum(np.linalg.eigvals(shifted(x) + np.array([[0, 9], [-9, 0]])) ** 2) / 50,
        "complex",
    ),
    "log1p": (lambda x: np.log1p(x * x).sum(), "complex"),
    "float": (lambda x: float(x[0]), "real"),
    "astype": (lambda x: x.astype(float).sum(), "real"),
    "spline": (lambda x: interpolate.CubicSpline(TIMES, np.sin(TIMES))(x[0]), "real"),
    "interp": (lambda x: np.interp(x[0], [-9, 9], [0, 9]), "complex"),
    "quad": (lambda x: integrate.quad(lambda t: np.exp(-x[0] * t), 0, 1)[0], "real"),
    "brentq": (lambda x: optimize.brentq(lambda y: y**3 + y - x[0], -9, 9, xtol=1e-15), "real"),
    "hypot": (lambda x: np.hypot(x[0], x[1]), "complex"),
    "arctan2": (lambda x: np.arctan2(x[0], x[1]), "complex"),
    "logaddexp": (lambda x: np.logaddexp(x[0], x[1]), "complex"),
    "rfft": (lambda x: np.fft.irfft(np.fft.rfft(x, 4))[0], "real"),
    "expit": (lambda x: special.expit(x).sum() + special.log_expit(x[0]), "complex"),
    "ndtri": (lambda x: special.ndtri(0.5 + np.tanh(x[0]) / 4), "real"),
    "odeint": (
        lambda x: integrate.odeint(lambda y, t: -x[0] * y, 1, [0, 1], rtol=1e-12, atol=1e-12)[1, 0],
        "real",
    ),
    "elementary": (lambda x: np.sin(x[0]) * np.tanh(x[1]) + np.exp(-x[0]), "complex"),
    "powers": (lambda x: (x[0] - 4) ** 2.0 + 2 ** x[1], "complex"),
    "ordering": (lambda x: max(x) / 2 + np.clip(x, -5, 5).sum() / 4, "complex"),
    "reductions": (lambda x: np.prod(x) / 2 + np.cumsum(x).mean(), "complex"),
    "solve": (
        lambda x: np.linalg.solve(shifted(x), TARGET).sum() + linalg.expm(-shifted(x))[0, 0],
        "complex",
    ),
    "spsolve": (lambda x: sparse.linalg.spsolve(sparse.csc_array(shifted(x)), TARGET).sum(), "complex"),
    "ordinates": (lambda x: np.polyfit([0, 1], x, 1)[0], "complex"),
    "logsumexp": (lambda x: special.logsumexp(x) + special.erf(x[0]), "complex"),
    "lfilter": (lambda x: signal.lfilter([1], [1, -0.5], x).sum(), "complex"),
}


def solve_successfully(objective, x0):
    result = solve(objective, x0)
    assert len(result.warnings) == (result.oracle == "real")
    assert result.success, result.message
    return result


def minimum_by_real_calls(objective, near):
    options = {"xatol": 1e-9, "fatol": 1e-15}
    return optimize.minimize(lambda x: np.real(objective(x)), near, method="Nelder-Mead", options=options).x


@pytest.mark.parametrize("name", KNOWN)
def test_known_minimum(name):
    objective, x0, minimum, oracle = KNOWN[name]
    result = solve_successfully(objective, x0)
    np.testing.assert_allclose(result.x, minimum, rtol=1e-6)
    assert oracle in (None, result.oracle)


@pytest.mark.slow
@pytest.mark.parametrize("name", TERMS)
def test_term_added_to_a_bowl(name):
    term, oracle = TERMS[name]
    objective = pulled(term)
    result = solve_successfully(objective, [2.0, 3.0])
    np.testing.assert_allclose(result.x, minimum_by_real_calls(objective, result.x), atol=1e-6)
    assert oracle in (None, result.oracle)


@pytest.mark.parametrize(("method", "oracle"), [("var", "real"), ("mean", "complex")])
def test_pandas(method, oracle):
    pandas = pytest.importorskip("pandas")
    objective = pulled(lambda x: getattr(pandas.Series(x), method)())
    result = solve_successfully(objective, [2.0, 3.0])
    np.testing.assert_allclose(result.x, minimum_by_real_calls(objective, result.x), atol=1e-6)
    assert result.oracle == oracle
