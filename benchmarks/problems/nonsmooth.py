"""Problems whose minimum is at a kink, written from the formulas in Lukšan and Vlček's collection.

Test Problems for Nonsmooth Unconstrained and Linearly Constrained Optimization, report 798, 2000. They are
written with `np.abs` and `np.max`, as a user would. A minimum that is not exact has eight digits.
"""

import numpy as np

from .problem import problem


def largest(*pieces):
    return np.max(np.stack(pieces))


def crescent(x):
    circle = x[0] ** 2 + (x[1] - 1) ** 2
    return np.maximum(circle + x[1] - 1, -circle + x[1] + 1)


def cb2(x):
    return largest(x[0] ** 2 + x[1] ** 4, (2 - x[0]) ** 2 + (2 - x[1]) ** 2, 2 * np.exp(x[1] - x[0]))


def cb3(x):
    return largest(x[0] ** 4 + x[1] ** 2, (2 - x[0]) ** 2 + (2 - x[1]) ** 2, 2 * np.exp(x[1] - x[0]))


def dem(x):
    return largest(5 * x[0] + x[1], -5 * x[0] + x[1], x @ x + 4 * x[1])


def ql(x):
    return x @ x + 10 * np.maximum(0, np.maximum(4 - 4 * x[0] - x[1], 6 - x[0] - 2 * x[1]))


def lq(x):
    return -x[0] - x[1] + np.maximum(0, x @ x - 1)


def mifflin1(x):
    return -x[0] + 20 * np.maximum(x @ x - 1, 0)


def mifflin2(x):
    return -x[0] + 2 * (x @ x - 1) + 1.75 * np.abs(x @ x - 1)


def wolfe(x):
    if x[0].real > abs(x[1].real):
        return 5 * np.sqrt(9 * x[0] ** 2 + 16 * x[1] ** 2)
    return 9 * x[0] + 16 * np.abs(x[1]) - np.minimum(x[0], 0) ** 9


def spiral(x):
    radius = np.sqrt(x @ x)
    misses = x[0] - radius * np.cos(radius), x[1] - radius * np.sin(radius)
    return np.maximum(misses[0] ** 2, misses[1] ** 2) + 0.005 * radius**2


def evd52(x):
    a, b, c = x
    return largest(
        x @ x - 1,
        a**2 + b**2 + (c - 2) ** 2,
        a + b + c - 1,
        a + b - c + 1,
        2 * a**3 + 6 * b**2 + 2 * (5 * c - a + 1) ** 2,
        a**2 - 9 * c,
    )


def rosen_suzuki(x):
    squares = np.array([[1, 1, 1, 1], [1, 2, 1, 2], [1, 1, 1, 0]])
    slopes = np.array([[1, -1, 1, -1], [-1, 0, 0, -1], [2, -1, 0, -1]])
    excess = np.max(squares @ x**2 + slopes @ x - [8, 10, 5])
    return x**2 @ [1, 1, 2, 1] + x @ [-5, -5, -21, 7] + 10 * np.maximum(excess, 0)


_SHOR_CENTRES = np.array(
    [
        [0, 2, 1, 1, 3, 0, 1, 1, 0, 1],
        [0, 1, 2, 4, 2, 2, 1, 0, 0, 1],
        [0, 1, 1, 1, 1, 1, 1, 1, 2, 2],
        [0, 1, 1, 2, 0, 0, 1, 2, 1, 0],
        [0, 3, 2, 2, 1, 1, 1, 1, 0, 0],
    ]
).T


def shor(x):
    return np.max([1, 5, 10, 2, 4, 3, 1.7, 2.5, 6, 3.5] * np.sum((x - _SHOR_CENTRES) ** 2, axis=1))


def pbc3(x):
    t = np.linspace(0, 10, 21)
    goal = 3 / 20 * np.exp(-t) + np.exp(-5 * t) / 52
    goal -= np.exp(-2 * t) * (3 * np.sin(2 * t) + 11 * np.cos(2 * t)) / 65
    return np.max(np.abs(x[2] / x[1] * np.exp(-t * x[0]) * np.sin(t * x[1]) - goal))


