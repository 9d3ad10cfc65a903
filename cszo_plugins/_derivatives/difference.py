from dataclasses import dataclass

import numpy as np

from .._common.arrays import Mask, Outputs, Points, Vector
from .._common.saved import saved
from .._problem.settings import Bounds
from .room import room
from .round import PERSISTENT_ATTEMPTS, Directions, Probe, Reading, direction_rows

# Next to a bound, a step this many times shorter than wanted still beats moving the centre.
LARGEST_SQUEEZE = 30.0


@saved("differences")
@dataclass(slots=True)
class Differences(Probe):
    """Two real calls a direction: central where there is room, on one side at a bound.

    Where neither fits, as in a corner, the pair's centre moves inside by up to one step.
    """

    x: Vector
    directions: Directions
    near: Vector
    far: Vector
    """The two calls' positions along each direction."""
    recentred: Mask
    bounds: Bounds | None
    known: Vector | None
    value_error: float
    attempts: int = PERSISTENT_ATTEMPTS

    @classmethod
    def within(
        cls,
        bounds: Bounds | None,
        x: Vector,
        directions: Directions,
        radii: Vector,
        known: Vector | None = None,
        value_error: float = 0.0,
        attempts: int = PERSISTENT_ATTEMPTS,
    ) -> "Differences":
        if bounds is None:
            unmoved = np.zeros(len(radii), bool)
            return cls(x, directions, -radii, radii, unmoved, None, known, value_error, attempts)
        behind, ahead = room(x, directions, bounds)
        central = np.minimum(radii, np.minimum(behind, ahead))
        # One side needs the value at x as its third point.
        sided = np.minimum(radii, np.maximum(behind, ahead) / 2) * (known is not None)
        one_sided = sided > central
        step = np.maximum(central, sided)
        recentred = step * LARGEST_SQUEEZE < radii
        middle = (bounds[1] - bounds[0]) / 2
        widest = room(np.zeros_like(x), directions, (-middle, middle))[0]
        step = np.where(recentred, np.minimum(radii, widest), step)
        one_sided &= ~recentred
        near = np.where(one_sided & (ahead > behind), step, -step)
        far = np.where(one_sided, 2 * near, step)
        return cls(x, directions, near, far, recentred, bounds, known, value_error, attempts)

    @property
    def size(self) -> int:
        return 2 * len(self.near)

    def points(self, start: int, stop: int) -> Points:
        which, second = np.divmod(np.arange(start, stop), 2)
        positions = np.where(second, self.far[which], self.near[which])
        offsets = direction_rows(self.directions[which], self.x.size) * positions[:, None]
        if self.bounds is None:
            return self.x + offsets
        lower, upper = self.bounds
        margins = np.abs(offsets) * self.recentred[which, None]
        return np.clip(np.clip(self.x, lower + margins, upper - margins) + offsets, lower, upper)

    def read(self, outputs: Outputs) -> Reading:
        first, second = outputs.real[0::2], outputs.real[1::2]
        near, far = self.near[:, None], self.far[:, None]
        slopes = (second - first) / (far - near)
        slope_errors = self.value_error * 2 / np.abs(self.far - self.near)
        if self.known is None:
            return Reading((first + second) / 2, slopes, None, slope_errors, slope_errors)
        curvatures = 2 * ((second - self.known) / far - (first - self.known) / near) / (far - near)
        slopes -= curvatures * (near + far) / 2
        curvature_errors = np.where(self.recentred, np.inf, 2 * self.value_error / self.near**2)
        return Reading(
            np.broadcast_to(self.known, slopes.shape), slopes, curvatures, slope_errors, curvature_errors
        )
