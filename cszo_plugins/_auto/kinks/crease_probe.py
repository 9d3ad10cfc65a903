"""Real calls far along the kinks. A slope too gentle for the certificate may go on for a long way."""

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import TINY, Matrix, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Context
from ..._derivatives import Calls
from ..._verify.feasibility import is_feasible
from ..state import Iterate, SolverState
from .bundle import NEAR_SHARE
from .hull import Hull
from .sample import STRADDLING
from .tolerances import Tolerances

# The calls lie on both sides at these multiples of the sizes, each only if f has not risen on that side.
CREASE_DISTANCES = (NEAR_SHARE / 2, 1e-2, 1.0, 1e2, 1e4)


@saved("crease-probe")
@dataclass(slots=True)
class CreaseProbe:
    hull: Hull
    ways: Matrix
    """The directions in which f has not risen yet."""
    visible: float
    level: int = 0
    lower: Iterate | None = None
    steep_way: Vector | None = None
    """Set if f rose at once on both sides, as it would across a kink that no cut has met."""

    @classmethod
    def along(
        cls, hull: Hull, slopes: Matrix, tolerances: Tolerances, state: SolverState, context: Context
    ) -> "CreaseProbe":
        """Downhill, and by the variable in which these slopes are least. At a vertex there is no way."""
        creases = hull.creases
        downhill = creases @ (-hull.residual * state.sizes)
        ways = [downhill if downhill.any() else context.rng.normal(size=downhill.size)]
        if len(creases) > 1:
            # The curvature in other variables would hide an inflection in this one.
            moved = np.linalg.norm(creases, axis=0)
            steepest = np.abs(slopes).max(axis=0) * state.sizes
            ways.append(creases[:, np.where(moved > moved.max() / 2, steepest, np.inf).argmin()])
        shares = np.array([side * way @ creases for way in ways for side in (1, -1)])
        shares /= np.abs(shares).max(axis=1, keepdims=True) + TINY
        return cls(hull, shares[shares.any(axis=1)] * state.sizes, tolerances.clear_change)

    @property
    def is_done(self) -> bool:
        return not len(self.ways) or self.level == len(CREASE_DISTANCES)

    @property
    def is_open_ended(self) -> bool:
        """Whether f rose on one side only, as it does along an asymptote."""
        return bool(self.ways.sum(axis=0).any())

    def next_round(self, state: SolverState, context: Context) -> Calls:
        points = state.x + CREASE_DISTANCES[self.level] * self.ways
        return Calls(np.array([context.settings.project(point) for point in points]), attempts=1)

    def receive(self, calls: list[Iterate], state: SolverState, context: Context) -> None:
        changes, moves = np.full(len(calls), np.inf), np.abs([call.x - state.x for call in calls])
        for index, call in enumerate(calls):
            if np.isfinite(call.outputs).all() and is_feasible(*call, self.hull.gradients, context):
                changes[index] = call.outputs[0] - state.value
        if changes.min() < -self.visible:
            self.lower = calls[int(changes.argmin())]
        # The gradients' errors tilt the way a little off the kinks.
        is_level = changes <= self.visible + STRADDLING * moves @ np.abs(self.hull.pieces).max(axis=0)
        if not (self.level or is_level[:2].any()) and np.isfinite(changes[:2]).all():
            self.steep_way = self.ways[0]
        self.ways, self.level = self.ways[is_level & moves.any(axis=1)], self.level + 1
