"""Sliding along a wall that is known only by whether the host admits a point."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._common.arrays import Vector
from .._common.saved import saved
from .._problem.settings import Bounds
from .chart import Chart

# The fold bends the last share of the way from the anchor to the wall.
BEND = 0.3
# The anchor is centred along each axis in turn, looking this many of the chart's units each way.
CENTRING_SWEEPS = 3
CENTRING_REACH = 1.0
CENTRING_HALVINGS = 8
# The wall must be found to the last digit, or its error would look like noise.
WALL_HALVINGS = 54

Admits = Callable[[Vector], bool]


@saved("search-fold")
@dataclass(frozen=True, eq=False)
class Fold:
    """A map of all of space into the admitted set, which turns back smoothly where it meets the wall.

    It acts along rays from an anchor inside, and makes a minimum on the wall an ordinary one.
    """

    anchor: Vector
    start: Vector
    """A point that folds to the descent's start."""
    bounds: Bounds
    """The bounds that the start is on. The others are left to clipping until a descent meets them."""

    @classmethod
    def around(cls, chart: Chart, base: Vector, admits: Admits) -> "Fold":
        x, (lower, upper) = chart.coordinates(base), chart.bounds
        inside, anchor = _inside(chart, base, admits), x.copy()
        bounds = np.where(x <= lower, lower, -np.inf), np.where(x >= upper, upper, np.inf)
        # An anchor on the same bounds keeps the fold from pulling x off them.
        for index in np.tile(np.flatnonzero((lower < x) & (x < upper)), CENTRING_SWEEPS):
            axis = np.zeros(x.size)
            axis[index] = CENTRING_REACH
            ahead, behind = (_reach(inside, anchor, way, CENTRING_HALVINGS) for way in (axis, -axis))
            if inside(centred := np.clip(anchor + (ahead - behind) / 2 * axis, lower, upper)):
                anchor = centred
        depth = min(_depth(inside, anchor, x), 1.0)
        stretch = (1 + BEND - math.sqrt(4 * BEND * (1 - depth))) / depth if depth > 1 - BEND else 1.0
        return cls(anchor, anchor + stretch * (x - anchor), bounds)

    def meets_new_bound(self, x: Vector, chart: Chart) -> bool:
        (lower, upper), (held_below, held_above) = chart.bounds, np.isfinite(self.bounds)
        return bool(((x <= lower) & ~held_below | (x >= upper) & ~held_above).any())

    def apply(self, x: Vector, chart: Chart, base: Vector, admits: Admits) -> Vector:
        depth = _depth(_inside(chart, base, admits), self.anchor, x)
        if depth <= 1 - BEND:
            return x
        if depth <= 1 + 3 * BEND:
            folded = 1 - (depth - 1 - BEND) ** 2 / (4 * BEND)
        else:
            folded = (1 - BEND) ** 2 / (depth - 4 * BEND)
        return self.anchor + (x - self.anchor) * (folded / depth)


def _inside(chart: Chart, base: Vector, admits: Admits) -> Admits:
    return lambda x: admits(chart.real_values(x, base))


def _depth(inside: Admits, anchor: Vector, x: Vector) -> float:
    """The multiple of the wall's distance that x is at along its ray, or any less if short of the bend."""
    reach = _reach(inside, anchor, (x - anchor) / (1 - BEND), WALL_HALVINGS)
    return (1 - BEND) / reach if reach else math.inf


def _reach(inside: Admits, origin: Vector, way: Vector, halvings: int) -> float:
    """The share of a move that stays inside."""
    if inside(origin + way):
        return 1.0
    near, far = 0.0, 1.0
    for _ in range(halvings):
        middle = (near + far) / 2
        near, far = (middle, far) if inside(origin + middle * way) else (near, middle)
    return near
