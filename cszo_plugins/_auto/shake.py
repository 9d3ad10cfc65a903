"""The small random move that a descent must come back from before it may stop."""

import math
from dataclasses import replace

import numpy as np

from .._common.arrays import Vector
from .._contract.algorithm import Context
from .place import Place
from .plan import Plan, on_bounds
from .tangents import along_constraints

# The shake is this many tolerances long in each direction, so a way down cannot hide below the tolerance.
SHAKE = 30.0
# From a start that is itself stationary, as a share of the variables' sizes.
SHAKE_FROM_REST = 1e-4
# A jolt is for a known saddle, or a point where the violation of the constraints is stationary.
JOLT = 1e-2


def plan_shake(place: Place, plan: Plan, direction: Vector, is_jolt: bool, context: Context) -> Plan | None:
    """Plan a move along `direction`, less the variables that bounds hold; None if they hold all."""
    settings = context.settings
    place.stopping.forget_records()
    place.model.unchecked[:] = 0.0
    pressed = place.model.gradients[:, 0] != 0 if plan.balance is None else plan.balance.pressed
    direction[on_bounds(place.x, settings.bounds) & pressed] = 0.0
    if plan.balance is not None and not plan.is_elastic:
        direction = along_constraints(direction, plan.balance, place.model.metric.spread())
    moves = np.abs(direction)
    if not moves.any():
        return None
    length = (JOLT if is_jolt else SHAKE_FROM_REST) * place.multiple_of_own_size(direction)
    if place.stopping.travel.any() and not is_jolt:
        slight = SHAKE * math.sqrt(moves.size) / float((moves / place.tolerances(settings.tol)).max())
        if not context.oracle.is_complex:
            # Real differences cannot see a way down that values do not.
            slight = max(slight, math.sqrt(place.value_error(context)))
        length = min(slight, length)
    target = settings.project(place.x + plan.step + length * direction)
    balance = plan.balance and replace(plan.balance, length=length, bow=None)
    return Plan(target - place.x, -length * length, 1.0, plan.weights, balance)
