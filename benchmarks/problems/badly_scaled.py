"""Problems whose variables or values differ in size by many orders, as they do in physical units."""

import numpy as np

from .curve_fits import fit, rational
from .cutest import engval
from .likelihoods import logistic, poisson
from .mgh_fixed import beale, rosenbrock
from .problem import problem


def in_units(name, objective, x0, units, minimum=None):
    """The same problem with variable i multiplied by units[i]."""
    units = np.asarray(units, dtype=float)
    return problem(name, lambda x: objective(x / units), x0 * units, minimum)


def arrhenius(b, temperature):
    return b[0] * np.exp(-b[1] / (8.314 * temperature))


PROBLEMS = (
    in_units("scaled_rosenbrock", rosenbrock, [-1.2, 1], [1e-4, 1e4], 0),
    in_units("scaled_engval_10", engval, np.full(10, 2), np.geomspace(1e-3, 1e3, 10)),
    # A start at zero tells nothing of the units.
    in_units("scaled_logistic_6", logistic(6, 200), np.zeros(6), [1, 1e-4, 1e2, 1e-2, 10, 1e-3]),
    in_units("scaled_poisson_12", poisson(12, 200), np.zeros(12), np.geomspace(1, 1e-3, 12)),
    problem("scaled_tiny_beale", lambda x: 1e-12 * beale(x), [1, 1], 0),
    fit("scaled_arrhenius", arrhenius, np.linspace(300, 420, 20), [2e7, 5e4], 0.05, [1e6, 4e4]),
    fit(
        "scaled_kirby",
        rational,
        np.linspace(10, 370, 75),
        [1.67, -0.139, 2.6e-3, -1.7e-3, 2.2e-5],
        0.16,
        [2, -0.1, 3e-3, -1e-3, 1e-5],
    ),
    fit(
        "scaled_hahn",
        rational,
        np.linspace(14, 850, 100),
        [1.08, -0.123, 4.1e-3, -1.4e-6, -5.8e-3, 2.4e-4, -1.2e-7],
        0.08,
        [10, -1, 0.05, -1e-5, -0.05, 1e-3, -1e-6],
    ),
)
