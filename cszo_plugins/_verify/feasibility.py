"""How nearly the constraint functions must hold at an answer, whatever their scale."""

import numpy as np

from .._common.arrays import Matrix, Vector
from .._contract.algorithm import Context
from .._derivatives.rounding import ROUNDING_ULPS, rounding_error
from .._problem.settings import Settings
from .._problem.sizes import VariableSizes

# A violation passes if changing the variables by this share of their sizes, or by `tol`, could undo it.
TOLERANCE = 1e-9
# A variable that has gone to zero keeps this share of its start's size.
START_SHARE = 1e-3
# One noisy call may be this many standard deviations out, since noise has long tails.
NOISE_DEVIATIONS = 8.0
# A conic solver's projection is off by up to this share of x.
PROJECTION_ERROR = 1e-7


def constraint_noise(count: int, context: Context) -> Vector:
    """The standard deviation of each constraint's value."""
    return np.array([noise.real for noise in context.oracle.constraint_noise] or np.zeros(count))


def allowed_violations(
    x: Vector, outputs: Vector, gradients: Matrix | None, variables: VariableSizes, settings: Settings
) -> Vector:
    """Without noise."""
    normals = np.zeros((x.size, outputs.size - 1)) if gradients is None else np.abs(gradients[:, 1:])
    sizes = variables.lengths(x, START_SHARE)
    # No call can measure the slope along a fixed variable, so it is taken to be about 1.
    fixed = (
        0.0
        if settings.bounds is None
        else ROUNDING_ULPS * np.abs(x) @ (settings.bounds[0] == settings.bounds[1])
    )
    rounding = rounding_error(outputs[1:], np.abs(x) @ normals + fixed)
    return max(TOLERANCE, settings.tol or 0.0) * sizes @ normals + rounding


def projection_margin(x: Vector, gradient: Vector, settings: Settings) -> float:
    """What a call may gain by lying outside the domain, since a projection is inexact."""
    return (
        0.0
        if settings.domain_is_box
        else PROJECTION_ERROR * float(np.abs(gradient).sum() * max(np.abs(x).max(), 1))
    )


def is_feasible(
    x: Vector, outputs: Vector, gradients: Matrix | None, context: Context, slack: float = 1.0
) -> bool:
    if outputs.size == 1:
        return True
    noise = NOISE_DEVIATIONS * constraint_noise(outputs.size - 1, context)
    variables = context.sizes
    allowed = slack * allowed_violations(x, outputs, gradients, variables, context.settings) + noise
    return bool((context.settings.violations(outputs) <= allowed).all())
