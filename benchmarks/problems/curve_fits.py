"""Least-squares fits of models from NIST's nonlinear regression set, on seeded synthetic data.

The true parameters are near NIST's certified ones, and the starts near its far ones.
"""

import zlib

import numpy as np

from .problem import problem, squares


def fit(name, model, t, truth, deviation, x0, bounds=None):
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    y = model(np.array(truth), t) + rng.normal(0, deviation, len(t))
    return problem(name, lambda x: squares(model(x, t) - y), x0, bounds=bounds)


def saturation(b, t):
    return b[0] * (1 - np.exp(-b[1] * t))


def damped_reciprocal(b, t):
    return np.exp(-b[0] * t) / (b[1] + b[2] * t)


def power_law(b, t):
    return b[0] * t ** b[1]


def exponentials(b, t):
    return np.exp(-t[:, None] * b[1::2]) @ b[::2]


def peaks_on_decay(b, t):
    return b[0] * np.exp(-b[1] * t) + np.exp(-(((t[:, None] - b[3::3]) / b[4::3]) ** 2)) @ b[2::3]


def rational(b, t):
    degree = len(b) // 2
    powers = np.vander(t, degree + 1, increasing=True)
    return powers @ b[: degree + 1] / (1 + powers[:, 1:] @ b[degree + 1 :])


def sigmoid(b, t):
    return b[0] / (1 + np.exp(b[1] - b[2] * t))


def richards(b, t):
    return b[0] / (1 + np.exp(b[1] - b[2] * t)) ** (1 / b[3])


def peak(b, t):
    return b[0] / b[1] * np.exp(-(((t - b[2]) / b[1]) ** 2) / 2)


PROBLEMS = (
    fit("misra", saturation, np.linspace(78, 760, 14), [239, 5.5e-4], 0.1, [500, 1e-4]),
    fit("box_bod", saturation, np.linspace(1, 10, 8), [214, 0.55], 10, [1, 1]),
    fit("chwirut", damped_reciprocal, np.linspace(0.5, 6, 54), [0.17, 5e-3, 0.012], 3, [0.1, 0.01, 0.02]),
    fit("dan_wood", power_law, np.linspace(1.3, 1.7, 6), [0.77, 3.86], 0.03, [1, 5]),
    fit(
        "lanczos",
        exponentials,
        np.linspace(0, 1.15, 24),
        [0.095, 1, 0.86, 3, 1.56, 5],
        3e-5,
        [1.2, 0.3, 5.6, 5.5, 6.5, 7.6],
    ),
    fit(
        "gauss",
        peaks_on_decay,
        np.linspace(1, 250, 125),
        [99, 0.011, 101, 112, 23, 74, 148, 20],
        2.5,
        [95, 0.009, 90, 113, 20, 74, 140, 20],
    ),
    fit(
        "thurber",
        rational,
        np.linspace(-3, 2.2, 37),
        [1288, 1491, 583, 75, 0.97, 0.4, 0.05],
        13,
        [1000, 1000, 400, 40, 0.7, 0.3, 0.03],
    ),
    fit("rat_42", sigmoid, np.linspace(9, 79, 9), [72, 2.6, 0.067], 1.1, [100, 1, 0.1]),
    fit("rat_43", richards, np.linspace(1, 15, 15), [700, 5.3, 0.76, 1.28], 28, [100, 10, 1, 1]),
    fit("eckerle", peak, np.linspace(400, 500, 35), [1.55, 4.1, 451.5], 7e-3, [1, 10, 480]),
)
