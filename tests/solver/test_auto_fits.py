"""Curve fits whose parameters differ widely in size, from poor starts, to six digits in each."""

import numpy as np
import pytest
from scipy.optimize import least_squares, minimize

from cszo_scipy import cszo

pytestmark = pytest.mark.filterwarnings("ignore:.*encountered in:RuntimeWarning")


def saturation(b, t):
    return b[0] * (1 - np.exp(-b[1] * t))


def decay(b, t):
    return b[0] * np.exp(-b[1] * t) + b[2]


def cubic_ratio(b, t):
    return np.polyval(b[3::-1], t) / (1 + t * np.polyval(b[:3:-1], t))


def thermistor(b, t):
    return b[0] * np.exp(b[1] / (t + b[2]))


def enzyme(b, t):
    return b[0] * t / (b[1] + t)


def growth(b, t):
    return b[0] / (1 + np.exp(b[1] - b[2] * t)) ** (1 / b[3])


def peak(b, t):
    return b[0] / b[1] * np.exp(-(((t - b[2]) / b[1]) ** 2) / 2)


FITS = {
    "slow saturation": (saturation, np.linspace(80, 760, 14), [240, 5.5e-4], [500, 1e-4]),
    "plateau ahead": (saturation, np.array([1, 2, 3, 5, 7, 10.0]), [210, 0.55], [1, 1]),
    "ten orders apart": (decay, np.linspace(0, 1e6, 30), [5e4, 3e-6, 100], [1e3, 1e-5, 0]),
    "drift onto a plateau": (decay, np.linspace(0, 1e6, 30), [5e4, 3e-6, 100], [1, 1e-6, 1]),
    "rational": (
        cubic_ratio,
        np.linspace(14, 850, 120),
        [1.08, -0.123, 4.09e-3, -1.43e-6, -5.76e-3, 2.41e-4, -1.23e-7],
        [10, -1, 0.05, -1e-5, -0.05, 1e-3, -1e-6],
    ),
    "curved valley": (thermistor, np.linspace(50, 125, 16), [5.6e-3, 6180, 345], [0.02, 4000, 250]),
    "tiny constant": (enzyme, np.linspace(1e-7, 1e-5, 20), [3e4, 2e-6], [1e3, 1e-4]),
    "sigmoid": (growth, np.linspace(1, 15, 15), [700, 5.3, 0.76, 1.3], [100, 10, 1, 1]),
    "distant peak": (peak, np.linspace(400, 500, 35), [1.55, 4.1, 451.5], [1, 10, 500]),
}


@pytest.mark.parametrize("name", FITS)
def test_six_digits_in_every_parameter(name):
    model, t, truth, start = FITS[name]
    truth = np.array(truth)
    data = model(truth, t) * (1 + 1e-3 * np.random.default_rng(1).standard_normal(t.size))
    tight = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}
    best = (
        truth * least_squares(lambda u: model(u * truth, t) - data, np.ones(truth.size), jac="cs", **tight).x
    )

    result = minimize(lambda b: np.sum((model(b, t) - data) ** 2), start, method=cszo)

    assert result.success
    assert result.oracle == "complex"
    assert result.x == pytest.approx(best, rel=1e-6, abs=0)
    assert result.nfev <= 300 * truth.size
