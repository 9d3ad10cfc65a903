"""The Lagrangian, which is what Auto's model describes under constraints: its noise and its curvature."""

from dataclasses import replace

import numpy as np

from ..._common.arrays import EPS, Matrix, Outputs, Vector
from ..._derivatives import Probe, WideReading
from ..._derivatives.oracle import Oracle
from ..._derivatives.wide import Stencil
from ..._problem.noise import Noise
from ..._problem.settings import Settings
from ..direction import SearchDirection
from ..quasi_newton.curvature import RESOLVED
from ..quasi_newton.sweep import Sweep


def oracle_for(weights: Vector, oracle: Oracle) -> Oracle:
    """The oracle as if the weighted sum were its objective."""
    if not oracle.constraint_noise:
        return oracle
    parts = np.array(
        [(each.real, each.imaginary, each.slope) for each in (oracle.noise, *oracle.constraint_noise)]
    )
    real, imaginary, slope = np.nan_to_num(np.sqrt(weights**2 @ parts**2))
    return replace(oracle, noise=Noise(real=real, imaginary=imaginary, slope=slope))


def boundary_hessian_needed(
    x: Vector, sweep: Sweep, direction: SearchDirection, settings: Settings
) -> Matrix | None:
    """The domain's own curvature, once the model needs it to stay positive along the boundary."""
    active = direction.active
    if active is None or active.boundary_gradient is None or settings.domain is None:
        return None
    is_concave = (sweep.curvatures @ direction.weights < -RESOLVED * sweep.curvature_errors).any()
    return (
        settings.domain._bend(x, active.boundary_gradient)
        if is_concave or active.boundary_hessian is not None
        else None
    )


def judge_by_sum(reading: WideReading, probe: Probe, outputs: Outputs, weights: Vector) -> None:
    """Make a wide reading's errors, which are the objective's, those of the weighted sum.

    An output with little noise of its own may then have as much bias as the sum's noise would hide.
    """
    if isinstance(probe, Stencil):
        summed = np.sqrt(probe.deviations**2 @ weights[:, None] ** 2)
        hidden = summed / (weights.size * np.maximum(np.abs(weights), EPS))
        reading.roughness = (
            replace(probe, deviations=np.maximum(probe.deviations, hidden)).read(outputs).roughness
        )
        probe = replace(probe, deviations=summed)
    whole = probe.read(outputs @ weights[:, None])
    reading.slope_errors, reading.curvature_errors = whole.slope_errors, whole.curvature_errors
