"""The last stretch of a descent: what to try before an end is claimed, and which end to claim."""

import math
from dataclasses import dataclass

import numpy as np

from .._common.arrays import Outputs, Vector
from .._common.saved import saved
from .._contract.algorithm import Claim, Context
from .._contract.status import Status
from .._derivatives import Calls
from .._verify.feasibility import is_feasible
from .aperture import Aperture
from .place import Place
from .plan import Plan
from .plateau import has_left_for_infinity, retreat_from_plateau
from .shake import SHAKE, plan_shake
from .stopping import FLOOR_STEP
from .walk import ROUNDING_ALLOWANCE

# A curvature that still reads negative after this many jolts is rounding, or a ridge too narrow to leave.
MOST_SADDLE_JOLTS = 3
# A fresh model gets another chance only after this share of the whole fall has been gained since the last.
WORTHWHILE_FALL = 1e-3
# A step that fails within this share of x met the rounding of x. A warm start has no fall to excuse that.
LAST_DIGITS = 1e-14

Move = Plan | Calls | Aperture | Claim | None
"""Be shaken along a plan, retreat from a plateau, start afresh with an aperture, claim, or sweep again."""


@saved("ending")
@dataclass(slots=True)
class Ending:
    shaken: bool = False
    jolted: bool = False
    """Whether it was shaken where the constraints seemed impossible to meet."""
    saddle_jolts: int = 0
    has_retreated: bool = False
    fall_at_reset: float = -math.inf
    value_at_review: float = math.inf
    """Where a fresh model last had to confirm a row that read as flat."""

    def is_due(self, place: Place, plan: Plan, context: Context) -> bool:
        """Note a plan, and return whether it is too slight to follow."""
        stopping, tol, gain = place.stopping, context.settings.tol, -plan.slope / 2
        if not gain or (plan.balance is not None and plan.balance.merit.is_hopeless(gain, place.outputs)):
            return True
        error = place.value_error(context)
        is_negligible = stopping.is_negligible(gain, context.oracle.value_error(place.value), tol)
        is_tiny = is_settled = False
        if is_negligible or gain <= error:
            moves, tolerances = np.abs(plan.step), place.tolerances(tol)
            is_tiny = bool((moves <= np.maximum(FLOOR_STEP * np.abs(place.x), tolerances)).all())
            is_settled = is_negligible and bool((moves <= tolerances * (1.0 if self.shaken else SHAKE)).all())
            is_settled &= plan.balance is None or plan.balance.is_met or bool(tol)
        is_settled |= stopping.at_floor(gain, place.value, error, is_tiny)
        return is_settled and (self._is_on_saddle(place) or not place.is_held_back)

    def settle(self, place: Place, plan: Plan, context: Context) -> Move:
        """Converge, but only after a random shake: a descent along a line of symmetry can end on a saddle."""
        direction = place.random_direction(context)
        if place.stopping.has_run_away(place.value, place.scale, is_at_rest=True):
            return Claim(Status.UNBOUNDED)
        if self._is_on_saddle(place):
            self.saddle_jolts, self.shaken = self.saddle_jolts + 1, False
            return plan_shake(place, plan, direction, True, context)
        if plan.is_elastic and self.jolted:
            return _claim(Status.INFEASIBLE, place, direction)
        if plan.is_elastic or not self.shaken:
            self.jolted, self.shaken = self.jolted or plan.is_elastic, not plan.is_elastic
            return plan_shake(place, plan, direction, plan.is_elastic, context)
        if not is_feasible(place.x, place.outputs, place.model.gradients, context):
            return self._start_afresh(place, plan)
        if place.seems_flat and place.value < self.value_at_review - ROUNDING_ALLOWANCE * place.value_error(
            context
        ):
            # The fall from a poor start must not excuse what a fresh model finds.
            self.value_at_review, self.fall_at_reset, place.hidden_rounding = place.value, -math.inf, 0.0
            place.stopping.forget_fall(place.value, -plan.slope / 2)
            return place.aperture.afresh()
        retreat = None if self.has_retreated else retreat_from_plateau(place, context)
        return retreat or _claim(Status.CONVERGED, place, direction)

    def after_retreat(
        self, place: Place, plan: Plan, retreat: Calls, outputs: Outputs, context: Context
    ) -> Move:
        values = np.where(np.isfinite(outputs[:, 0]), outputs[:, 0].real, np.inf)
        best = int(values.argmin())
        decrease = place.value - float(values[best])
        if decrease > ROUNDING_ALLOWANCE * place.value_error(context):
            place.move(retreat.locations[best], outputs[best].real, 0.0, decrease)
            self.shaken = False
            return place.aperture.afresh()
        self.has_retreated = True
        return Claim(Status.UNBOUNDED) if has_left_for_infinity(place) else self.settle(place, plan, context)

    def after_failure(self, place: Place, context: Context) -> Move:
        """The model's step led nowhere. Unless rounding explains that, the model may be to blame."""
        plan = place.plan
        if plan is None or not -math.inf < plan.slope <= 0:
            return self._start_afresh(place, None)
        if place.is_near_warm_start and (np.abs(plan.step) <= LAST_DIGITS * np.abs(place.x)).all():
            return self.settle(place, plan, context)
        if -plan.slope <= max(ROUNDING_ALLOWANCE * place.value_error(context), place.hidden_rounding):
            rounding = ROUNDING_ALLOWANCE * context.oracle.value_error(place.value)
            excuse = 0.0 if self._may_reset(place) else rounding
            if place.stopping.is_negligible(-plan.slope / 2, excuse, context.settings.tol):
                return self.settle(place, plan, context)
        return self._start_afresh(place, plan)

    def _is_on_saddle(self, place: Place) -> bool:
        return place.is_concave and self.saddle_jolts < MOST_SADDLE_JOLTS

    def _may_reset(self, place: Place) -> bool:
        return (1 - WORTHWHILE_FALL) * place.stopping.fall > self.fall_at_reset

    def _start_afresh(self, place: Place, plan: Plan | None) -> Move:
        if self._may_reset(place):
            self.fall_at_reset = place.stopping.fall
            return place.aperture.afresh() if place.stopping.travel.any() else place.aperture.narrowed()
        if plan is None or not plan.slope:
            return Claim(Status.STALLED)
        return _claim(Status.STALLED, place, plan.step / math.sqrt(-plan.slope))


def _claim(status: Status, place: Place, direction: Vector) -> Claim:
    return Claim(status, gradient=place.model.gradients.copy(), direction=direction)
