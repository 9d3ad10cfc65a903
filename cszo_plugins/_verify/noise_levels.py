"""Noise from two line fits of different widths: it is the scatter that stays level as the width changes."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import EPS, Mask, Vector
from .._common.saved import saved
from .._derivatives.oracle import Oracle
from .._problem.noise import Noise
from .line_fit import LineFit

# Two scatters from the same noise differ by less than this, even with heavy tails. A kink's differ
# as the widths do.
LEVEL = 20.0
# Scatter in the imaginary part grows as this power of the imaginary step: 0 for noise in both parts,
# 1 for sampled noise, and more for curvature. These are the borders.
BOTH_BELOW = 0.5
SAMPLED_BELOW = 1.35
# Scatter within this many units of the last place is rounding.
SCATTER_ULPS = 100.0
# Once progress has stalled, only scatter within this many is.
FAINT_ULPS = 4.0
# Slopes that are off by less than this share of the variation are as good as exact.
SLOPE_ROUNDING = 1e-11
# Finite differences must allow for the rounding of an offset once it is this share of the variation.
COARSE_ROUNDING = 1e-10
# Noise that vanishes at x is stated for this share of the variables' sizes away from it.
TYPICAL_STEP = 0.3
# Noise is news if it differs by this factor from what the algorithm was told.
NEWS = 8.0


@saved("noise-levels")
@dataclass(slots=True)
class NoiseLevels:
    """The three sizes of `Noise`, each with one entry per output."""

    real: Vector
    imaginary: Vector
    slope: Vector

    @classmethod
    def silent(cls, outputs: int) -> "NoiseLevels":
        return cls(*np.zeros((3, outputs)))

    @classmethod
    def known(cls, oracle: Oracle, outputs: int) -> "NoiseLevels":
        noises = [oracle.noise, *(oracle.constraint_noise or [Noise()] * (outputs - 1))]
        sizes = np.array([(noise.real, noise.imaginary, noise.slope) for noise in noises]).T
        sizes[1:] *= oracle.is_complex
        return cls(*sizes)

    @classmethod
    def between(cls, narrow: LineFit, wide: LineFit, *, faint: bool = False) -> "NoiseLevels":
        imaginary, slope = _imaginary_noise(narrow, wide)
        is_staircase = narrow.real.is_flat & ~(wide.real.is_plateau & (wide.nearest == narrow.nearest))
        is_level = stays_level(narrow, wide)
        pooled = np.hypot(narrow.real.scatter, wide.real.scatter) / 2**0.5
        further = wide.real.scatter / wide.segment.width * TYPICAL_STEP
        real = np.select(
            [is_staircase, is_level, _grows_from_x(narrow, wide)], [wide.real.scatter, pooled, further], 0.0
        )
        floor = rounding(wide)
        if faint:
            # The wider line fit's shape can cover scatter this small, which then does not stay level.
            is_rough = (narrow.real.scatter <= rounding(narrow)) & ~narrow.real.is_curve & (real == 0)
            real, floor = np.where(is_rough, narrow.real.scatter, real), FAINT_ULPS * wide.last_place
        if not wide.segment.height:
            coarse = EPS * np.abs(wide.value) > COARSE_ROUNDING * wide.variation
            floor = np.where(coarse & is_staircase | coarse & is_level, 0.0, floor)
        least_slope = SLOPE_ROUNDING * _imaginary_variation(wide)
        return cls(real * (real > floor), imaginary * (imaginary > floor), slope * (slope > least_slope))

    @property
    def is_noisy(self) -> Mask:
        return (self.real > 0) | (self.imaginary > 0) | (self.slope > 0)

    def real_only(self) -> "NoiseLevels":
        return NoiseLevels(self.real, np.zeros_like(self.real), np.zeros_like(self.real))

    def expected_scatter(self, fit: LineFit) -> tuple[Vector, Vector]:
        """What this noise alone would leave in the real and in the imaginary parts."""
        return self.real, np.hypot(self.imaginary, self.slope * fit.imaginary_length)

    def explains(self, fit: LineFit) -> bool:
        """Whether a line fit's scatter is what this noise would give, neither more nor less."""
        floor = rounding(fit)
        seen = np.maximum([fit.real.scatter, fit.imaginary.scatter], floor)
        expected = np.maximum(self.expected_scatter(fit), floor)
        if (fit.real.is_curve & (fit.real.scatter > floor)).any():
            return False
        return bool(((seen <= NEWS * expected) & (expected <= NEWS * seen)).all())

    def raised_to(self, fit: LineFit) -> "NoiseLevels":
        """With the real noise of a line fit of real calls, where that is clearly larger."""
        seen = fit.real.scatter * ~fit.real.is_curve
        is_larger = (seen > NEWS * self.real) & (seen > rounding(fit))
        return NoiseLevels(np.where(is_larger, seen, self.real), self.imaginary, self.slope)

    def is_news_beside(self, earlier: "NoiseLevels") -> bool:
        now, before = (np.array([each.real, each.imaginary, each.slope]) for each in (self, earlier))
        return bool(((now > NEWS * before) | (before > NEWS * now)).any())

    def record(self, oracle: Oracle) -> None:
        noise, *others = (
            Noise(real=real, imaginary=imaginary, slope=slope)
            for real, imaginary, slope in zip(self.real, self.imaginary, self.slope, strict=True)
        )
        oracle.set_noise(noise, others if self.is_noisy[1:].any() else [])


