"""Constraints as hosts have them: feasible only at or below 0 exactly, and often clipped at 0.

A clipped violation shows no slope from inside, and has a kink on the boundary. So one run works
to a boundary moved well outward, where the active constraints show, a second comes back to just
outside the true one, and a few samples step across it to restore feasibility.
"""

from dataclasses import dataclass, field

import numpy as np

from .._common.arrays import Mask, Vector
from .._common.saved import saved
from .messages import Sample

# As fractions of a constraint's size. A run aims this far inside, which is more than it misses by.
TIGHTENING = 1e-11
# The first and the second run aim this far outside a clipped constraint.
FIRST_RELAXATION = 0.1
SECOND_RELAXATION = 1e-4
# A constraint is taken as clipped once it has been 0 this often and above 0, but never below.
LEAST_ZEROS = 3
# Restoration steps go these multiples of the distance that should just reach the boundary, the last first.
OVERSHOOTS = 1 + np.logspace(4, -2, 13)


@saved("search-constraint-ranges")
@dataclass(slots=True)
class ConstraintRanges:
    """What the calls so far have shown of each constraint."""

    lowest: Vector = field(default_factory=lambda: np.empty(0))
    highest: Vector = field(default_factory=lambda: np.empty(0))
    zeros: Vector = field(default_factory=lambda: np.empty(0))

    @property
    def clipped(self) -> Mask:
        return (self.lowest == 0) & (self.highest > 0) & (self.zeros >= LEAST_ZEROS)

    def note(self, constraints: Vector) -> None:
        if constraints.size != self.zeros.size:
            self.lowest, self.highest, self.zeros = constraints, constraints, np.zeros(constraints.size)
        if constraints.size:
            self.lowest, self.highest = (
                np.minimum(self.lowest, constraints),
                np.maximum(self.highest, constraints),
            )
            self.zeros = self.zeros + (constraints == 0)

    def shifts(self, at_start: Vector, *, is_relaxed: bool) -> Vector:
        """What to add to each constraint before the engine sees it."""
        if at_start.size != self.zeros.size:
            return np.zeros(at_start.size)
        size = np.where(at_start != 0, np.abs(at_start), np.maximum(self.highest, -self.lowest))
        outside = FIRST_RELAXATION * self.highest if is_relaxed else SECOND_RELAXATION * size
        # One that has been 0 and never less may yet prove clipped, and then nothing is inside it.
        return np.where(self.clipped, -outside, TIGHTENING * size * (self.lowest != 0))


def restoration_points(start: Sample, end: Sample, best: Sample) -> list[Vector]:
    """Points ever further in from a run's infeasible end, if one of them might be the best yet."""
    if not best.violation and end.value >= best.value:
        return []
    # The violation is taken to be linear along the line through the run's two ends.
    outside = int(np.argmax(end.constraints))
    rise = start.constraints[outside] - end.violation
    if not rise:
        return []
    inward = (end.values - start.values) * (end.violation / rise)
    return [end.values + overshoot * inward for overshoot in OVERSHOOTS]
