"""The last few calls under noise, which put the averaged estimate back on the constraints that have none."""

import math
from dataclasses import dataclass

import numpy as np

from .._common.arrays import Matrix, Outputs, Vector
from .._common.saved import saved
from .._contract.algorithm import Context
from .._derivatives import Calls
from .._verify.feasibility import constraint_noise, constraint_rounding
from .place import Place

# Each call gains about two digits, since the constraints' gradients were measured next to x.
MOST_CALLS = 8
# A correction of this many times the constraints' rounding is not worth a call.
CLOSE_ENOUGH = 100.0


def restoration_calls(place: Place, context: Context) -> int:
    """The calls to hold back for it."""
    return 0 if constraint_noise(place.outputs.size - 1, context).all() else MOST_CALLS


@saved("restoration")
@dataclass(slots=True)
class Restoration:
    outputs: Vector
    """As believed at the place's x."""
    gradients: Matrix
    """With the objective's in exact balance, so that a step does nothing but meet the constraints."""
    calls_left: int = MOST_CALLS

    @classmethod
    def of(cls, place: Place, outputs: Vector, gradients: Matrix) -> "Restoration":
        assert place.plan is not None and place.plan.balance is not None
        balance, gradients = place.plan.balance, gradients.copy()
        held = gradients[:, 1:] @ balance.merit.multipliers + balance.force
        gradients[:, 0] = np.where(balance.pressed, gradients[:, 0], -held)
        return cls(outputs, gradients)

    def next_round(self, place: Place) -> Calls:
        return Calls(place.x[None], attempts=1)

    def receive(self, outputs: Outputs, place: Place, context: Context) -> None:
        self.calls_left -= 1
        is_exact = np.append(False, constraint_noise(self.outputs.size - 1, context) == 0)
        self.outputs = np.where(is_exact & np.isfinite(outputs[0]), outputs[0].real, self.outputs)
        plan = place.plan_from(place.x, self.outputs, self.gradients, context.settings)
        changes = plan.step @ self.gradients[:, 1:]
        rounding = constraint_rounding(place.x, self.outputs, self.gradients)
        if plan.is_elastic or math.isnan(plan.slope) or (np.abs(changes) <= CLOSE_ENOUGH * rounding).all():
            self.calls_left = 0
            return
        place.x = plan.point(place.x, 1.0, context.settings)
        self.outputs[1:] += changes
