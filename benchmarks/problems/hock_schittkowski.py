"""Problems of Hock and Schittkowski, "Test Examples for Nonlinear Programming Codes" (1981).

Formulas take the variables one by one: a, b, c and so on. Starts and optima are the published ones.
"""

import numpy as np
from numpy import exp, inf, log, sin, sqrt
from scipy.optimize import LinearConstraint, NonlinearConstraint

from .constrained import constrained


def hs(number, formula, x0, minimum, *constraints, bounds=None):
    return constrained(f"hs{number}", lambda x: formula(*x), x0, minimum, *constraints, bounds=bounds)


def zero(formula):
    return {"type": "eq", "fun": lambda x: np.array(formula(*x))}


def nonnegative(formula):
    return {"type": "ineq", "fun": lambda x: np.array(formula(*x))}


def between(lower, formula, upper):
    return NonlinearConstraint(lambda x: np.array(formula(*x)), lower, upper)


def _hs78_surface(a, b, c, d, e):
    return [a**2 + b**2 + c**2 + d**2 + e**2 - 10, b * c - 5 * d * e, a**3 + b**3 + 1]


def _hs100(a, b, c, d, e, f, g):
    first = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2
    return first + 10 * e**6 + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g


def _hs100_slack(a, b, c, d, e, f, g):
    return [
        127 - 2 * a**2 - 3 * b**4 - c - 4 * d**2 - 5 * e,
        282 - 7 * a - 3 * b - 10 * c**2 - d + e,
        196 - 23 * a - b**2 - 6 * f**2 + 8 * g,
        -4 * a**2 - b**2 + 3 * a * b - 2 * c**2 - 5 * f + 11 * g,
    ]


def _hs104(a, b, c, d, e, f, g, h):
    return 0.4 * (a / g) ** 0.67 + 0.4 * (b / h) ** 0.67 + 10 - a - b


def _hs104_slack(a, b, c, d, e, f, g, h):
    return [
        1 - 0.0588 * e * g - 0.1 * a,
        1 - 0.0588 * f * h - 0.1 * a - 0.1 * b,
        1 - 4 * c / e - 2 * c**-0.71 / e - 0.0588 * c**-1.3 * g,
        1 - 4 * d / f - 2 * d**-0.71 / f - 0.0588 * d**-1.3 * h,
    ]


def _hs113(a, b, c, d, e, f, g, h, i, j):
    first = a**2 + b**2 + a * b - 14 * a - 16 * b + (c - 10) ** 2 + 4 * (d - 5) ** 2 + (e - 3) ** 2
    return first + 2 * (f - 1) ** 2 + 5 * g**2 + 7 * (h - 11) ** 2 + 2 * (i - 10) ** 2 + (j - 7) ** 2 + 45


def _hs113_slack(a, b, c, d, e, f, g, h, i, j):
    return [
        105 - 4 * a - 5 * b + 3 * g - 9 * h,
        -10 * a + 8 * b + 17 * g - 2 * h,
        8 * a - 2 * b - 5 * i + 2 * j + 12,
        -3 * (a - 2) ** 2 - 4 * (b - 3) ** 2 - 2 * c**2 + 7 * d + 120,
        -5 * a**2 - 8 * b - (c - 6) ** 2 + 2 * d + 40,
        -0.5 * (a - 8) ** 2 - 2 * (b - 4) ** 2 - 3 * e**2 + f + 30,
        -(a**2) - 2 * (b - 2) ** 2 + 2 * a * b - 14 * e + 6 * f,
        3 * a - 6 * b - 12 * (i - 8) ** 2 + 7 * j,
    ]


