"""Finding a first point that the host admits, by its cheap test alone."""

from collections.abc import Callable

import numpy as np

from .._common.arrays import Vector
from .space import Space

# The distances tried, in typical moves: out to 1e9, in about a thousand tests.
RADII = 2.0 ** np.arange(31)
DRAWS_PER_RADIUS = 30
# A point inside is the mean of a random walk with steps of this many typical moves, over this many tests.
WALK_STEP = 0.05
WALK_TESTS = 1000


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


def interior_point(
    start: Vector, space: Space, admits: Callable[[Vector], bool], rng: np.random.Generator
) -> Vector | None:
    """An admitted point with room around it, near one on the boundary; None if none is found."""
    position, path = np.zeros(space.size), []
    for step in WALK_STEP * rng.standard_normal((WALK_TESTS, space.size)) * (space.step == 0):
        # The pull toward the start keeps the walk within a few steps of it.
        if admits(space.moved(start, proposed := position / 2 + step)):
            path.append(position := proposed)
    inside = space.moved(start, np.mean(path, axis=0)) if path else None
    return inside if inside is not None and admits(inside) else None
