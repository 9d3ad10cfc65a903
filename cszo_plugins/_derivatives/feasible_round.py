"""A round whose calls all obey the domain's linear inequalities, beyond which f may be undefined."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Indices, Outputs, Points, Vector
from .._common.saved import saved
from .._problem.inequalities import Inequalities
from .round import Round

# The value at p from those at p + w, p + 2w and p + 3w. Its error is of third order, like a central
# difference's, so the round that wanted p need not know.
EXTRAPOLATION = (3.0, -3.0, 1.0)


@saved("feasible-round")
@dataclass(slots=True)
class FeasibleRound(Round):
    """Each output of the wanted round is a weighted sum over the calls that stand in for its point."""

    wanted: Round
    locations: Points
    owners: Indices
    weights: Vector
    attempts: int

    @classmethod
    def around(cls, wanted: Round, inequalities: Inequalities) -> Round:
        points = wanted.points(0, wanted.size)
        is_inside = inequalities.hold_at(points.real)
        if is_inside.all():
            return wanted
        calls = [
            (owner, point + (location - point.real) if point.dtype.kind == "c" else location, weight)
            for owner, point in enumerate(points)
            for location, weight in (
                [(point.real, 1.0)] if is_inside[owner] else _stand_ins(point.real, inequalities)
            )
        ]
        owners, locations, weights = map(np.array, zip(*calls, strict=True))
        return cls(wanted, locations, owners, weights, wanted.attempts)

    @property
    def needs_residuals(self) -> bool:  # type: ignore[override]
        return self.wanted.needs_residuals

    @property
    def size(self) -> int:
        return len(self.locations)

    def points(self, start: int, stop: int) -> Points:
        return self.locations[start:stop].copy()

    def combine(self, outputs: Outputs) -> Outputs:
        starts = np.flatnonzero(np.diff(self.owners, prepend=-1))
        with np.errstate(all="ignore"):
            return np.add.reduceat(self.weights[:, None] * outputs, starts)

    def combine_residuals(self, vectors: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
        groups = {owner: np.flatnonzero(self.owners == owner).tolist() for owner in range(self.wanted.size)}
        return {
            owner: np.sum([self.weights[call] * vectors[call] for call in calls], axis=0)
            for owner, calls in groups.items()
            if vectors.keys() >= set(calls) and np.isfinite(self.weights[calls]).all()
        }


def _stand_ins(x: Vector, inequalities: Inequalities) -> list[tuple[Vector, float]]:
    if inequalities.are_missed_by_rounding(x):
        return [(inequalities.inside(x), 1.0)]
    move = inequalities.entry(x, len(EXTRAPOLATION))
    if move is None:
        # A failed call makes the probe try a narrower interval.
        return [(inequalities.inside(x), np.nan)]
    return [(inequalities.moved(x, k * move), weight) for k, weight in enumerate(EXTRAPOLATION, 1)]
