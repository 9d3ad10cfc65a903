"""What the tests of the checks share."""

import warnings

import numpy as np
from scipy.optimize import minimize

from cszo_plugins import ComplexStepWarning
from cszo_scipy import cszo

MINIMUM = np.array([1.0, 2.0, 3.0])
START = np.array([0.3, 1.0, 2.0])


def bowl(x):
    """Analytic and not a quadratic, with the value 0 at MINIMUM."""
    return np.sum((x - MINIMUM) ** 2 * [1, 5, 20]) + np.exp(x[0] - 1) - x[0]


def solve(objective, x0=START, bounds=None, constraints=(), **options):
    """Run through SciPy. The result also has the `points` called and our `warnings`."""
    points = []

    def recorded(x):
        points.append(np.array(x))
        return objective(x)

    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        result = minimize(recorded, x0, method=cszo, bounds=bounds, constraints=constraints, options=options)
    result.points = points
    result.warnings = [str(each.message) for each in caught if each.category is ComplexStepWarning]
    return result
