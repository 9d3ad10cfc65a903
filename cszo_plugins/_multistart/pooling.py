"""Averaging noisy calls that were made at or near one point."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._common.arrays import EPS, Vector
from .._common.validation import one_number
from .._verify.line_fit import NARROW_CALLS
from .._verify.noise_levels import ROUNDING_ULPS
from .messages import Outcome, Sample, sample_of
from .space import Space

# A host offers this many of its latest calls, which can bring the error down to a 30th of one call's.
POOLED_CALLS = 1000
# The half-width of each mean's confidence interval, in standard errors. A wider one lets in more bias, and
# a narrower one stops early by chance.
INTERVAL_WIDTH = 2.0
# In noise levels. A mean further than this from the estimate shows the steps' own bias, beside faint noise.
LARGEST_CORRECTION = 6.0
# In noise levels. A small step's imaginary part is far below this, and a wide one's seldom is by chance.
SMALL_IMAGINARY_PART = 1e-3
# As a share of a parameter's size. The start check's first line is shorter, and f is a parabola along it.
SHORT_LINE = 1e-4
# Points that are off a line by less than this share of its length are on it.
OFF_LINE = 1e-3
# A parabola leaves less than this share of the variation of a root or a power. Noise leaves more.
ROUGH_SHARE = 0.1

Call = tuple[Vector, float]
"""Where a complex step was made, and the real part of its result."""


def poolable_calls(outcome: Outcome) -> list[Call]:
    """The call, if it was a complex step. Real differences under noise lie too far from their centre."""
    if outcome.answers is None or outcome.answers.error is not None or not np.isfinite(outcome.value):
        return []
    return [(outcome.values, _result(outcome).real)]


def pooled(estimate: Sample, calls: Sequence[Call], space: Space, noise: float) -> Sample:
    """Give an estimate the mean value of its nearest calls, if that is more accurate than its own."""
    values, distances = _by_distance(space.padded(estimate.values), calls, space)
    count = _agreeing_count(values, int(np.sum(distances == distances[:1])), noise)
    if not count or (error := noise / count**0.5) >= estimate.error:
        return estimate
    mean = float(values[:count].mean())
    is_biased = abs(mean - estimate.value) > LARGEST_CORRECTION * noise
    return estimate if is_biased else replace(estimate, value=mean, error=error)


def unbiased_samples(outcomes: Sequence[Outcome], space: Space, noise: float) -> list[Sample]:
    """The real calls, the small steps, and the steps that were recorded with a value known before.

    Curvature lowers the real part of a wide step, and noise upsets any correction for that.
    """
    recorded = Counter((call.values.tobytes(), call.value) for call in outcomes)
    samples = []
    for call in outcomes:
        if (sample := sample_of(call, space, 0.0)) is None:
            continue
        if not poolable_calls(call) or recorded[call.values.tobytes(), call.value] > 1:
            samples.append(sample)
        elif abs((result := _result(call)).imag) <= SMALL_IMAGINARY_PART * noise:
            samples.append(replace(sample, value=result.real))
    return samples


def apparent_noise(outcomes: Sequence[Outcome], space: Space) -> float:
    """The noise in calls whose run's own measurement is lost, or 0 if they show none."""
    real = [sample for call in outcomes if call.answers is None and (sample := sample_of(call, space, 0.0))]
    return noise_of_repeats(real) or _noise_near_start(outcomes, space)


def noise_of_repeats(samples: Sequence[Sample]) -> float:
    """The pooled standard deviation of calls that were repeated, or 0 if they all agree."""
    values = [np.array([sample.value for sample in group]) for group in _by_point(samples)]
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
    means = {_mean(group, noise): len(group) for group in groups}
    bound = min(mean.rank for mean in means)
    plausible = [mean for mean in means if (mean.violation, mean.value - mean.error) <= bound]
    most = max(means[mean] for mean in plausible)
    rivals = [mean for mean in plausible if means[mean] == most]
    best = min(rivals, key=lambda mean: mean.value)
    # The lowest of m equally good means is too low by up to √(2 ln m) of their errors.
    return replace(best, error=best.error * float(1 + 2 * np.log(len(rivals))) ** 0.5)


def _result(outcome: Outcome) -> complex:
    assert outcome.answers is not None
    return complex(one_number(outcome.answers.values[0]))


def _mean(group: Sequence[Sample], noise: float) -> Sample:
    """Equal values are copies, as of the estimate that a wide step is recorded with, and count once."""
    values = np.unique([sample.value for sample in group])
    return replace(group[0], value=float(values.mean()), error=noise / values.size**0.5)


def _noise_near_start(outcomes: Sequence[Outcome], space: Space) -> float:
    """The scatter along the short line that a start check calls on if it suspects noise."""
    calls = [(poolable_calls(call) or [(call.values, call.value)])[0] for call in outcomes]
    start = space.padded(calls[0][0])
    floats = space.movable(start, discrete=False)
    points = np.array([space.scaled(space.padded(point))[floats] for point, _ in calls])
    moves = (points - points[0]) / np.maximum(np.abs(points[0]), space.typical_moves()[floats])
    values, lengths = np.array([value for _, value in calls]), np.linalg.norm(moves, axis=1)
    near = np.flatnonzero((lengths > 0) & (lengths < SHORT_LINE * floats.size**0.5) & np.isfinite(values))
    for first in range(near.size - NARROW_CALLS + 1):
        line = near[first : first + NARROW_CALLS]
        left, extents, _ = np.linalg.svd(moves[line], full_matrices=False)
        if (extents[1:] > OFF_LINE * extents[0]).any() or np.unique(lengths[line]).size < line.size:
            continue
        changes, powers = values[line] - values[line].mean(), np.vander(left[:, 0], 3)
        misfits = changes - powers @ np.linalg.lstsq(powers, changes, rcond=None)[0]
        scatter = float(np.linalg.norm(misfits)) / (line.size - powers.shape[1]) ** 0.5
        least = max(ROUGH_SHARE * changes.std(), ROUNDING_ULPS * EPS * np.abs(values[line]).max())
        return scatter if scatter > least else 0.0
    return 0.0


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
