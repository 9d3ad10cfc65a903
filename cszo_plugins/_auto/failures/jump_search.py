"""Bisection toward the roughest point of a segment, which tells a discontinuity from a short smooth wave.

Each halving divides a smooth function's second difference by 4, and leaves that across a jump as it was.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..._common.arrays import Matrix, Vector
from ..._common.saved import saved
from ..._derivatives import Calls
from ..._verify.line_fit import Segment

# The intervals that are tried, since the roughest may hold only a steep smooth piece.
MOST_INTERVALS = 3
# A second difference under this share of the scatter does not explain it.
NEGLIGIBLE_BEND = 0.03
# One that changes by less than STEADY of itself over STEADY_HALVINGS is a jump.
STEADY = 0.1
STEADY_HALVINGS = 3
# What is still rough after this many is finer than any difference interval, and so is noise.
MOST_HALVINGS = 12


@saved("jump-search")
@dataclass(slots=True)
class JumpSearch:
    segment: Segment
    scatter: float
    intervals: list[Matrix]
    """Each has nodes of the segment in row 0 and their values in row 1. The first is being bisected."""
    bends: list[float] = field(default_factory=list)
    """Its largest second difference after each halving."""
    has_found: bool = False

    @classmethod
    def on(cls, segment: Segment, values: Vector, scatter: float) -> "JumpSearch":
        calls = np.array([segment.nodes, values])[:, np.isfinite(values)]
        misfits = calls[1] - np.polynomial.Polynomial.fit(calls[0], calls[1], segment.degree)(calls[0])
        roughest = np.argsort(-np.abs(np.diff(misfits)))[:MOST_INTERVALS]
        return cls(segment, scatter, [calls[:, index : index + 2].copy() for index in roughest])

    @property
    def is_done(self) -> bool:
        return self.has_found or not self.intervals

    def next_round(self) -> Calls:
        nodes = self._midpoints()
        return Calls(replace(self.segment, nodes=nodes).points(0, nodes.size), attempts=1)

    def receive(self, values: Vector) -> None:
        calls = np.insert(
            self.intervals[0], np.arange(1, values.size + 1), [self._midpoints(), values], axis=1
        )
        bends = np.abs(np.diff(calls[1], 2))
        index = int(bends.argmax())
        self.intervals[0] = calls[:, index : index + 3].copy()
        self.bends.append(float(bends[index]))
        # At the first halving, a jump can be offset by the curvature beside it.
        least = NEGLIGIBLE_BEND * self.scatter * (len(self.bends) > 1)
        if not least <= bends[index] < np.inf:
            self.intervals, self.bends = self.intervals[1:], []
        elif len(self.bends) > STEADY_HALVINGS:
            is_steady = np.ptp(self.bends[-STEADY_HALVINGS - 1 :]) < STEADY * bends[index]
            self.has_found = bool(is_steady) or len(self.bends) >= MOST_HALVINGS

    def _midpoints(self) -> Vector:
        nodes = self.intervals[0][0]
        return np.asarray((nodes[1:] + nodes[:-1]) / 2)
