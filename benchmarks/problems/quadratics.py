"""Ill-conditioned convex quadratics, separable and not."""

import numpy as np
from scipy.linalg import hilbert

from .problem import problem, squares


def rotation(n, seed):
    """A uniformly random orthogonal matrix."""
    q, r = np.linalg.qr(np.random.default_rng(seed).standard_normal((n, n)))
    return q * np.sign(np.diag(r))


def ellipsoid(n, condition, *, rotated):
    """Curvatures spread evenly in their logarithm, around a seeded centre."""
    root = np.diag(np.geomspace(1, condition, n) ** 0.5)
    if rotated:
        root = root @ rotation(n, seed=n)
    center = np.random.default_rng([n, 1]).uniform(-2, 2, n)
    return lambda x: squares(root @ (x - center))


def hilbert_form(n):
    matrix = hilbert(n)
    return lambda x: x @ matrix @ x / 2


def tridia(x):
    return (x[0] - 1) ** 2 + np.arange(2, len(x) + 1) @ (2 * x[1:] - x[:-1]) ** 2


PROBLEMS = (
    problem("rotated_ellipsoid_5", ellipsoid(5, 1e6, rotated=True), np.zeros(5), 0),
    problem("rotated_ellipsoid_10", ellipsoid(10, 1e4, rotated=True), np.zeros(10), 0),
    problem("rotated_ellipsoid_20", ellipsoid(20, 1e5, rotated=True), np.zeros(20), 0),
    problem("rotated_ellipsoid_50", ellipsoid(50, 1e3, rotated=True), np.zeros(50), 0),
    problem("separable_ellipsoid_12", ellipsoid(12, 1e6, rotated=False), np.zeros(12), 0),
    problem("separable_ellipsoid_100", ellipsoid(100, 1e2, rotated=False), np.zeros(100), 0),
    problem("hilbert_8", hilbert_form(8), np.full(8, -3), 0),
    problem("tridia_30", tridia, np.ones(30), 0),
)
