"""Narrow line fits at several widths, until two of them tell noise from the objective's own shape."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._common.saved import saved
from .line_fit import LineFit
from .noise_levels import NoiseLevels, is_exact, is_too_wide, rounding
from .ray import WIDEST, Ray

# Line fits are this many times apart in width, and its square in their imaginary step.
WIDTH_RATIO = 100.0
# The imaginary step of the first line fit, and the greatest of any.
FIRST_HEIGHT = 1e-4
GREATEST_HEIGHT = 1e-2
MOST_FITS = 7
# From this width on, a long stride could pass over the stairs of a staircase and land on curvature.
SHORT_RATIO_FROM = 5e-4
SHORT_RATIO = 10.0
# Ripples count as noise if their scatter is within RIPPLE_LEVEL on a fit RIPPLE_WIDENING times as wide...
RIPPLE_LEVEL = 4.0
RIPPLE_WIDENING = 10.0
# ...and they are shorter than this. Longer ones are the features of a variable that is far from zero.
LONGEST_RIPPLE = 1e-3
# A smooth wave of more than this share of f is the objective's own shape, and has minima worth finding.
HIGHEST_RIPPLE = 0.02


class NextFit(NamedTuple):
    """The line fit to make next. A height of 0 asks for real calls."""

    width: float
    height: float


@saved("noise-estimator")
@dataclass(slots=True)
class NoiseEstimator:
    first_width: float
    expected: NoiseLevels | None
    """Noise that one line fit may confirm. If None, there are always two."""
    fits: list[LineFit] = field(default_factory=list)
    """Narrowest first."""
    sought_ripples: bool = False
    seeks_ripples: bool = False
    has_ripples: bool = False
    """Whether the noise is a smooth wave, which an imaginary step magnifies without limit."""
    noise: NoiseLevels | None = None
    faint_noise: NoiseLevels | None = None
    """With what would pass for rounding if progress had not stalled."""
    best: LineFit | None = None
    """The line fit that says most about the slope."""

    @property
    def length(self) -> float:
        """The share of the variables' sizes over which the objective is smooth, if that is below 1."""
        return min(1.0, self.fits[0].segment.width / self.first_width) if self.fits else 1.0

    @property
    def has_stairs(self) -> bool:
        """Whether the objective's values repeat over the narrowest line fit."""
        return bool(self.fits and self.fits[0].real.is_flat[0])

    def add(self, fit: LineFit, ray: Ray) -> NextFit | None:
        """Return the next line fit to make, or None once the noise is known."""
        if self.seeks_ripples:
            return self._take_ripples(fit)
        fits = self.fits = sorted([*self.fits, fit], key=lambda each: each.segment.width)
        # One output that is constant does not make a line fit flat.
        flat = fit.real.is_flat
        is_flat = flat.all() or (flat & ((fit.mismatch != 0) | (fit.spread > 0))).any()
        if len(fits) == 1 and not is_flat and self.expected is not None:
            if is_exact(fit):
                return self._settle(NoiseLevels.silent(flat.size), fit)
            if self.expected.explains(fit):
                return self._settle(self.expected, fit)
        width, has_room = fit.segment.width, len(fits) < MOST_FITS
        if has_room and fit is fits[-1] and width < ray.longest and (is_flat or len(fits) == 1):
            wider = width * (SHORT_RATIO if SHORT_RATIO_FROM < width < WIDEST else WIDTH_RATIO)
            return NextFit(min(wider, ray.longest), min(fit.segment.height * WIDTH_RATIO, GREATEST_HEIGHT))
        if len(fits) == 1:
            return self._descend()
        narrow, wide = fits[:2] if fit is fits[0] else fits[-2:]
        if has_room and is_too_wide(narrow, wide):
            return self.seek_ripples() or self._descend()
        noise, self.faint_noise = (
            NoiseLevels.between(narrow, wide),
            NoiseLevels.between(narrow, wide, faint=True),
        )
        return self._settle(noise, wide if narrow.real.is_flat.any() or noise.is_noisy.any() else narrow)

    def seek_ripples(self) -> NextFit | None:
        """Before taking unexplained scatter for shape, see whether real calls much further out keep it."""
        if self.sought_ripples or not self.fits or is_exact(self.fits[0]):
            return None
        narrowest = self.fits[0].segment
        if np.abs(narrowest.step).max() > LONGEST_RIPPLE or narrowest.width != self.first_width:
            return None
        self.sought_ripples = self.seeks_ripples = True
        return NextFit(narrowest.width * WIDTH_RATIO * RIPPLE_WIDENING, 0.0)

    def _take_ripples(self, fit: LineFit) -> NextFit | None:
        self.seeks_ripples = False
        scatter, wide = fit.real.scatter, self.fits[-1].real
        is_level = (scatter > rounding(fit)) & (scatter < RIPPLE_LEVEL * wide.scatter)
        # Ripples ride on a trend; without one they are all there is to minimise.
        ripples = is_level & ~fit.real.is_curve & ~wide.is_curve & (fit.spread > RIPPLE_LEVEL * scatter)
        ripples &= ~self.fits[0].real.is_curve | (scatter < HIGHEST_RIPPLE * np.abs(fit.value))
        if not ripples.any():
            return self._descend()
        self.has_ripples = True
        noise = NoiseLevels.silent(scatter.size)
        noise.real = np.where(ripples, scatter, 0.0)
        return self._settle(noise, fit)

    def _descend(self) -> NextFit:
        lowest = self.fits[0].segment
        return NextFit(lowest.width / WIDTH_RATIO, lowest.height / WIDTH_RATIO)

    def _settle(self, noise: NoiseLevels, best: LineFit) -> NextFit | None:
        self.noise, self.best = noise, best
        return None
