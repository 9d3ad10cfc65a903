"""The Lagrangian, which is what Auto's model describes under constraints: its noise and its curvature."""

from dataclasses import replace

import numpy as np

from .._arrays import Matrix, Outputs, Vector
from .._noise import Noise
from .._oracle import Oracle
from .._probes import Probe, Reading
from .._probes.wide import Stencil
from .._settings import Settings
from .model import RESOLVED
from .plan import Plan
from .sweep import Sweep


def oracle_for(weights: Vector, oracle: Oracle) -> Oracle:
    """The oracle as if the weighted sum were its objective."""
    if not oracle.constraint_noise:
        return oracle
    parts = np.array(
        [(each.real, each.imaginary, each.slope) for each in (oracle.noise, *oracle.constraint_noise)]
    )
    real, imaginary, slope = np.nan_to_num(np.sqrt(weights**2 @ parts**2))
    return replace(oracle, noise=Noise(real=real, imaginary=imaginary, slope=slope))


def bend_to_model(x: Vector, sweep: Sweep, plan: Plan, settings: Settings) -> Matrix | None:
    """The domain's own curvature, once the model needs it to stay positive along the boundary."""
    balance = plan.balance
    if balance is None or balance.push is None or settings.domain is None:
        return None
    is_concave = (sweep.curvatures @ plan.weights < -RESOLVED * sweep.curvature_errors).any()
    return settings.domain._bend(x, balance.push) if is_concave or balance.bend is not None else None


def take_errors_of_sum(reading: Reading, probe: Probe, outputs: Outputs, weights: Vector) -> None:
    """Replace a wide reading's errors, which are the objective's, by those of the weighted sum."""
    if isinstance(probe, Stencil):
        probe = replace(probe, deviations=np.sqrt(probe.deviations**2 @ weights[:, None] ** 2))
    summed = probe.read(outputs @ weights[:, None])
    reading.slope_errors, reading.curvature_errors = summed.slope_errors, summed.curvature_errors
