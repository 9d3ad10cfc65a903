"""Where a stencil's calls lie along a line, and the linear maps from their answers to Taylor coefficients."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache

import numpy as np

from .._common.arrays import Matrix, Points

# The twins, whose residuals measure the noise, lie this share of the radius from x: too near for
# truncation to reach them, too far apart to share one rounding error.
TWIN_SHARE = 0.1
# A fit along a line pays in variance for each degree, unlike one on a half circle.
HIGHEST_LINE_DEGREE = 6


class Shape(IntEnum):
    CIRCLE = 0
    """x + r·exp(iθ)u for θ in (0, π). Its coefficients are orthogonal, so less bias costs no variance."""
    IMAGINARY = 1
    """The imaginary axis, which keeps the real part still next to a bound."""
    CENTRAL = 2
    LEANING_AHEAD = 3
    LEANING_BEHIND = 4
    MOSTLY_AHEAD = 5
    MOSTLY_BEHIND = 6
    AHEAD = 7
    BEHIND = 8


REAL_CENTRES = {
    Shape.CENTRAL: 0.0,
    Shape.LEANING_AHEAD: 0.5,
    Shape.LEANING_BEHIND: -0.5,
    Shape.MOSTLY_AHEAD: 0.85,
    Shape.MOSTLY_BEHIND: -0.85,
    Shape.AHEAD: 1.0,
    Shape.BEHIND: -1.0,
}
"""The middle of each real stencil, in radii from x, so that one fits however near a bound is."""


@dataclass(frozen=True)
class Layout:
    """Maps act on the answers' real parts followed by their imaginary parts, for a radius of 1."""

    nodes: Points
    twins: Points
    coefficients: Matrix
    """Gives the value, the slope and half the curvature."""
    tail: Matrix
    """Gives the highest terms, scaled so that each is as noisy as one call. They warn of bias."""
    tail_order: int
    at_twins: Matrix
    """Gives the fit's prediction at the twins, less its value at x."""


@cache
def layout(shape: Shape, count: int) -> Layout:
    angles = np.pi * (np.arange(count) + 0.5) / count
    tail_size, degree = 2, min(HIGHEST_LINE_DEGREE, count - 2)
    if shape is Shape.CIRCLE:
        nodes, tail_size, degree = np.exp(1j * angles), max(2, count // 2), 2 * count - 1
    elif shape is Shape.IMAGINARY:
        nodes, degree = 1j * np.cos(angles / 2), min(HIGHEST_LINE_DEGREE, 2 * count - 2)
    else:
        nodes = REAL_CENTRES[shape] + np.cos(angles)
    twins = TWIN_SHARE * nodes[[0, -1]]
    orthogonal, triangle = np.linalg.qr(_powers(nodes, degree))
    fit = np.linalg.solve(triangle, orthogonal.T)
    at_twins = _powers(twins, degree)[:, 1:] @ fit[1:]
    return Layout(nodes, twins, fit[:3], orthogonal.T[-tail_size:], degree + 1 - tail_size, at_twins)


def _powers(nodes: Points, degree: int) -> Matrix:
    powers = np.vander(nodes, degree + 1, increasing=True)
    return np.vstack([powers.real, powers.imag])
