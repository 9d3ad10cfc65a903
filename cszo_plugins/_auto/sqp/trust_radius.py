"""How far the constraints' tangents are believed before steps turn elastic."""

import math
from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Vector
from ..._common.saved import saved
from ..direction import SearchDirection

# The radius, as a share of the variables' sizes, stays between these.
MOST_SHARE = 10.0
LEAST_SHARE = 1e-6
# Elastic steps that take this long are crawling toward constraints that lie far beyond the variables'
# sizes, so the tangents are believed once without limit.
SLOW_ELASTIC_STEPS = 8
UNLIMITED_SHARE = 1e6
# A step back to the constraints that is cut to under this share shows how far they can be believed.
CUT_SHORT = 0.25
# A spell of elastic steps must end this many times closer than the best before it, or trust falls by as much.
PROGRESS = 10.0
# A step that promises under this share of the fall so far only polishes the answer.
ENDGAME = 1e-8


@saved("trust")
@dataclass(slots=True)
class TrustRadius:
    """It shrinks for good only where the violation has a floor, so an infeasible problem cannot cycle."""

    share: float = MOST_SHARE
    """Of the variables' sizes."""
    least_violation: float = math.inf
    elastic_steps: int = 0
    """Those at the highest penalty."""
    idle_spells: int = 0
    """Spells of elastic steps that brought the constraints no closer."""
    stiffness: float = 0.0
    """A least curvature for the model, where rounding drives long steps along a family of minima."""

    def note_search(self, direction: SearchDirection, t: float, size: Vector, fall: float) -> None:
        if direction.active is None:
            return
        if direction.is_elastic:
            self.elastic_steps += direction.active.merit.is_final
            if self.elastic_steps == SLOW_ELASTIC_STEPS:
                self.share = UNLIMITED_SHARE
            return
        share = float((np.abs(direction.step) / size).max())
        if t >= 1:
            self.stiffness /= PROGRESS
        elif t < CUT_SHORT and -direction.slope < ENDGAME * fall:
            self.stiffness = max(self.stiffness, (direction.length / share) ** 2 / t)
        if t >= 1 and direction.active.objective_share == 1:
            self.share = min(2 * self.share, MOST_SHARE)
        elif t < CUT_SHORT and direction.active.objective_share < 1:
            self.share = max(min(self.share, t * share / CUT_SHORT), LEAST_SHARE)

    def note_return(self, violation: float) -> None:
        """After a spell of elastic steps."""
        is_closer = violation * PROGRESS < self.least_violation
        self.least_violation = violation if is_closer else self.least_violation
        self.idle_spells += not is_closer
        if self.share != UNLIMITED_SHARE:
            self.share = MOST_SHARE if is_closer else max(self.share / PROGRESS, LEAST_SHARE)
