"""Averaging noisy calls that were made at or near one point."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._common.arrays import Vector
from .._common.validation import one_number
from .messages import Outcome, Sample
from .space import Space

# A host offers this many of its latest calls, which can bring the error down to a 30th of one call's.
POOLED_CALLS = 1000
# The half-width of each mean's confidence interval, in standard errors. A wider one lets in more bias, and
# a narrower one stops early by chance.
INTERVAL_WIDTH = 2.0
# In noise levels. A mean further than this from the estimate shows the steps' own bias, beside faint noise.
LARGEST_CORRECTION = 6.0

Call = tuple[Vector, float]
"""Where a complex step was made, and the real part of its result."""


def poolable_calls(outcome: Outcome) -> list[Call]:
    """The call, if it was a complex step. Real differences under noise lie too far from their centre."""
    if outcome.answers is None or outcome.answers.error is not None or not np.isfinite(outcome.value):
        return []
    return [(outcome.values, complex(one_number(outcome.answers.values[0])).real)]


def pooled(estimate: Sample, calls: Sequence[Call], space: Space, noise: float) -> Sample:
    """Give an estimate the mean value of its nearest calls, if that is more accurate than its own."""
    values, distances = _by_distance(space.padded(estimate.values), calls, space)
    count = _agreeing_count(values, int(np.sum(distances == distances[:1])), noise)
    if not count or (error := noise / count**0.5) >= estimate.error:
        return estimate
    mean = float(values[:count].mean())
    is_biased = abs(mean - estimate.value) > LARGEST_CORRECTION * noise
    return estimate if is_biased else replace(estimate, value=mean, error=error)


def noise_of_repeats(samples: Sequence[Sample]) -> float:
    """The pooled standard deviation of real calls that were repeated, or 0 if they all agree."""
    groups = _by_point([sample for sample in samples if not sample.is_inferred])
    values = [np.array([sample.value for sample in group]) for group in groups]
    # Measured from the first, equal values have no variance even after rounding.
    squares = sum(group.size * float(np.var(group - group[0])) for group in values)
    return (squares / sum(group.size - 1 for group in values)) ** 0.5 if squares else 0.0


def best_point(samples: Sequence[Sample], noise: float) -> Sample:
    """The best of the points called, with the mean value of its calls.

    Under noise the lowest is only the luckiest. A run calls most often where it converges, so this takes the
    most called of the points that are not clearly worse than another.
    """
    groups = _by_point(samples)
    if not noise:
        # An inferred value may be too low, so a point's highest counts.
        return min((max(group, key=lambda s: s.rank) for group in groups), key=lambda s: s.rank)
    means = [
        replace(group[0], value=float(np.mean([s.value for s in group])), error=noise / len(group) ** 0.5)
        for group in groups
    ]
    bound = min(mean.rank for mean in means)
    plausible = [mean for mean in means if (mean.violation, mean.value - mean.error) <= bound]
    return min(plausible, key=lambda mean: (mean.error, mean.value))


def _by_point(samples: Sequence[Sample]) -> list[list[Sample]]:
    groups: dict[bytes, list[Sample]] = {}
    for sample in samples:
        groups.setdefault(sample.values.tobytes(), []).append(sample)
    return list(groups.values())


def _by_distance(centre: Vector, calls: Sequence[Call], space: Space) -> tuple[Vector, Vector]:
    """The values and distances of the calls with the centre's discrete values, the nearest first."""
    floats = space.movable(centre, discrete=False)
    points = np.array([space.padded(point) for point, _ in calls]).reshape(len(calls), space.size)
    values = np.array([value for _, value in calls])
    gaps = np.array([space.scaled(point) for point in points]).reshape(points.shape) - space.scaled(centre)
    distances = np.linalg.norm(gaps[:, floats] / space.typical_moves()[floats], axis=1)
    is_same = (points == centre) | (np.isnan(points) & np.isnan(centre))
    usable = np.delete(is_same, floats, axis=1).all(axis=1) & np.isfinite(values + distances)
    order = np.argsort(distances[usable], kind="stable")
    return values[usable][order], distances[usable][order]


def _agreeing_count(values: Vector, count: int, noise: float) -> int:
    """How many leading values to average, starting from `count`, by Lepski's method.

    Their number doubles for as long as the values added have the same mean as those before, within the noise.
    """
    while count < values.size:
        added = values[count : 2 * count]
        if abs(added.mean() - values[:count].mean()) > INTERVAL_WIDTH * noise * (
            count**-0.5 + added.size**-0.5
        ):
            break
        count += added.size
    return count
