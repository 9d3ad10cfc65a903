"""Comparing one variable's complex-step slope with its finite differences, in two to four calls."""

from collections.abc import Callable

import numpy as np

from .._common.arrays import Vector, natural_scale
from .._problem.noise import Noise
from .._verify.trapezoid import BEND_TOLERANCE, IMAGINARY_SHARE, ROUNDING, SLOPE_TOLERANCE

# Three intervals follow one another from x. As shares of the variable's size, the first is ∛(relative noise)
# between its limits, and the last is min(INTERVAL_GROWTH·first, LONGEST_LAST).
SHORTEST_FIRST = 1e-5
LONGEST_FIRST = 0.06
INTERVAL_GROWTH = 30.0
LONGEST_LAST = 0.25
# Noise in the imaginary part needs an imaginary step of this share of the first interval.
NOISY_IMAGINARY_SHARE = 0.3
STANDARD_ERRORS = 4.0
# A wrong slope is off by the same amount on each interval, within this factor. Noise and curvature are not.
SAME_MISFIT = 1.5

NOT_FINITE = "the objective is not finite if this variable alone is complex."


def slope_fault(
    f: Callable[[np.ndarray], complex],
    x: Vector,
    value: float,
    variable: int,
    noise: Noise,
    project: Callable[[Vector], Vector],
) -> str:
    """Say what is wrong with the variable's complex step at x, where f is `value`, or return ""."""
    relative_noise = max(noise.real, noise.imaginary) / (abs(value) or 1.0)
    first = float(np.clip(np.cbrt(relative_noise), SHORTEST_FIRST, LONGEST_FIRST))
    ends = np.cumsum(np.geomspace(first, min(INTERVAL_GROWTH * first, LONGEST_LAST), 3))
    span = _feasible_span(x, variable, ends[-1], project)
    if not span[variable]:
        return ""
    nodes = np.append(0.0, ends / ends[-1])
    height = nodes[1] * (NOISY_IMAGINARY_SHARE if noise.imaginary else IMAGINARY_SHARE)
    slope_noise = noise.imaginary / height + noise.slope * np.linalg.norm(span)
    values, slopes, gaps = [], [], []
    for index, node in enumerate(nodes):
        result = f(project(x + node * span) + 1j * height * span)
        if not np.isfinite(result):
            # Further out, it is the real objective's domain that may have ended.
            return "" if index else NOT_FINITE
        values.append(result.real)
        slopes.append(result.imag / height)
        if not index:
            continue
        length = node - nodes[index - 1]
        gaps.append((values[-1] - values[-2]) / length - (slopes[-1] + slopes[-2]) / 2)
        allowed = SLOPE_TOLERANCE * abs(slopes[-2]) + BEND_TOLERANCE * abs(slopes[-1] - slopes[-2])
        allowed += ROUNDING * abs(value) / length
        allowed += STANDARD_ERRORS * (np.sqrt(2) * noise.real / length + slope_noise)
        if abs(gaps[-1]) <= allowed or not 1 / SAME_MISFIT < gaps[-1] / gaps[0] < SAME_MISFIT:
            return ""
    gap = gaps[-1] if noise.real else gaps[0]
    by_complex, by_real = np.array([slopes[0], slopes[0] + gap]) / span[variable] + 0.0
    return f"the slope is {by_complex:.5g} by a complex step, but {by_real:.5g} by finite differences."


def _feasible_span(x: Vector, variable: int, share: float, project: Callable[[Vector], Vector]) -> Vector:
    """A move of the variable away from zero, or the other way if the domain leaves far more room there."""
    step = np.zeros(x.size)
    step[variable] = np.copysign(share * natural_scale(x)[variable], x[variable])
    ahead, behind = project(x + step) - x, project(x - step) - x
    return behind if 2 * abs(ahead[variable]) < abs(behind[variable]) else ahead