def davidon2(x):
    t = 0.2 * np.arange(1, 21)
    return np.max((x[0] + x[1] * t - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2)


def oet5(x):
    t = np.linspace(0.25, 1, 21)
    return np.max(np.abs(x[3] - (x[0] * t**2 + x[1] * t + x[2]) ** 2 - np.sqrt(t)))


def oet6(x):
    t = np.linspace(-0.5, 0.5, 21)
    return np.max(np.abs(x[0] * np.exp(x[2] * t) + x[1] * np.exp(x[3] * t) - 1 / (1 + t)))


def rational_exp(x):
    t = np.linspace(-1, 1, 21)
    return np.max(np.abs((x[0] + x[1] * t) / (1 + x[2] * t + x[3] * t**2 + x[4] * t**3) - np.exp(t)))


def el_attar(x):
    t = np.linspace(0, 5, 51)
    goal = 0.5 * np.exp(-t) - np.exp(-2 * t) + 0.5 * np.exp(-3 * t)
    goal += 1.5 * np.exp(-1.5 * t) * np.sin(7 * t) + np.exp(-2.5 * t) * np.sin(5 * t)
    return np.sum(
        np.abs(x[0] * np.exp(-x[1] * t) * np.cos(x[2] * t + x[3]) + x[4] * np.exp(-x[5] * t) - goal)
    )


def wong1(x):
    a, b, c, d, e, f, g = x
    cost = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6 + 7 * f**2 + g**4
    excess = largest(
        2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e - 127,
        7 * a + 3 * b + 10 * c**2 + d - e - 282,
        23 * a + b**2 + 6 * f**2 - 8 * g - 196,
        4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g,
    )
    return cost - 4 * f * g - 10 * f - 8 * g + 10 * np.maximum(excess, 0)


def _maxquad():
    i, k = np.arange(1.0, 11), np.arange(1.0, 6)[:, None]
    upper = np.triu(np.exp(i[:, None] / i) * np.cos(i[:, None] * i), 1)
    matrices = (upper + upper.T) * np.sin(k)[:, :, None]
    diagonals = i / 10 * np.abs(np.sin(k)) + np.abs(matrices).sum(axis=2)
    slopes = np.exp(i / k) * np.sin(i * k)
    return lambda x: np.max((matrices @ x + diagonals * x - slopes) @ x)


_HILBERT = 1 / (np.arange(50)[:, None] + np.arange(50) + 1)
_SIGNED_COUNT = np.arange(1, 21) * np.repeat([1, -1], 10)

PROBLEMS = (
    problem("crescent", crescent, [-1.5, 2], 0),
    problem("cb2", cb2, [1, -0.1], 1.9522245),
    problem("cb3", cb3, [2, 2], 2),
    problem("dem", dem, [1, 1], -3),
    problem("ql", ql, [-1, 5], 7.2),
    problem("lq", lq, [-0.5, -0.5], -(2**0.5)),
    problem("mifflin1", mifflin1, [0.8, 0.6], -1),
    problem("mifflin2", mifflin2, [-1, -1], -1),
    problem("wolfe", wolfe, [3, 2], -8),
    problem("spiral", spiral, [1.41831, -4.79462], 0),
    problem("evd52", evd52, [1, 1, 1], 3.5997193),
    problem("pbc3", pbc3, [1, 1, 1], 4.2021427e-3),
    problem("rosen_suzuki", rosen_suzuki, np.zeros(4), -44),
    problem("davidon2", davidon2, [25, 5, -5, -1], 115.70644),
    problem("oet5", oet5, np.ones(4), 2.6359735e-3),
    problem("oet6", oet6, [1, 1, -3, -1], 2.0160753e-3),
    problem("shor", shor, [0, 0, 0, 0, 1], 22.600162),
    problem("rational_exp", rational_exp, [0.5, 0, 0, 0, 0], 1.2237125e-4),
    problem("el_attar", el_attar, [2, 2, 7, 0, -2, 1], 0.5598131),
    problem("wong1", wong1, [1, 2, 0, 4, 0, 1, 1], 680.63006),
    problem("maxquad", _maxquad(), np.ones(10), -0.84140833),
    problem("maxq", lambda x: np.max(x**2), _SIGNED_COUNT, 0),
    problem("maxl", lambda x: np.max(np.abs(x)), _SIGNED_COUNT, 0),
    problem("goffin", lambda x: 50 * np.max(x) - np.sum(x), np.arange(50) - 24.5, 0),
    problem("mxhilb", lambda x: np.max(np.abs(_HILBERT @ x)), np.ones(50), 0),
    problem("l1hilb", lambda x: np.sum(np.abs(_HILBERT @ x)), np.ones(50), 0),
)
BY_NAME = {p.name: p for p in PROBLEMS}
