"""Bounds that the user wrote as cheap constraints. As bounds they give a box, and exact corners."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._common.arrays import Vector
from .feasible_map import BOUNDARY_BISECTIONS, feasible_fraction
from .space import Space

# A limit is looked for at these distances, in typical moves.
LIMIT_DISTANCES = 4.0 ** np.arange(6)
# It is a bound only if it is the same from this many other admitted points, to within this many moves.
WITNESSES = 4
SAME_LIMIT = 1e-9
# Each parameter costs about 150 tests.
MOST_PARAMETERS = 100


def with_implied_bounds(
    space: Space, start: Vector, admits: Callable[[Vector], bool], rng: np.random.Generator
) -> Space:
    """The start must be admitted. A discrete parameter might move any limit, so then none is taken."""
    if space.step.any() or space.size > MOST_PARAMETERS:
        return space

    def is_inside(moves: Vector) -> bool:
        return admits(space.moved(start, moves))

    axes = np.eye(space.size)
    limits = np.array([[side * _reach(is_inside, side * axis) for axis in axes] for side in (-1, 1)])
    if (limits[1] - limits[0] <= SAME_LIMIT).any():
        # In a sharp corner a parameter cannot move alone, so nothing shows what depends on it.
        return space
    witnesses = [_random_point(is_inside, np.clip(limits, -1, 1), rng) for _ in range(WITNESSES)]
    bounds = np.array([space.lower, space.upper])
    for side, index in zip(*np.nonzero(np.isfinite(limits)), strict=True):
        axis, outward = axes[index], (2 * side - 1) * axes[index]
        faces = [np.where(axis, limits[side], witness) for witness in witnesses]
        beyond = (face + distance * outward for face in faces for distance in (SAME_LIMIT, *LIMIT_DISTANCES))
        if all(map(is_inside, faces)) and not any(map(is_inside, beyond)):
            bounds[side, index] = space.moved(start, faces[0])[index]
    return replace(space, lower=bounds[0], upper=bounds[1])


def _reach(is_inside: Callable[[Vector], bool], direction: Vector) -> float:
    far = next((distance for distance in LIMIT_DISTANCES if not is_inside(distance * direction)), None)
    if far is None:
        return np.inf
    return float(far * feasible_fraction(is_inside, 0 * direction, far * direction, BOUNDARY_BISECTIONS))


def _random_point(is_inside: Callable[[Vector], bool], limits: Vector, rng: np.random.Generator) -> Vector:
    """One coordinate at a time, so that it stays inside."""
    point = np.zeros(limits.shape[1])
    for index in rng.permutation(point.size):
        moved = point.copy()
        moved[index] = rng.uniform(*limits[:, index])
        point = moved if is_inside(moved) else point
    return point
