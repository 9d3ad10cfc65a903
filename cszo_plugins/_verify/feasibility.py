"""How nearly the constraint functions must hold at an answer, whatever their scale."""

import numpy as np

from .._common.arrays import EPS, Matrix, Vector, natural_scale
from .._contract.algorithm import Claim, Context, Site
from .._derivatives.oracle import ROUNDING_ULPS

# A violation passes if changing the variables by this share of their sizes, or by `tol`, could undo it.
TOLERANCE = 1e-9
# A variable that has gone to zero keeps this share of its start's size.
LEAST_SIZE = 1e-3
# One noisy call may be this many standard deviations out, since noise has long tails.
NOISE_ALLOWANCE = 8.0


def constraint_noise(count: int, context: Context) -> Vector:
    """The standard deviation of each constraint's value."""
    return np.array([noise.real for noise in context.oracle.constraint_noise] or np.zeros(count))


def constraint_rounding(x: Vector, outputs: Vector, gradients: Matrix) -> Vector:
    return EPS * (ROUNDING_ULPS * np.abs(outputs[1:]) + np.abs(x) @ np.abs(gradients[:, 1:]))


def is_feasible(x: Vector, outputs: Vector, gradients: Matrix | None, context: Context) -> bool:
    settings, values = context.settings, outputs[1:]
    if not values.size:
        return True
    gradients = np.zeros((x.size, outputs.size)) if gradients is None else gradients
    size = np.maximum(np.abs(x), LEAST_SIZE * natural_scale(settings.x0))
    allowed = max(TOLERANCE, settings.tol or 0.0) * size @ np.abs(gradients[:, 1:])
    allowed += constraint_rounding(x, outputs, gradients) + NOISE_ALLOWANCE * constraint_noise(
        values.size, context
    )
    return bool((settings.violations(outputs) <= allowed).all())


def breaks_constraints(claim: Claim, site: Site, context: Context) -> bool:
    """Whether a claim of success is refuted by the constraints' values at the last real call."""
    return claim.status.success and not is_feasible(site.x, site.outputs, claim.gradient, context)