def is_exact(fit: LineFit) -> bool:
    """Whether the fits leave nothing but rounding that does no harm."""
    floor = rounding(fit)
    if not fit.segment.height:
        floor = np.minimum(floor, COARSE_ROUNDING * fit.variation)
    return bool(((fit.real.scatter <= floor) & (fit.imaginary.scatter <= floor)).all())


def stays_level(narrow: LineFit, wide: LineFit) -> Mask:
    """Beside a pole the scatter is level too, but it is one smooth curve. Past a kink it falls."""
    low, high = narrow.real, wide.real
    return (
        (high.scatter <= LEVEL * low.scatter)
        & (low.scatter <= LEVEL * high.scatter)
        & ~(low.is_curve | high.is_curve)
    )


def is_too_wide(narrow: LineFit, wide: LineFit) -> bool:
    """Whether even the narrower line fit's scatter may be the objective's shape."""
    grows = ~(stays_level(narrow, wide) | _grows_from_x(narrow, wide))
    unexplained = (narrow.real.scatter > rounding(narrow)) & ~narrow.real.is_flat
    return bool((grows & unexplained & (NoiseLevels.between(narrow, wide).slope == 0)).any())


def _grows_from_x(narrow: LineFit, wide: LineFit) -> Mask:
    """Sampled noise that vanishes at x leaves rough values, in proportion to the width.

    So does a thicket of kinks. It takes noisy slopes, or a start at zero, to tell the two apart.
    """
    is_likely = (_imaginary_noise(narrow, wide)[1] > 0) | (not wide.segment.x.any())
    low, high = narrow.real, wide.real
    is_smooth = low.is_curve | high.is_curve | low.has_jumps | high.has_jumps | low.is_flat
    ratio = high.scatter / wide.segment.width / (low.scatter / narrow.segment.width)
    is_proportional = (ratio < LEVEL**0.5) & (ratio > LEVEL**-0.5)
    return is_likely & is_proportional & ~is_smooth & (low.scatter > rounding(narrow))


def rounding(fit: LineFit) -> Vector:
    return SCATTER_ULPS * (fit.last_place + EPS * fit.variation)


def _imaginary_variation(fit: LineFit) -> Vector:
    """The variation as a slope along a unit vector."""
    return fit.variation * fit.segment.width / float(np.linalg.norm(fit.segment.step))


def _imaginary_noise(narrow: LineFit, wide: LineFit) -> tuple[Vector, Vector]:
    if not wide.imaginary_length > narrow.imaginary_length:
        return np.zeros_like(wide.slope), np.zeros_like(wide.slope)
    low, high = narrow.imaginary.scatter, wide.imaginary.scatter
    power = np.log(high / low) / np.log(wide.imaginary_length / narrow.imaginary_length)
    for part in (narrow.imaginary, wide.imaginary):
        power[part.is_curve | part.has_jumps] = np.inf
    both, sampled = power < BOTH_BELOW, (power >= BOTH_BELOW) & (power < SAMPLED_BELOW)
    per_length = np.hypot(low / narrow.imaginary_length, high / wide.imaginary_length)
    return np.where(both, np.hypot(low, high), 0.0) / 2**0.5, np.where(sampled, per_length, 0.0) / 2**0.5
