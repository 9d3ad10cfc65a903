"""Finding a first point that the host admits, by its cheap test alone."""

from collections.abc import Callable

import numpy as np

from .._common.arrays import Vector
from .space import Space

# The distances tried, in typical moves: out to 1e9, in about a thousand tests.
RADII = 2.0 ** np.arange(31)
DRAWS_PER_RADIUS = 30


def feasible_start(
    start: Vector, space: Space, admits: Callable[[Vector], bool], rng: np.random.Generator
) -> Vector:
    """An admitted point from a random search of doubling radius, or `start` if it finds none."""

    def is_admitted(moves: Vector) -> bool:
        values = space.moved(start, moves)
        return bool(np.isfinite(values).all()) and admits(values)

    # Random directions rarely meet a limit on every variable at once, so the diagonal is tried too.
    diagonal = np.ones(space.size)
    for radius in RADII:
        for direction in (diagonal, -diagonal, *rng.standard_normal((DRAWS_PER_RADIUS, space.size))):
            if is_admitted(radius * direction):
                # A narrow cone may be hit only far out.
                nearest = next(r for r in RADII if is_admitted(r * direction))
                return space.moved(start, nearest * direction)
    return start
