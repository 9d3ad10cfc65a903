"""Each variable's length, which says how far is far, and its magnitude, which bounds the rounding.

The two are the same unless the variable has a distant origin, as a timestamp does.
"""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import TINY, Mask, Vector, natural_scale
from .._common.saved import saved
from .settings import Bounds

# A variable's length is this many times the move that changes f by all of its value.
LENGTH_IN_MOVES = 10.0
# That overrules the length that the start suggests only if it is this many times shorter.
FAR_SHORTER = 30.0
# No length is under this share of the start, so that the narrowest probes still span some digits of x.
SHORTEST_LENGTH = 1e-8
# A start is no guide to a variable's length if all of it has under this share in every output.
IDLE_SHARE = 1e-6
# A start below this that has no effect is what rounding or a projection has left of a zero.
RESIDUE = 1e-10


@saved("variable-sizes")
@dataclass(slots=True)
class VariableSizes:
    """The run's checks and its algorithm share one. It changes only by its own methods."""

    start: Vector
    typical: Vector
    """The lengths at the start: Dennis and Schnabel's typx (1983, section 7.2)."""
    widths: Vector
    """Of the bounds."""
    origins: Vector | None = None
    """The start where a length is far shorter than that, and 0 elsewhere; None if it is 0 everywhere."""

    @classmethod
    def at(cls, start: Vector, bounds: Bounds | None) -> "VariableSizes":
        widths = np.full(start.size, np.inf) if bounds is None else bounds[1] - bounds[0]
        sizes = cls(start, start, widths)
        sizes.restore(start, natural_scale(start, np.where(widths > 0, widths, 1.0)))
        return sizes

    @property
    def default(self) -> Vector:
        """The length of a variable that starts at zero."""
        return np.where(self.widths > 0, np.minimum(self.widths, 1.0), 1.0)

    @property
    def may_be_residue(self) -> Mask:
        default = self.default
        return (self.start != 0) & (np.abs(self.start) < RESIDUE * default) & (self.typical < default)

    def from_origin(self, x: Vector) -> Vector:
        """|x|, had each variable started no further from zero than its length."""
        if self.origins is None:
            return np.abs(x)
        return np.minimum(np.abs(x), self.typical + np.abs(x - self.origins))

    def lengths(self, x: Vector, start_share: float = 1.0) -> Vector:
        """Near zero, this share of a variable's length at the start stands in."""
        return np.maximum(self.from_origin(x), start_share * self.typical)

    def local_lengths(self, x: Vector, start_share: float = 1.0) -> Vector:
        """For calls that must stay near x, so a large start counts for 1 at most. It is 0 if x is fixed."""
        least = start_share * np.minimum(self.typical, 1.0)
        return np.minimum(np.maximum(self.from_origin(x), least), self.widths)

    def magnitudes(self, x: Vector) -> Vector:
        return np.maximum(np.abs(x), self.typical)

    def coarseness(self, x: Vector) -> Vector:
        """How many times more a variable's rounding matters than it would without its origin."""
        return self.magnitudes(x) / self.lengths(x)

    def has_distant_origin(self, x: Vector) -> bool:
        """Whether any variable has, and is still near its start."""
        return self.origins is not None and bool((self.coarseness(x) > FAR_SHORTER).any())

    def growth(self, x: Vector, least: float = 1.0) -> Vector:
        """Of each magnitude since the start, where it counts as at least `least`."""
        return np.abs(x) / np.maximum(self.magnitudes(self.start), least)

    def shorten_by_curvature(self, curvatures: Vector, value: float) -> bool:
        """`curvatures` are those of f along the axes, or 0 where they are not known."""
        # f is as small at a warm start, so it counts as at least the smallest effect of a unit move.
        effects = curvatures * self.default**2
        is_known = curvatures > 0
        if not is_known.any():
            return False
        scale = max(2 * abs(value), float(effects[is_known].min()))
        return self.shorten(np.sqrt(scale / np.where(is_known, curvatures, np.inf)))

    def shorten(self, moves: Vector) -> bool:
        """Take how far each variable must move to change f by all of its value; return whether it is news."""
        fitting = np.maximum(LENGTH_IN_MOVES * moves, SHORTEST_LENGTH * np.abs(self.start))
        # The curvature beside a singularity at zero is no guide, once a tiny start has been found to be none.
        is_own = (self.typical <= np.abs(self.start)) | (self.start == 0)
        return self.resize(is_own & (moves > 0) & (FAR_SHORTER * fitting < self.typical), fitting)

    def lengths_with_effect(self, shares: Vector) -> Vector:
        """What the lengths should be, given the share that each has in the outputs."""
        fitting = np.minimum(self.typical / np.maximum(shares, TINY**0.5), self.default)
        is_idle = (shares < IDLE_SHARE) & (self.typical < IDLE_SHARE**0.5 * fitting)
        return np.where(is_idle, fitting, self.typical)

    def resize(self, which: Mask, lengths: Vector) -> bool:
        """Give these variables new lengths, and return whether there were any."""
        self.restore(self.start, np.where(which, lengths, self.typical))
        return bool(which.any())

    def restore(self, start: Vector, typical: Vector) -> None:
        """These two are all that a stored run needs."""
        is_distant = (FAR_SHORTER * typical < np.abs(start)) & (self.widths > 0)
        self.start, self.typical = start, typical
        self.origins = start * is_distant if is_distant.any() else None
