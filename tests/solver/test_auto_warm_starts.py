"""Starts at or beside the minimum, where there is no long descent to judge rounding by."""

import numpy as np
import pytest
from scipy.optimize import minimize, rosen

from cszo_scipy import cszo

pytestmark = pytest.mark.filterwarnings("error::cszo_plugins.ComplexStepWarning")

# Each has a minimum of 0 at (1, 1, 1). In all but the last, that is a difference of larger terms.
OBJECTIVES = {
    "ripples": lambda x: np.sum((x - 1) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 1))),
    "cosh": lambda x: np.sum(np.cosh(x - 1) - 1),
    "expanded square": lambda x: 3 * x @ x - 6 * x.sum() + 9,
    "rosenbrock": rosen,
}


@pytest.mark.parametrize("name", OBJECTIVES)
@pytest.mark.parametrize("distance", [1e-3, 1e-6, 1e-9, 1e-12, 0])
def test_a_warm_start_ends_soon_on_complex_steps(name, distance):
    start = 1 + distance * np.random.default_rng(0).standard_normal(3)

    result = minimize(OBJECTIVES[name], start, method=cszo, options={"rng": 0})

    assert result.success
    assert result.oracle == "complex"
    assert result.x == pytest.approx(1, abs=1e-7)
    assert result.nfev <= 250


@pytest.mark.parametrize("flatness", [1e-6, 1e-9])
@pytest.mark.parametrize(("offset", "width"), [(0, 1), (1, 1e-6), (1e6, 1)])
def test_a_start_on_a_valley_floor_is_not_taken_for_the_minimum(flatness, offset, width):
    def valley(x):
        u, v = (x - offset) / width
        return flatness * (u + v - 2) ** 2 + 1e6 * (u - v) ** 2

    result = minimize(valley, np.full(2, offset + 3 * width), method=cszo, options={"rng": 0})

    assert result.success
    assert (result.x - offset) / width == pytest.approx(1, abs=1e-7)
