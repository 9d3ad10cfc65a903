"""Telling a limit that a constraint only touches, as x² touches 0, from one that it crosses."""

from dataclasses import dataclass, replace

import numpy as np

from .._common.arrays import Matrix
from .._common.saved import saved
from .._qp import Subproblem

# A step to the tangent of a double root leaves a quarter of the gap, give or take this much.
QUARTER_TOLERANCE = 0.02
# So many such steps in a row are no accident.
QUARTERINGS = 2


@saved("double-roots")
@dataclass(slots=True)
class DoubleRootDetector:
    """The tangents of such a constraint would hold x on one side of the root for ever."""

    gaps: Matrix
    """To the lower limits (row 0) and the upper ones (row 1)."""
    quarterings: Matrix

    @classmethod
    def after(cls, earlier: "DoubleRootDetector | None", gaps: Matrix) -> "DoubleRootDetector":
        if earlier is None:
            return cls(gaps, np.zeros(gaps.shape))
        is_quartered = (gaps > 0).all(axis=0) & (np.abs(gaps / earlier.gaps - 0.25) < QUARTER_TOLERANCE)
        return cls(gaps, (earlier.quarterings + 1) * is_quartered)

    def without_touched_limits(self, problem: Subproblem) -> Subproblem:
        """Leave those limits out of one step. The merit still resists, should they be real."""
        if (self.quarterings < QUARTERINGS).all():
            return problem
        rows = problem.rows
        left_out = np.pad(self.quarterings >= QUARTERINGS, ((0, 0), (0, len(rows) - self.gaps.shape[1])))
        lower, upper = np.where(left_out, [[-np.inf], [np.inf]], [rows.lower, rows.upper])
        return replace(problem, rows=replace(rows, lower=lower, upper=upper))
