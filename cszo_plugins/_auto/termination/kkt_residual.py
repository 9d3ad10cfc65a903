"""How far a point is from meeting the first-order conditions."""

import numpy as np

from ..._common.arrays import TINY, Matrix, Vector
from ..._contract.algorithm import Context
from ..direction import SearchDirection, held_by_bounds
from ..state import SolverState

# A quantity has settled once the change that is left is under this share of it.
SETTLED = 0.1
# A value within this many units of its last binary digit is mostly rounding.
FEW_DIGITS = 1e3


def kkt_residual(
    state: SolverState, gradients: Matrix, direction: SearchDirection, context: Context
) -> Vector:
    """The Lagrangian's gradient, without the entries that bounds hold."""
    active = direction.active
    if active is not None:
        lagrangian = gradients @ np.append(1.0, active.merit.multipliers) + active.domain_gradient
        return np.where(active.held_by_bounds, 0.0, lagrangian)
    if context.settings.bounds is None:
        return gradients[:, 0]
    return np.where(
        held_by_bounds(state.x + direction.step, gradients[:, 0], context.settings.bounds),
        0.0,
        gradients[:, 0],
    )


def scaled_residual(residual: Vector, state: SolverState, gap: float) -> float:
    """Dennis and Schnabel's relative gradient. While f is on its way to zero, it is no scale for itself."""
    magnitude = abs(state.value)
    scale = magnitude
    # What is left of terms that cancel has few digits.
    if SETTLED * magnitude <= max(gap, min(state.errors.cancellation, FEW_DIGITS * state.resolution)):
        scale = max(magnitude, state.scaling.value_scale(magnitude), min(state.variation(), 1.0))
    if state.direction is not None and state.direction.active is not None:
        scale = max(scale, float((np.abs(state.model.gradients[:, 0]) * state.sizes).max()))
    return float((np.abs(residual) * state.sizes).max()) / max(scale, TINY)
