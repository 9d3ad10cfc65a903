"""How far the constraints' tangents are believed before steps turn elastic."""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Vector
from .._saved import saved
from .plan import Plan

MOST_SHARE, LEAST_SHARE = 10.0, 1e-6
# A step back to the constraints that is cut to under this share shows how far they can be believed.
CUT_SHORT = 0.25
# A spell of elastic steps must end this many times closer than the best before it, or trust falls by as much.
PROGRESS = 10.0


@saved("trust")
@dataclass(slots=True)
class Trust:
    """It shrinks for good only where the violation has a floor, so an infeasible problem cannot cycle."""

    share: float = MOST_SHARE
    """Of the variables' sizes."""
    least_violation: float = math.inf

    def note_search(self, plan: Plan, t: float, size: Vector) -> None:
        if plan.balance is None or plan.is_elastic:
            return
        if t >= 1 and plan.balance.credit == 1:
            self.share = min(2 * self.share, MOST_SHARE)
        elif t < CUT_SHORT and plan.balance.credit < 1:
            reached = t * float((np.abs(plan.step) / size).max())
            self.share = max(min(self.share, reached / CUT_SHORT), LEAST_SHARE)

    def note_return(self, violation: float) -> None:
        """After a spell of elastic steps."""
        if violation * PROGRESS < self.least_violation:
            self.share, self.least_violation = MOST_SHARE, violation
        else:
            self.share = max(self.share / PROGRESS, LEAST_SHARE)