# One problem to a paragraph reads better than one argument to a line.
# fmt: off
PROBLEMS = (
    hs(6, lambda a, b: (1 - a) ** 2, [-1.2, 1], 0, zero(lambda a, b: 10 * (b - a**2))),

    hs(7, lambda a, b: log(1 + a**2) - b, [2, 2], -sqrt(3), zero(lambda a, b: (1 + a**2) ** 2 + b**2 - 4)),

    hs(10, lambda a, b: a - b, [-10, 10], -1, nonnegative(lambda a, b: -3 * a**2 + 2 * a * b - b**2 + 1)),

    hs(11, lambda a, b: (a - 5) ** 2 + b**2 - 25, [4.9, 0.1], -8.498464223,
       nonnegative(lambda a, b: b - a**2)),

    hs(12, lambda a, b: a**2 / 2 + b**2 - a * b - 7 * a - 7 * b, [0, 0], -30,
       between(-inf, lambda a, b: 4 * a**2 + b**2, 25)),

    hs(14, lambda a, b: (a - 2) ** 2 + (b - 1) ** 2, [2, 2], 9 - 2.875 * sqrt(7),
       nonnegative(lambda a, b: 1 - a**2 / 4 - b**2), LinearConstraint([[1, -2]], -1, -1)),

    hs(15, lambda a, b: 100 * (b - a**2) ** 2 + (1 - a) ** 2, [-2, 1], 306.5,
       nonnegative(lambda a, b: [a * b - 1, a + b**2]), bounds=(-inf, [0.5, inf])),

    hs(18, lambda a, b: a**2 / 100 + b**2, [2, 2], 5,
       between(25, lambda a, b: [a * b, a**2 + b**2], inf), bounds=([2, 0], 50)),

    hs(21, lambda a, b: a**2 / 100 + b**2 - 100, [-1, -1], -99.96,
       LinearConstraint([[10, -1]], 10, inf), bounds=([2, -50], 50)),

    hs(23, lambda a, b: a**2 + b**2, [3, 1], 2,
       nonnegative(lambda a, b: [a + b - 1, a**2 + b**2 - 1, 9 * a**2 + b**2 - 9, a**2 - b, b**2 - a]),
       bounds=(-50, 50)),

    hs(26, lambda a, b, c: (a - b) ** 2 + (b - c) ** 4, [-2.6, 2, 2], 0,
       zero(lambda a, b, c: (1 + b**2) * a + c**4 - 3)),

    hs(27, lambda a, b, c: (a - 1) ** 2 / 100 + (b - a**2) ** 2, [2, 2, 2], 0.04,
       zero(lambda a, b, c: a + c**2 + 1)),

    hs(29, lambda a, b, c: -a * b * c, [1, 1, 1], -16 * sqrt(2),
       between(-inf, lambda a, b, c: a**2 + 2 * b**2 + 4 * c**2, 48)),

    hs(32, lambda a, b, c: (a + 3 * b + c) ** 2 + 4 * (a - b) ** 2, [0.1, 0.7, 0.2], 1,
       nonnegative(lambda a, b, c: 6 * b + 4 * c - a**3 - 3), LinearConstraint([[1, 1, 1]], 1, 1),
       bounds=(0, inf)),

    hs(34, lambda a, b, c: -a, [0, 1.05, 2.9], -log(log(10)),
       nonnegative(lambda a, b, c: [b - exp(a), c - exp(b)]), bounds=(0, [100, 100, 10])),

    hs(35, lambda a, b, c: 9 - 8 * a - 6 * b - 4 * c + 2 * a * (a + b + c) + 2 * b**2 + c**2, [0.5] * 3,
       1 / 9, LinearConstraint([[1, 1, 2]], -inf, 3), bounds=(0, inf)),

    hs(39, lambda a, b, c, d: -a, [2] * 4, -1, zero(lambda a, b, c, d: [b - a**3 - c**2, a**2 - b - d**2])),

    hs(40, lambda a, b, c, d: -a * b * c * d, [0.8] * 4, -0.25,
       zero(lambda a, b, c, d: [a**3 + b**2 - 1, a**2 * d - c, d**2 - b])),

    hs(43, lambda a, b, c, d: a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d, [0] * 4, -44,
       nonnegative(lambda a, b, c, d: [8 - a**2 - b**2 - c**2 - d**2 - a + b - c + d,
                                       10 - a**2 - 2 * b**2 - c**2 - 2 * d**2 + a + d,
                                       5 - 2 * a**2 - b**2 - c**2 - 2 * a + b + d])),

    hs(46, lambda a, b, c, d, e: (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6,
       [sqrt(0.5), 1.75, 0.5, 2, 2], 0,
       zero(lambda a, b, c, d, e: [a**2 * d + sin(d - e) - 1, b + c**4 * d**2 - 2])),

    hs(48, lambda a, b, c, d, e: (a - 1) ** 2 + (b - c) ** 2 + (d - e) ** 2, [3, 5, -3, 2, -2], 0,
       LinearConstraint([[1, 1, 1, 1, 1], [0, 0, 1, -2, -2]], [5, -3], [5, -3])),

    hs(60, lambda a, b, c: (a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 4, [2, 2, 2], 0.03256820025,
       zero(lambda a, b, c: a * (1 + b**2) + c**4 - 4 - 3 * sqrt(2)), bounds=(-10, 10)),

    hs(63, lambda a, b, c: 1000 - a**2 - 2 * b**2 - c**2 - a * b - a * c, [2, 2, 2], 961.7151721,
       LinearConstraint([[8, 14, 7]], 56, 56), between(25, lambda a, b, c: a**2 + b**2 + c**2, 25),
       bounds=(0, inf)),

    hs(64, lambda a, b, c: 5 * a + 50000 / a + 20 * b + 72000 / b + 10 * c + 144000 / c, [1, 1, 1],
       6299.842428, nonnegative(lambda a, b, c: 1 - 4 / a - 32 / b - 120 / c), bounds=(1e-5, inf)),

    hs(65, lambda a, b, c: (a - b) ** 2 + (a + b - 10) ** 2 / 9 + (c - 5) ** 2, [-5, 5, 0], 0.9535288567,
       nonnegative(lambda a, b, c: 48 - a**2 - b**2 - c**2), bounds=([-4.5, -4.5, -5], [4.5, 4.5, 5])),

    hs(71, lambda a, b, c, d: a * d * (a + b + c) + c, [1, 5, 5, 1], 17.0140173,
       between([25, 40], lambda a, b, c, d: [a * b * c * d, a**2 + b**2 + c**2 + d**2], [inf, 40]),
       bounds=(1, 5)),

    hs(76, lambda a, b, c, d: a**2 + b**2 / 2 + c**2 + d**2 / 2 - a * c + c * d - a - 3 * b + c - d,
       [0.5] * 4, -103 / 22,
       LinearConstraint([[1, 2, 1, 1], [3, 1, 2, -1], [0, 1, 4, 0]], [-inf, -inf, 1.5], [5, 4, inf]),
       bounds=(0, inf)),

    hs(77, lambda a, b, c, d, e: (a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6,
       [2] * 5, 0.24150513,
       zero(lambda a, b, c, d, e: [a**2 * d + sin(d - e) - sqrt(8), b + c**4 * d**2 - 8 - sqrt(2)])),

    hs(78, lambda a, b, c, d, e: a * b * c * d * e, [-2, 1.5, 2, -1, -1], -2.91970041, zero(_hs78_surface)),

    hs(79, lambda a, b, c, d, e: (a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 2 + (c - d) ** 4 + (d - e) ** 4,
       [2] * 5, 0.0787768209,
       zero(lambda a, b, c, d, e: [a + b**2 + c**3 - 2 - sqrt(18), b - c**2 + d + 2 - sqrt(8), a * e - 2])),

    hs(80, lambda a, b, c, d, e: exp(a * b * c * d * e), [-2, 2, 2, -1, -1], 0.0539498478,
       zero(_hs78_surface), bounds=([-2.3, -2.3, -3.2, -3.2, -3.2], [2.3, 2.3, 3.2, 3.2, 3.2])),

    hs(100, _hs100, [1, 2, 0, 4, 0, 1, 1], 680.6300573, nonnegative(_hs100_slack)),

    hs(104, _hs104, [6, 3, 0.4, 0.2, 6, 6, 1, 0.5], 3.9511634396,
       nonnegative(_hs104_slack), between(1, _hs104, 4.2), bounds=(0.1, 10)),

    hs(113, _hs113, [2, 3, 5, 5, 1, 2, 7, 3, 6, 10], 24.3062091, nonnegative(_hs113_slack)),
)
# fmt: on
BY_NAME = {problem.name: problem for problem in PROBLEMS}
