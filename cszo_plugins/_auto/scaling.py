"""How far x and f have come, which with the variables' lengths sets every interval and tolerance."""

from dataclasses import dataclass, field

import numpy as np

from .._common.arrays import TINY, Mask, Vector
from .._common.saved import saved
from .._problem.sizes import VariableSizes

# A variable that is small beside its typical size, but not zero, is resolved down to this share of it.
SMALL_VARIABLE_SHARE = 1e-3
# When all of x goes to zero nothing has a magnitude, and this share of the distance travelled stands in.
TRAVEL_SHARE = 0.1
# A variable that has grown to this many times its size, and no longer matters, is heading to infinity.
INFINITE_DRIFT = 1e7
# So is one beyond LONG_DRIFT sizes, if its last growth by a factor of LAST_GROWTH lowered f by less than
# min(LEVELLING_OFF·|f|, what its earlier growth did). Toward a distant minimum the last gains most.
LONG_DRIFT = 100.0
LAST_GROWTH = 10.0
LEVELLING_OFF = 0.05


@saved("scaling")
@dataclass(slots=True)
class Scaling:
    variables: VariableSizes
    start_value: float
    travel: Vector
    """How far each variable has been from its start."""
    decrease: float = 0.0
    """Of f so far. It is summed over steps, so that an offset of f does not round it away."""
    milestones: list[tuple[float, float]] = field(default_factory=list)
    """The growth of x over its typical size, and the decrease by then, at each doubling of the first."""
    suspects: Mask | None = None
    """The variables that seemed idle at the start, and are judged again after the first step."""

    @property
    def start(self) -> Vector:
        return self.variables.start

    @property
    def typical(self) -> Vector:
        return self.variables.typical

    def extents(self, sizes: Vector) -> Vector:
        """The sizes without offsets: a magnitude above 1 counts only as far as the variable has moved."""
        return np.minimum(sizes, np.maximum(self.travel, 1.0))

    def is_far(self, x: Vector, sizes: float = INFINITE_DRIFT) -> Mask:
        return self.variables.growth(x) > sizes

    def diverging(self, x: Vector, value: float) -> Mask:
        """The variables that have grown far while f levelled off, as it does along an asymptote."""
        growth = self._growth(x)
        earlier = [decrease for then, decrease in self.milestones if then <= growth / LAST_GROWTH]
        has_levelled_off = bool(earlier) and self.decrease - earlier[-1] < min(
            LEVELLING_OFF * abs(value), earlier[-1] - earlier[0]
        )
        return self.is_far(x, LONG_DRIFT) & has_levelled_off

    def _growth(self, x: Vector) -> float:
        return float(self.variables.growth(x).max())

    def value_scale(self, value: float) -> float:
        """The decrease so far. A start on a steep wall must not make all else look small, so it is capped."""
        return min(self.decrease, max(abs(value), 1.0))

    def accuracy_scales(self, x: Vector, sizes: Vector, spread: Vector, tol: float) -> Vector:
        """What `tol` is relative to: the magnitude or, at zero, what the other variables' effects suggest."""
        magnitude = self.variables.from_origin(x)
        largest = (np.maximum(magnitude, TRAVEL_SHARE * np.minimum(self.travel, sizes)) / spread).max()
        floor = np.minimum(sizes, largest * spread) + TINY
        return np.where(magnitude <= tol * floor, floor, np.maximum(magnitude, SMALL_VARIABLE_SHARE * floor))

    def note_move(self, x: Vector, decrease: float = 0.0) -> None:
        self.travel = np.maximum(self.travel, np.abs(x - self.start))
        self.decrease += max(decrease, 0.0)
        if (growth := self._growth(x)) > (2 * self.milestones[-1][0] if self.milestones else LAST_GROWTH):
            self.milestones.append((growth, self.decrease))

    def enlarge_idle(self, shares: Vector, *, may_wait: bool) -> bool:
        """Grow the sizes that have too small a share in every output, and return whether there were any.

        Rounding or a projection leaves 1e-17 where it means zero, and steps of that size lead nowhere. But a
        time constant of 1e-9 is as idle while its amplitude is zero, which a step will change.
        """
        fitting = self.variables.lengths_with_effect(shares)
        is_idle = fitting > self.typical
        if self.suspects is not None:
            is_idle, self.suspects = is_idle & self.suspects, None
        elif may_wait and is_idle.any():
            self.suspects = is_idle
            return False
        return self.variables.resize(is_idle, fitting)
