"""The second-order correction, which keeps a long step along curved constraints (Fletcher, 1982)."""

import numpy as np

from ..._common.arrays import Vector
from ..._contract.algorithm import Context
from ..direction import SearchDirection
from ..state import Iterate, SolverState


def second_order_correction(
    direction: SearchDirection, t: float, outputs: Vector, state: SolverState, context: Context
) -> Vector | None:
    """What to add to the step, given a trial's outputs at t times it; None if that would not help."""
    active, gradients = direction.active, state.model.gradients
    if active is None or active.correction is not None or state.stencil is not None:
        return None
    curved = (outputs - state.outputs - t * direction.step @ gradients) / t**2
    curved[0] = 0.0
    if not (curved.any() and np.isfinite(curved).all()):
        return None
    corrected = state.solve_subproblem(Iterate(state.x, state.outputs + curved), gradients, context)
    bend = corrected.step - direction.step
    is_small = t * state.relative_length(bend) < state.relative_length(direction.step)
    if not (is_small and corrected.slope < 0) or corrected.is_elastic != direction.is_elastic:
        return None
    # The correction is worth a call only if the merit, by the tangents, then falls.
    predicted = outputs + t**2 * bend @ gradients
    return (
        bend
        if direction.merit(predicted) < min(direction.merit(outputs), direction.merit(state.outputs))
        else None
    )
