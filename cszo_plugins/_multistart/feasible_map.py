"""Following the boundary of a set that is known only by whether the host admits a point."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._common.arrays import Vector
from .._common.saved import saved
from .._problem.settings import Bounds
from .transform import VariableTransform

# The map is the identity but for this last fraction of the way from the centre to the boundary.
ROUNDED_FRACTION = 0.3
# The centre is found along each axis in turn, looking this many of the transform's units each way.
CENTRING_SWEEPS = 3
CENTRING_DISTANCE = 1.0
CENTRING_BISECTIONS = 8
# The boundary must be found to the last digit, or its error would look like noise.
BOUNDARY_BISECTIONS = 54

Admits = Callable[[Vector], bool]


@saved("search-feasible-map")
@dataclass(frozen=True, eq=False)
class FeasibleSetMap:
    """A map of all of space into the admitted set, which turns back smoothly at the boundary.

    It acts along rays from a centre inside, and turns a minimum on the boundary into an unconstrained one.
    """

    centre: Vector
    start: Vector
    """A point that maps to the run's start."""
    bounds: Bounds
    """The bounds that the start is on. The others are left to clipping until a run meets them."""

    @classmethod
    def around(cls, transform: VariableTransform, base: Vector, admits: Admits) -> "FeasibleSetMap":
        x, (lower, upper) = transform.coordinates(base), transform.bounds
        inside, centre = _inside(transform, base, admits), x.copy()
        bounds = np.where(x <= lower, lower, -np.inf), np.where(x >= upper, upper, np.inf)
        # A centre on the same bounds keeps the map from pulling x off them.
        for index in np.tile(np.flatnonzero((lower < x) & (x < upper)), CENTRING_SWEEPS):
            axis = np.zeros(x.size)
            axis[index] = CENTRING_DISTANCE
            ahead, behind = (
                feasible_fraction(inside, centre, direction, CENTRING_BISECTIONS)
                for direction in (axis, -axis)
            )
            if inside(centred := np.clip(centre + (ahead - behind) / 2 * axis, lower, upper)):
                centre = centred
        gauge = min(_gauge(inside, centre, x), 1.0)
        stretch = (
            (1 + ROUNDED_FRACTION - math.sqrt(4 * ROUNDED_FRACTION * (1 - gauge))) / gauge
            if gauge > 1 - ROUNDED_FRACTION
            else 1.0
        )
        return cls(centre, centre + stretch * (x - centre), bounds)

    def meets_new_bound(self, x: Vector, transform: VariableTransform) -> bool:
        (lower, upper), (held_below, held_above) = transform.bounds, np.isfinite(self.bounds)
        return bool(((x <= lower) & ~held_below | (x >= upper) & ~held_above).any())

    def apply(self, x: Vector, transform: VariableTransform, base: Vector, admits: Admits) -> Vector:
        gauge = _gauge(_inside(transform, base, admits), self.centre, x)
        if gauge <= 1 - ROUNDED_FRACTION:
            return x
        if gauge <= 1 + 3 * ROUNDED_FRACTION:
            mapped = 1 - (gauge - 1 - ROUNDED_FRACTION) ** 2 / (4 * ROUNDED_FRACTION)
        else:
            mapped = (1 - ROUNDED_FRACTION) ** 2 / (gauge - 4 * ROUNDED_FRACTION)
        return self.centre + (x - self.centre) * (mapped / gauge)


def _inside(transform: VariableTransform, base: Vector, admits: Admits) -> Admits:
    return lambda x: admits(transform.real_values(x, base))


def _gauge(inside: Admits, centre: Vector, x: Vector) -> float:
    """The Minkowski gauge of x about the centre, or an upper bound where the map is the identity."""
    fraction = feasible_fraction(inside, centre, (x - centre) / (1 - ROUNDED_FRACTION), BOUNDARY_BISECTIONS)
    return (1 - ROUNDED_FRACTION) / fraction if fraction else math.inf


def feasible_fraction(inside: Admits, origin: Vector, direction: Vector, bisections: int) -> float:
    """The fraction of a move that stays inside."""
    if inside(origin + direction):
        return 1.0
    near, far = 0.0, 1.0
    for _ in range(bisections):
        middle = (near + far) / 2
        near, far = (middle, far) if inside(origin + middle * direction) else (near, middle)
    return near
