"""The Jacobian at the answer of a run that did not leave one."""

from collections.abc import Callable

import numpy as np

from .._common.arrays import EPS, Matrix, Points, Vector
from .._derivatives import Axes
from .._derivatives.oracle import DerivativeMode, Oracle
from .._lifting import lift
from .._problem.settings import Settings
from .._verify.feasibility import START_SHARE

# As a share of a variable's size. Without noise in the imaginary part, only underflow limits it.
COMPLEX_STEP = 1e-20
# Under noise the step is the cube root of its share of f, which counts as no more than this.
MOST_NOISE = 1e-3


def measured_jacobian(
    evaluate: Callable[[Points], Matrix | None],
    x: Vector,
    residuals: Vector,
    oracle: Oracle,
    settings: Settings,
) -> Matrix | None:
    """`evaluate` gives the residuals of each point as a row, or None if no calls are left; then so does this.

    A fixed variable has a column of zeros.
    """
    sizes = oracle.variables(settings).local_lengths(x, START_SHARE)
    moving = np.flatnonzero(sizes)
    jacobian = np.zeros((residuals.size, x.size))
    if moving.size:
        noise = oracle.noise.imaginary if oracle.is_complex else oracle.noise.real
        share = min(max(noise / (residuals @ residuals or 1.0), EPS), MOST_NOISE) ** (1 / 3)
        radii = np.full(moving.size, share if noise or not oracle.is_complex else COMPLEX_STEP)
        probe = oracle.probe(x, Axes(moving, sizes[moving]), radii, settings.bounds, residuals)
        points = probe.points(0, probe.size)
        outputs = evaluate(lift(points) if oracle.mode is DerivativeMode.LIFTED else points)
        if outputs is None:
            return None
        with np.errstate(all="ignore"):
            jacobian[:, moving] = probe.read(np.asarray(outputs, np.complex128)).slopes.T / sizes[moving]
    return jacobian
