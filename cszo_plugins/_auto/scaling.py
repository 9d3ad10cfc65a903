"""The size of each variable and of f, against which every step, interval and tolerance is measured."""

from dataclasses import dataclass, field

import numpy as np

from .._common.arrays import TINY, Mask, Vector, natural_scale
from .._common.saved import saved
from .._problem.settings import Bounds

# A variable that is small beside its typical size, but not zero, is resolved down to this share of it.
SMALL_VARIABLE_SHARE = 1e-3
# When all of x goes to zero nothing has a magnitude, and this share of the distance travelled stands in.
TRAVEL_SHARE = 0.1
# By its curvature, a variable's size is this many times the move that changes f by all of its value.
CURVATURE_SIZES = 1e3
# A variable that has grown to this many times its size, and no longer matters, is heading to infinity.
INFINITE_DRIFT = 1e7
# So is one beyond LONG_DRIFT sizes, if its last growth by a factor of LAST_GROWTH lowered f by less than
# min(LEVELLING_OFF·|f|, what its earlier growth did). Toward a distant minimum the last gains most.
LONG_DRIFT = 100.0
LAST_GROWTH = 10.0
LEVELLING_OFF = 0.05
# A start is no guide to a variable's size if all of it has under this share in every output.
IDLE_SHARE = 1e-6
# A start below this that has no effect is what rounding or a projection has left of a zero.
RESIDUE = 1e-10


@saved("scaling")
@dataclass(slots=True)
class Scaling:
    """Dennis and Schnabel's typx and typf (1983, section 7.2), taken from the run itself."""

    start: Vector
    start_value: float
    typical: Vector
    """Each variable's size while its magnitude is less."""
    default: Vector
    """The size of a variable that starts at zero."""
    travel: Vector
    """How far each variable has been from its start."""
    decrease: float = 0.0
    """Of f so far. It is summed over steps, so that an offset of f does not round it away."""
    milestones: list[tuple[float, float]] = field(default_factory=list)
    """The growth of x over its typical size, and the decrease by then, at each doubling of the first."""
    suspects: Mask | None = None
    """The variables that seemed idle at the start, and are judged again after the first step."""

    @classmethod
    def at(cls, x: Vector, value: float, bounds: Bounds | None) -> "Scaling":
        widths = None if bounds is None else np.where(bounds[0] < bounds[1], bounds[1] - bounds[0], 1.0)
        return cls(x, value, natural_scale(x, widths), natural_scale(0 * x, widths), np.zeros(x.size))

    def sizes(self, x: Vector) -> Vector:
        return np.maximum(np.abs(x), self.typical)

    def extents(self, sizes: Vector) -> Vector:
        """The sizes without offsets: a magnitude above 1 counts only as far as the variable has moved."""
        return np.minimum(sizes, np.maximum(self.travel, 1.0))

    def is_far(self, x: Vector, sizes: float = INFINITE_DRIFT) -> Mask:
        return np.abs(x) > sizes * np.maximum(self.typical, 1.0)

    def diverging(self, x: Vector, value: float) -> Mask:
        """The variables that have grown far while f levelled off, as it does along an asymptote."""
        growth = self._growth(x)
        earlier = [decrease for then, decrease in self.milestones if then <= growth / LAST_GROWTH]
        has_levelled_off = bool(earlier) and self.decrease - earlier[-1] < min(
            LEVELLING_OFF * abs(value), earlier[-1] - earlier[0]
        )
        return self.is_far(x, LONG_DRIFT) & has_levelled_off

    def _growth(self, x: Vector) -> float:
        return float((np.abs(x) / np.maximum(self.typical, 1.0)).max())

    @property
    def may_be_residue(self) -> Mask:
        return (
            (self.start != 0) & (np.abs(self.start) < RESIDUE * self.default) & (self.typical < self.default)
        )

    def value_scale(self, value: float) -> float:
        """The decrease so far. A start on a steep wall must not make all else look small, so it is capped."""
        return min(self.decrease, max(abs(value), 1.0))

    def accuracy_scales(self, x: Vector, sizes: Vector, spread: Vector, tol: float) -> Vector:
        """What `tol` is relative to: the magnitude or, at zero, what the other variables' effects suggest."""
        magnitude = np.abs(x)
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
        fitting = np.minimum(self.typical / np.maximum(shares, TINY**0.5), self.default)
        is_idle = (shares < IDLE_SHARE) & (self.typical < IDLE_SHARE**0.5 * fitting)
        if self.suspects is not None:
            is_idle, self.suspects = is_idle & self.suspects, None
        elif may_wait and is_idle.any():
            self.suspects = is_idle
            return False
        return self.resize(is_idle, fitting)

    def shrink_defaults(self, spread: Vector) -> None:
        """A start at zero says nothing of a variable's size, but an immense curvature does."""
        fitting = CURVATURE_SIZES * spread * abs(self.start_value) ** 0.5
        self.resize((self.start == 0) & (fitting > 0) & (CURVATURE_SIZES * fitting < self.typical), fitting)

    def resize(self, which: Mask, sizes: Vector) -> bool:
        """Give these variables new typical sizes, and return whether there were any."""
        self.typical = np.where(which, sizes, self.typical)
        return bool(which.any())
