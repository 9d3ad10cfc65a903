"""Problems 20 to 35 of Moré, Garbow and Hillstrom, whose dimension can be chosen."""

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from .mgh_fixed import powell_singular, rosenbrock
from .problem import SumOfSquares, problem, squares


def grid(n):
    """The n interior points of a uniform grid on [0, 1]."""
    return np.arange(1, n + 1) / (n + 1)


def padded(x):
    """x between two zeros."""
    return np.concatenate(([0.0], x, [0.0]))


@SumOfSquares
def watson(x):
    powers = np.vander(np.arange(1, 30) / 29, len(x), increasing=True)
    derivative = powers[:, :-1] @ (np.arange(1, len(x)) * x[1:])
    return derivative - (powers @ x) ** 2 - 1, x[0], x[1] - x[0] ** 2 - 1


@SumOfSquares
def penalty_1(x):
    return 1e-5**0.5 * (x - 1), squares(x) - 0.25


@SumOfSquares
def penalty_2(x):
    n = len(x)
    grown, wanted = np.exp(x / 10), np.exp(np.arange(1, n + 1) / 10)
    small = np.append(grown[1:] + grown[:-1] - wanted[1:] - wanted[:-1], grown[1:] - np.exp(-0.1))
    return 1e-5**0.5 * small, x[0] - 0.2, np.arange(n, 0, -1) @ x**2 - 1


@SumOfSquares
def variably_dimensioned(x):
    weighted = np.arange(1, len(x) + 1) @ (x - 1)
    return x - 1, weighted, weighted**2


@SumOfSquares
def trigonometric(x):
    n = len(x)
    return (n - np.sum(np.cos(x)) + np.arange(1, n + 1) * (1 - np.cos(x)) - np.sin(x),)


@SumOfSquares
def brown_almost_linear(x):
    return x[:-1] + np.sum(x) - (len(x) + 1), np.prod(x) - 1


@SumOfSquares
def boundary_value(x):
    t = grid(len(x))
    return (-np.diff(padded(x), 2) + t[0] ** 2 * (x + t + 1) ** 3 / 2,)


@SumOfSquares
def integral_equation(x):
    t = grid(len(x))
    cubes = (x + t + 1) ** 3
    left, right = np.cumsum(t * cubes), np.cumsum((1 - t) * cubes)
    return (x + t[0] * ((1 - t) * left + t * (right[-1] - right)) / 2,)


@SumOfSquares
def broyden_tridiagonal(x):
    wide = padded(x)
    return ((3 - 2 * x) * x - wide[:-2] - 2 * wide[2:] + 1,)


@SumOfSquares
def broyden_banded(x):
    neighbours = np.convolve(x * (1 + x), [1, 0, 1, 1, 1, 1, 1])[1 : len(x) + 1]
    return (x * (2 + 5 * x**2) + 1 - neighbours,)


@SumOfSquares
def linear_full_rank(x):
    """With m = 2n residuals."""
    shared = np.mean(x) + 1
    return x - shared, np.full(len(x), -shared)


@SumOfSquares
def linear_rank_one(x):
    """With m = 2n residuals."""
    n = len(x)
    return (np.arange(1, 2 * n + 1) * (np.arange(1, n + 1) @ x) - 1,)


@SumOfSquares
def chebyquad(x):
    n = len(x)
    integrals = np.array([0.0 if k % 2 else -1 / (k * k - 1) for k in range(1, n + 1)])
    return (np.mean(chebvander(2 * x - 1, n)[:, 1:], axis=0) - integrals,)


PROBLEMS = (
    problem("watson_6", watson, np.zeros(6)),
    problem("watson_9", watson, np.zeros(9)),
    problem("extended_rosenbrock_10", rosenbrock, np.tile([-1.2, 1], 5), 0),
    problem("extended_rosenbrock_50", rosenbrock, np.tile([-1.2, 1], 25), 0),
    problem("extended_powell_20", powell_singular, np.tile([3, -1, 0, 1], 5), 0),
    problem("penalty_1_10", penalty_1, np.arange(1, 11)),
    problem("penalty_2_10", penalty_2, np.full(10, 0.5)),
    problem("variably_dimensioned_20", variably_dimensioned, 1 - np.arange(1, 21) / 20, 0),
    problem("trigonometric_10", trigonometric, np.full(10, 0.1)),
    problem("brown_almost_linear_10", brown_almost_linear, np.full(10, 0.5), 0),
    problem("boundary_value_12", boundary_value, grid(12) * (grid(12) - 1), 0),
    problem("integral_equation_40", integral_equation, grid(40) * (grid(40) - 1), 0),
    problem("broyden_tridiagonal_100", broyden_tridiagonal, -np.ones(100), 0),
    problem("broyden_banded_30", broyden_banded, -np.ones(30), 0),
    problem("linear_full_rank_10", linear_full_rank, np.ones(10), 10),
    problem("linear_rank_one_10", linear_rank_one, np.ones(10), 20 * 19 / (2 * 41)),
    problem("chebyquad_8", chebyquad, grid(8)),
)
