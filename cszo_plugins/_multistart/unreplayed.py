"""Going on from calls that cannot be replayed, as when another release made them after its last snapshot."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._common.arrays import EPS
from .._common.validation import one_number
from .._problem.noise import Noise
from .._verify.line_fit import NARROW_CALLS
from .._verify.noise_levels import SCATTER_ULPS
from .active_runs import ActiveRuns
from .messages import Outcome, Sample, sample_of
from .smoothness import Smoothness
from .space import Space
from .tabulation import SMALL_IMAGINARY_PART

# As a share of a parameter's size. The start check's first line is shorter, and f is a parabola along it.
SHORT_LINE = 1e-4
# Points that are off a line by less than this share of its length are on it.
OFF_LINE = 1e-3
# A parabola leaves less than this share of the variation of a root or a power. Noise leaves more.
ROUGH_SHARE = 0.1


def move_to_best(outcomes: Sequence[Outcome], runs: ActiveRuns) -> None:
    """They lie along the paths of runs, so unlike a user's points the others are not worth starting from."""
    state = runs.state
    samples = [sample for call in outcomes if (sample := sample_of(call, state.space, 0.0))]
    # An average of iterates is a better answer than any one of them, and a new run would discard it.
    if not samples or (runs.by_number and not runs.options.is_auto):
        return
    # Under these kinds of noise a run's steps are small, or are recorded with its estimate.
    are_values_sound = state.noise.kind == "real" or state.noise.imaginary > 0
    if not state.is_noisy:
        state.noise = runs.options.stated_noise or Noise(real=apparent_noise(outcomes, state.space))
        state.is_noisy = state.noise.kind != "none"
        state.smoothness = Smoothness.NOISY if state.is_noisy else state.smoothness
    if state.is_noisy and state.tested_trials and not state.runs_begun:
        # No run has started, so the model holds the answer.
        return
    noise, earlier = state.noise.real, state.best if runs.trusts_single_calls else runs.best_estimate()
    if noise and not are_values_sound:
        if not (samples := unbiased_samples(outcomes, state.space, noise)):
            return
        # Noise may vary with x, and have grown since it was measured.
        noise = max(noise, noise_of_repeats(samples))
        earlier = earlier and replace(earlier, error=earlier.error * noise / state.noise.real)
    best = best_point(samples, noise)
    if earlier is not None and runs.has_best_converged:
        # Later calls are then restarts, and a smaller error alone does not make one of them better.
        earlier = replace(earlier, error=0.0)
    if best.beats(earlier) and not runs.move_best_run(best):
        # The earlier best may be a single noisy call, whose rank says little.
        state.best = None
        sources = [call.source for call in outcomes if np.array_equal(call.values, best.values, True)]
        runs.take_sample(max(sources), best)


def unbiased_samples(outcomes: Sequence[Outcome], space: Space, noise: float) -> list[Sample]:
    """The real calls, the small steps, and the steps that were recorded with a value known before.

    Curvature lowers the real part of a wide step, and noise upsets any correction for that.
    """
    recorded = Counter((call.values.tobytes(), call.value) for call in outcomes)
    samples = []
    for call in outcomes:
        if (sample := sample_of(call, space, 0.0)) is None:
            continue
        if not _is_stepped(call) or recorded[call.values.tobytes(), call.value] > 1:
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


def _is_stepped(outcome: Outcome) -> bool:
    return outcome.answers is not None and outcome.answers.error is None and bool(np.isfinite(outcome.value))


def _result(outcome: Outcome) -> complex:
    assert outcome.answers is not None
    return complex(one_number(outcome.answers.values[0]))


def _mean(group: Sequence[Sample], noise: float) -> Sample:
    """Equal values are copies, as of the estimate that a wide step is recorded with, and count once."""
    values = np.unique([sample.value for sample in group])
    return replace(group[0], value=float(values.mean()), error=noise / values.size**0.5)


def _noise_near_start(outcomes: Sequence[Outcome], space: Space) -> float:
    """The scatter along the short line that a start check calls on if it suspects noise."""
    calls = [(call.values, _result(call).real if _is_stepped(call) else call.value) for call in outcomes]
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
        least = max(ROUGH_SHARE * changes.std(), SCATTER_ULPS * EPS * np.abs(values[line]).max())
        return scatter if scatter > least else 0.0
    return 0.0


def _by_point(samples: Sequence[Sample]) -> list[list[Sample]]:
    groups: dict[bytes, list[Sample]] = {}
    for sample in samples:
        groups.setdefault(sample.values.tobytes(), []).append(sample)
    return list(groups.values())
