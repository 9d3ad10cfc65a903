"""Finding the parameters that a fitted model does not depend on, as on a plateau."""

from collections.abc import Callable

import numpy as np

from .._common.arrays import EPS, Mask, Matrix, Vector
from .._problem.settings import Bounds

# A change in the residuals is slight at this share of their scatter, or this many roundings of the data.
SLIGHT_CHANGE = 1e-3
CLEAR_OF_ROUNDING = 1e3
# A probe aims at this many slight changes, which stand out of an adaptive solver's noise.
PROBED_CHANGES = 30.0
# The slope holds if the second difference is below this share of the first.
MOST_BEND = 0.25


def idle_parameters(
    evaluate: Callable[[Vector], Vector | None],
    x: Vector,
    start: Vector,
    residuals: Vector,
    jacobian: Matrix,
    size_of_data: float,
    bounds: Bounds,
) -> tuple[Mask, Matrix]:
    """Which free parameters have no effect. `evaluate` gives the residuals, or None if it may not be called.

    A parameter is suspect if by its slope it would have to move by more than its whole value to change the
    residuals even slightly. It may just be near 0, so two calls ask whether the slope holds that far.
    The Jacobian comes back with the slopes that hold, since a difference near 0 may drown in rounding.
    """
    lower, upper = bounds
    slopes = np.sqrt(np.einsum("ij,ij->j", jacobian, jacobian))
    is_idle, effects = (slopes == 0) & (lower < upper), slopes * np.maximum(np.abs(x), np.abs(start))
    rounding = CLEAR_OF_ROUNDING * EPS * size_of_data
    # No median exceeds √2 times the root mean square, which spares most fits the search for it.
    if effects.min() >= max(SLIGHT_CHANGE * np.sqrt(2 * (residuals @ residuals) / residuals.size), rounding):
        return is_idle, jacobian
    slight, jacobian = max(SLIGHT_CHANGE * np.median(np.abs(residuals)), rounding), jacobian.copy()
    for j in np.flatnonzero((slopes > 0) & (effects < slight)):
        room = max(upper[j] - x[j], lower[j] - x[j], key=abs)
        step = np.zeros(x.size)
        with np.errstate(all="ignore"):
            step[j] = np.copysign(min(PROBED_CHANGES * slight / slopes[j], abs(room) / 2), room)
            near, far = (evaluate(np.clip(x + count * step, lower, upper)) for count in (1, 2))
            if near is not None and far is not None:
                change, bend = np.linalg.norm([near - residuals, far - 2 * near + residuals], axis=1)
                is_idle[j] = not bend < MOST_BEND * change
                jacobian[:, j] = (4 * near - far - 3 * residuals) / (2 * step[j])
    return is_idle, jacobian
