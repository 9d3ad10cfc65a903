"""Where f is not convex. Gradients on the two sides of a concave kink can cancel at no minimum."""

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import TINY, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Context
from ..._derivatives import Calls
from ..error_model import ROUNDING_ALLOWANCE
from ..state import Iterate, SolverState
from .bundle import NEAR_SHARE, Bundle
from .hull import Hull
from .sample import STRADDLING

# A call that falls short of a near cut by this share of its terms lies across a ridge from it.
RIDGE = 1e-2
# But a smooth piece may curve down by this many times its slope over a size.
SMOOTH_BEND = 10.0
# A ridge may show in only one direction of twenty. So many random ones are tried where f is not convex.
RANDOM_WAYS = 60
# A leap across a ridge covers this share of the sizes.
LEAP_LENGTH = 1e-2


def concavity(bundle: Bundle, error: float, state: SolverState) -> float:
    """The downward curvature over the sizes that the other cuts show by passing above the latest."""
    moves = bundle.points[-1] - bundle.points
    excess = -bundle.shortfalls(bundle.points[-1], bundle.outputs[-1])[:, 0]
    excess -= STRADDLING * np.abs(np.sum(moves * bundle.slopes, axis=1)) + ROUNDING_ALLOWANCE * error
    # Closer than NEAR_SHARE, a ridge would pass for a curvature without limit.
    distances = np.maximum((np.abs(moves) / state.sizes).max(axis=1), NEAR_SHARE)
    return max(float((2 * excess / distances**2).max()), 0.0)


@saved("ridge-probe")
@dataclass(slots=True)
class RidgeProbe:
    """Real calls around x: one uphill on each of the hull's cuts, and perhaps more at random."""

    hull: Hull
    is_thorough: bool

    def next_round(self, state: SolverState, context: Context) -> Calls:
        # In units that make the kinks equally steep, so that the steepest does not hide the rest.
        left, _, right = np.linalg.svd(self.hull.pieces * state.sizes, full_matrices=False)
        rank, count = min(len(left) - 1, len(right)), RANDOM_WAYS * self.is_thorough
        steepest = np.abs(self.hull.pieces * state.sizes).max(axis=0)
        random = context.rng.normal(size=(count, state.x.size)) / (
            steepest + RIDGE**2 * steepest.max() + TINY
        )
        ways = np.vstack([left[:, :rank] @ right[:rank], random])
        moves = NEAR_SHARE / 2 * state.sizes * ways / (np.abs(ways).max(axis=1, keepdims=True) + TINY)
        return Calls(np.array([context.settings.project(state.x + move) for move in moves]), attempts=1)


@saved("ridge-leap")
@dataclass(slots=True)
class Leap:
    """A real call well across a ridge, from where a way down may lead off."""

    way: Vector

    @classmethod
    def across(cls, near: Bundle, calls: list[Iterate], error: float, state: SolverState) -> "Leap | None":
        """Toward the call, among these and the cuts' own, that shows a ridge best. None if none does."""
        steepest, found, clearest = np.abs(near.slopes).max(axis=0), None, 1.0
        bend = SMOOTH_BEND * (steepest * state.sizes).max()
        for x, outputs in [*calls, *map(Iterate, near.points, near.outputs)]:
            moves = np.abs(near.points - x)
            allowed = RIDGE * moves @ steepest + bend * (moves / state.sizes).max(axis=1) ** 2
            allowed += ROUNDING_ALLOWANCE * error
            if (excess := np.max(-near.shortfalls(x, outputs)[:, 0] / allowed)) > clearest:
                found, clearest = cls(x - state.x), excess
        return found

    def next_round(self, state: SolverState, context: Context) -> Calls:
        move = LEAP_LENGTH * self.way / state.relative_length(self.way)
        return Calls(context.settings.project(state.x + move)[None], attempts=1)
