"""How far real steps can go before they meet a bound."""

import numpy as np

from .._common.arrays import Vector
from .._problem.settings import Bounds
from .round import Axes, Directions


def room(x: Vector, directions: Directions, bounds: Bounds | None) -> tuple[Vector, Vector]:
    """Return the multiples of each direction that fit behind x and ahead of it."""
    if bounds is None:
        unlimited = np.full(len(directions), np.inf)
        return unlimited, unlimited
    below, above = x - bounds[0], bounds[1] - x
    if isinstance(directions, Axes):
        return below[directions.variables] / directions.lengths, above[
            directions.variables
        ] / directions.lengths
    sizes, rising = np.abs(directions), directions > 0
    # A fixed variable is held by clipping, so it blocks nothing.
    moving = (sizes > 0) & (bounds[0] < bounds[1])

    def fit(gaps: Vector) -> Vector:
        return np.divide(gaps, sizes, out=np.full(sizes.shape, np.inf), where=moving).min(axis=1)

    return fit(np.where(rising, below, above)), fit(np.where(rising, above, below))
