from dataclasses import dataclass

import numpy as np

from .._common.arrays import Outputs, Points, Vector
from .._common.saved import saved
from .round import PERSISTENT_ATTEMPTS, Directions, Probe, direction_rows
from .wide import WideReading

# Narrow enough to leave no bias, wide enough for an FFT's rounding.
UNBIASED_SHARE = 1e-4
# One call in this many is wide.
WIDE_PERIOD = 8
# The wide calls serve curvature alone, for which their slope may be off by this share of its own change.
TOLERABLE_BEND = 0.1
# A curvature this many errors below zero counts as that much roughness.
NEGATIVE = 4.0
# Repeats further than this many robust deviations from their median are pulled in to it. A closer
# limit would bias the mean of a skewed sample, as a minibatch's is.
OUTLIER = 10.0
MEDIAN_TO_DEVIATION = 1.4826


@saved("repeats")
@dataclass(slots=True)
class Repeats(Probe):
    """For sampled noise, which no δ reduces: narrow complex steps to average, and wide ones for curvature."""

    x: Vector
    directions: Directions
    radii: Vector
    count: int
    """Calls a direction."""
    value_noise: float
    """As seen so far, since a few repeats can agree by chance."""
    attempts: int = PERSISTENT_ATTEMPTS

    @property
    def size(self) -> int:
        return len(self.radii) * self.count

    def points(self, start: int, stop: int) -> Points:
        which, place = np.divmod(np.arange(start, stop), self.count)
        rows = direction_rows(self.directions[which], self.x.size)
        return self.x + 1j * (self._shares()[place] * self.radii[which])[:, None] * rows

    def read(self, outputs: Outputs) -> WideReading:
        shares, radii = self._shares(), self.radii[:, None]
        table = outputs.reshape(len(self.radii), self.count, -1)
        narrow, calls = shares < 1, int((shares < 1).sum())
        slopes_seen = table.imag / (shares[:, None] * radii[:, None])
        slopes, slope_spread = _robust_mean(slopes_seen[:, narrow])
        values, value_spread = _robust_mean(table.real[:, narrow])
        curvatures = 2 * (values - table.real[:, ~narrow].mean(axis=1)) / radii**2
        gain = np.sqrt(1 / calls + 1 / (self.count - calls))
        bend = np.abs(slopes_seen[:, ~narrow].mean(axis=1) - slopes)
        tolerable = gain * slope_spread + TOLERABLE_BEND * (np.abs(curvatures) * radii + np.abs(slopes))
        roughness = np.divide(bend, tolerable, where=tolerable != 0, out=0 * bend).max(axis=1)
        curvature_errors = 2 * gain * max(value_spread[0], self.value_noise) / self.radii**2
        # Slopes cannot show a quartic term, but it turns the curvature negative.
        is_negative = curvatures[:, 0] < -NEGATIVE * curvature_errors
        roughness = np.where(is_negative & (table.shape[2] == 1), np.maximum(roughness, NEGATIVE), roughness)
        variances = np.array([value_spread**2, np.full(value_spread.shape, np.nan)])
        return WideReading(
            values,
            slopes + 0 * curvatures,
            curvatures,
            np.full(len(self.radii), slope_spread[0] / np.sqrt(calls)),
            curvature_errors,
            roughness,
            2,
            variances,
            table.real[:, narrow, 0].ravel(),
        )

    def _shares(self) -> Vector:
        """No two calls are alike, since noise that is a function of the point would repeat."""
        places = np.arange(self.count)
        return np.where(
            places < max(1, self.count // WIDE_PERIOD), 1.0, UNBIASED_SHARE * (1 + places / self.count)
        )


def _robust_mean(samples: np.ndarray) -> tuple[np.ndarray, Vector]:
    """Average (directions, repeats, outputs) over repeats; also give each output's pooled deviation."""
    medians = np.median(samples, axis=1, keepdims=True)
    usable = np.isfinite(samples).all(axis=(1, 2))
    if not usable.any():
        return medians[:, 0] * np.nan, np.zeros(samples.shape[2])
    # Differences of neighbours, unlike distances from a median, include no zero of their own making.
    steps = np.abs(np.diff(samples[usable], axis=1)) / np.sqrt(2)
    reach = OUTLIER * np.maximum(
        MEDIAN_TO_DEVIATION * np.median(steps, axis=(0, 1)), steps.mean(axis=(0, 1)) / 2
    )
    pulled_in = np.clip(samples, medians - reach, medians + reach)
    means = np.where(usable[:, None], pulled_in.mean(axis=1), np.nan)
    return means, np.sqrt(pulled_in[usable].var(axis=1, ddof=1).mean(axis=0))
