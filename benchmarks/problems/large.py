"""Cheap problems of any size, for timing. Each takes one point, or a matrix with a point in each column."""

import numpy as np

from .problem import Problem, problem


def _rosenbrock(x):
    return np.sum(100 * (x[1::2] - x[::2] ** 2) ** 2 + (1 - x[::2]) ** 2, axis=0)


def _broyden(x):
    residuals = (3 - 2 * x) * x + 1
    residuals[1:] -= x[:-1]
    residuals[:-1] -= 2 * x[1:]
    return np.sum(residuals * residuals, axis=0)


def extended_rosenbrock(n: int) -> Problem:
    """The start is jittered, or every pair would move alike and n would not matter."""
    start = np.tile([-1.2, 1], n // 2) + np.random.default_rng(n).uniform(-0.1, 0.1, n)
    return problem("extended Rosenbrock", _rosenbrock, start, 0)


def broyden_tridiagonal(n: int) -> Problem:
    return problem("Broyden tridiagonal", _broyden, -np.ones(n), 0)
