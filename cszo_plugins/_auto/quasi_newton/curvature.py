"""How far to believe a sweep's curvatures. All are in the model's units, where 1 means no change."""

import numpy as np

from ..._common.arrays import EPS, TINY, Mask, Vector

# A curvature counts as measured when it is this many times its error.
RESOLVED = 4.0
# The model's curvature, which is 1, is doubted by max(MODEL_DOUBT, |measured − 1| − SURPRISE·error).
MODEL_DOUBT = 0.15
SURPRISE = 3.0
# One sweep changes a row's curvature by at most these factors, as it may be near an inflection,
# or by the square root of a far smaller measurement.
LEAST_RESCALE = 0.1
MOST_RESCALE = 1e4
# Along an axis, the model's step is at most this many times the variable's size.
AXIS_STEP_LIMIT = 2.0
# Where the first sweep shows no curvature, it is one size, or this share if that could land on zero.
BLIND_STEP = 0.9
# A step that would be FAR_OVERSHOOT times that limit is cut further, if the variable's effect is under
# LITTLE_EFFECT·(the largest).
FAR_OVERSHOOT = 4.0
LITTLE_EFFECT = 0.03
# A variable without slope or curvature is given this share of the others' curvature.
FLAT_SHARE = 1e-12
# A secant stiffens all variables by at most this many times the curvature that it shows along its step.
COMMON_STIFFENING = 100.0


def magnitudes(signed: Vector, errors: Vector, largest_error: float | None) -> tuple[Vector, Vector]:
    """Return the curvatures to aim for and their errors, which are infinite where nothing was learnt.

    Where the curvature is negative, its magnitude still sets the length of a sensible step. Noise has
    outliers, so under noise a measurement with more than the `largest_error` is not believed at all.
    """
    measured = np.abs(signed)
    if not measured.sum() < np.inf:
        errors, measured = (
            np.where(measured < np.inf, errors, np.inf),
            np.where(measured < np.inf, measured, 1.0),
        )
    if largest_error is None:
        return measured, errors
    errors = np.where(errors < largest_error, errors, np.inf)
    return np.where(signed > -SURPRISE * errors, signed, measured), errors


def by_secant(step: Vector, change: Vector, lengths: Vector) -> Vector:
    """Shanno and Phua's (1978) scaling, unless a few variables that were far too flat account for it."""
    product = float(step @ change)
    # Each is a lower bound on its variable's curvature.
    own = (change * lengths) ** 2 / product
    return np.maximum(own, min(float(own.sum()), COMMON_STIFFENING * product / np.sum((step / lengths) ** 2)))


def along_axes(
    measured: Vector,
    errors: Vector,
    slopes: Vector,
    extent: Vector,
    guess: Vector | None,
    is_outward: Mask,
    is_zero: Mask,
) -> Vector:
    """`extent` is each variable's size along its axis, and `guess` stands in for a hidden curvature."""
    bounds = RESOLVED * errors
    blind = np.max(slopes * extent, initial=0.0) / extent**2 / np.where(is_outward | is_zero, 1.0, BLIND_STEP)
    assumed = blind if guess is None else guess
    curvatures = np.where(measured > bounds, measured, np.minimum(assumed, bounds))
    curvatures = _within_reach(curvatures, slopes, extent, is_outward)
    largest = np.max(curvatures * extent**2, initial=0.0)
    if not largest > TINY:
        return np.ones(len(extent))
    return np.where(curvatures > 0, curvatures, FLAT_SHARE * largest / extent**2)


def _within_reach(curvatures: Vector, slopes: Vector, extent: Vector, is_outward: Mask) -> Vector:
    """Limit each variable's step, and lean toward steepest descent where the limit is far exceeded.

    Otherwise a growing variable of little effect runs far ahead, and must come back along a valley.
    """
    least, effects = slopes / (AXIS_STEP_LIMIT * extent), slopes * extent
    overshoot = is_outward * least / (FAR_OVERSHOOT * curvatures + TINY)
    shares = np.maximum(effects / (effects.max(initial=0.0) + TINY), FLAT_SHARE)
    return np.maximum(curvatures, least * np.clip(overshoot, 1.0, np.maximum(LITTLE_EFFECT / shares, 1.0)))


def along_frame(measured: Vector, errors: Vector) -> Vector:
    """Move from the model's 1 toward each measurement as far as its error allows."""
    excess = measured - 1
    doubt = np.maximum(np.abs(excess) - SURPRISE * errors, MODEL_DOUBT)
    return np.maximum(1 + excess / (1 + (errors / doubt) ** 2), np.minimum(errors, 1.0))


def within_limits(curvatures: Vector, is_noisy: bool) -> Vector:
    if is_noisy:
        return np.clip(curvatures, LEAST_RESCALE, 1 / LEAST_RESCALE)
    least = np.minimum(np.sqrt(curvatures + EPS), LEAST_RESCALE)
    return np.minimum(np.maximum(curvatures, least), MOST_RESCALE)
