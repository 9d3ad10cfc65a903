"""Problems in a box. Most have their minimum on its boundary."""

import numpy as np

from .curve_fits import exponentials, fit
from .cutest import chained_rosenbrock
from .likelihoods import logistic
from .mgh_fixed import rosenbrock, wood
from .mgh_variable import grid, padded
from .problem import problem, squares
from .quadratics import ellipsoid


def hs5(x):
    return np.sin(x[0] + x[1]) + (x[0] - x[1]) ** 2 - 1.5 * x[0] + 2.5 * x[1] + 1


def hs45(x):
    return 2 - np.prod(x) / 120


def hs110(x):
    return squares(np.log(x - 2), np.log(10 - x)) - np.prod(x) ** 0.2


def loaded_string(x):
    """The length of a string, plus the energy of a load that presses it on an obstacle."""
    spacing = 1 / (len(x) + 1)
    return np.sum(np.sqrt(spacing**2 + np.diff(padded(x)) ** 2)) + 1.5 * spacing * np.sum(x)


_OBSTACLE = -0.1 + 0.05 * np.sin(3 * np.pi * grid(25))

PROBLEMS = (
    problem("bounded_rosenbrock", rosenbrock, [-1.2, 1], 0.25, ([-2, -1], [0.5, 2])),
    problem("bounded_hs5", hs5, [0, 0], -(3**0.5) / 2 - np.pi / 3, ([-1.5, -3], [4, 3])),
    problem("bounded_wood", wood, [-3, -1, -3, -1], 0, (-10, 10)),
    problem("bounded_hs45", hs45, [0.5, 1, 2, 2, 2], 1, (0, [1, 2, 3, 4, 5])),
    problem("bounded_hs110", hs110, np.full(10, 9), bounds=(2.001, 9.999)),
    problem("bounded_chained_rosenbrock_8", chained_rosenbrock, np.zeros(8), bounds=(-1, 0.8)),
    problem("bounded_ellipsoid_20", ellipsoid(20, 1e3, rotated=True), np.zeros(20), bounds=(-1, 1)),
    problem("bounded_logistic_15", logistic(15, 200), np.full(15, 0.5), bounds=(0, np.inf)),
    problem("bounded_string_25", loaded_string, np.zeros(25), bounds=(_OBSTACLE, np.inf)),
    fit("bounded_decays", exponentials, np.linspace(0, 4, 40), [3, 0.4, 5, 3], 0.02, [1, 1, 1, 2], (0, 10)),
)
