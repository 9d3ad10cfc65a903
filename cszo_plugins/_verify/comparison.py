"""The evidence of line fits on whether complex slopes are the real ones, and the width to try next."""

import math
from dataclasses import dataclass, field

import numpy as np

from .._common.arrays import Vector
from .._common.saved import saved
from .line_fit import LineFit
from .noise_estimator import GREATEST_HEIGHT, WIDTH_RATIO
from .noise_levels import NoiseLevels
from .ray import Ray
from .trapezoid import ROUNDING, SLOPE_TOLERANCE

# Mismatches in standard errors: a hint starts a run of line fits, and support keeps it going.
HINT = 2.3
SUPPORT = 1.0
# Where noise leaves the slope uncertain, even a large fault gives a low score, so less will do.
FAINT_HINT = 1.3
FAINT_SUPPORT = 0.0
# A run of k line fits is proof if Σ min(score, CAP) / √k > PROOF, so that a wild call or a poor fit proves
# nothing. If there can be no further line fit, one with a score above BEYOND_DOUBT is enough.
PROOF = 4.8
CAP = 4.2
BEYOND_DOUBT = 7.0
# A run goes on with narrower line fits, which shrink the bias of a fit far more than a wrong slope.
SHRINK = 0.8
# Noise in the imaginary part calls for an imaginary step comparable with the segment. That can bias the
# slope unseen, so a hint is followed up closer to the real axis, as far as the noise allows.
NOISY_HEIGHT = 0.25
SHARP_HEIGHT = 0.04
# A slope that is known to this share of itself needs no better line fit.
SHARP = 3e-3
# A fit is clean if its scatter is within this factor of the noise.
CLEAN = 3.0
MOST_NARROWER_FITS = 2
# Up to this many times the scatter in the imaginary parts may be a bias, as in SciPy's Bessel functions.
HIDDEN_ROUNDING = 30.0


@saved("comparison")
@dataclass(slots=True)
class Comparison:
    length: float
    """The widest share of the variables' sizes at which a fit was clean, or should be."""
    output: int = 0
    scores: list[float] = field(default_factory=list)
    """That output's mismatches, over the present run of line fits."""
    share: float = 0.0
    """Its latest mismatch as a share of its slope."""
    narrowings: int = 0
    is_sharp: bool = False

    def add(self, fit: LineFit, noise: NoiseLevels) -> None:
        errors = slope_errors(fit, noise)
        harmless = SLOPE_TOLERANCE * np.abs(fit.slope) + CLEAN * fit.last_place
        scores = np.nan_to_num(fit.mismatch / (errors + harmless / HINT))
        self.is_sharp |= bool((errors <= SHARP * (np.abs(fit.slope) + np.abs(fit.bend))).all())
        hint, support = (HINT, SUPPORT) if self.is_sharp else (FAINT_HINT, FAINT_SUPPORT)
        longer = np.array([*self.scores, scores[self.output]]) * np.sign(self.scores[:1] or 0)
        if longer[-1] > support and np.minimum(longer, CAP).mean() > hint:
            self.scores.append(float(scores[self.output]))
        else:
            self.output = int(np.argmax(np.abs(scores)))
            # Under noise a narrow line fit is too blunt to hint at anything.
            least = hint if fit.segment.is_wide else CAP if self.is_sharp else BEYOND_DOUBT
            self.scores = [float(scores[self.output])] if abs(scores[self.output]) > least else []
        self.share = float(np.abs(fit.mismatch / fit.slope)[self.output])

    def as_suspicion(self) -> "Comparison":
        """This proof as the first score of a run on the next mode, which may well have the same fault."""
        scores = [math.copysign(CAP, score) for score in self.scores[:1]]
        return Comparison(self.length, self.output, scores, is_sharp=self.is_sharp)

    def height(self, noise: NoiseLevels, *, is_last: bool) -> float:
        """The imaginary step of a wide line fit, as a share of its width."""
        if not noise.imaginary.any():
            return GREATEST_HEIGHT
        if not (self.scores or is_last):
            return NOISY_HEIGHT
        return SHARP_HEIGHT if self.is_sharp else NOISY_HEIGHT / 2

    def proves_mismatch(self, fit: LineFit, noise: NoiseLevels, *, is_last: bool) -> bool:
        """A fit that misses the objective's shape must be far off before it proves anything."""
        if not self.scores or (_excess(fit, noise) > CLEAN and abs(self.scores[-1]) < CLEAN * BEYOND_DOUBT):
            return False
        sizes = np.abs(self.scores)
        combined = np.minimum(sizes, CAP).sum() / math.sqrt(len(sizes))
        return bool(combined > PROOF or (is_last and sizes[-1] > BEYOND_DOUBT))

    def next_width(self, fit: LineFit, noise: NoiseLevels, ray: Ray) -> float | None:
        """The width of a line fit that would say more, if there is one."""
        width = fit.segment.width
        if not noise.is_noisy.any():
            changes = np.abs(fit.slope) + np.abs(fit.bend)
            is_blunt = (slope_errors(fit, noise) > CLEAN * SHARP * changes) & (fit.spread > 0)
            wider = min(width * WIDTH_RATIO, ray.widest)
            better = wider if is_blunt.any() and wider > 2 * width and not self.is_sharp else None
        elif fit.segment.is_wide:
            better = self._refit(fit, noise, ray)
        else:
            slope = np.maximum(np.abs(fit.slope) - CAP * slope_errors(fit, noise), 0.0)
            share = float(np.max(noise.real * width / slope, where=noise.real > 0, initial=0.0))
            # The fifth power is the first that a wide fit leaves out.
            better = max(width, min(ray.widest, max(2 * share**0.2, 10 * width)))
        if better or not self.scores:
            return better
        return SHRINK * width if self.is_sharp or len(self.scores) == 1 else width

    def _refit(self, fit: LineFit, noise: NoiseLevels, ray: Ray) -> float | None:
        """Note how far the objective is smooth, and return a better width if this one was not."""
        width = fit.segment.width
        excess = _excess(fit, noise)
        if excess > CLEAN:
            self.length = width * max(0.7 * excess**-0.2, 1 / WIDTH_RATIO**0.75)
            self.narrowings += 1
            wanted = self.scores or not self.is_sharp
            return self.length if wanted and self.narrowings <= MOST_NARROWER_FITS else None
        self.length = width
        # A variable that starts near zero may have a far larger scale than its start suggests.
        if fit.spread[0] < 2 * CLEAN * noise.real[0] and not self.narrowings and ray.longest > 10 * width:
            return min(WIDTH_RATIO * width, ray.longest)
        return None


def slope_errors(fit: LineFit, noise: NoiseLevels) -> Vector:
    """The standard errors of a line fit's mismatches."""
    real, imaginary = _scatters(fit, noise)
    return np.hypot(real * fit.real.slope_gain, imaginary * fit.imaginary.slope_gain)


def value_tolerances(fit: LineFit, noise: NoiseLevels) -> Vector:
    """How far a real call at x may be from the line fit's value there."""
    real, imaginary = _scatters(fit, noise)
    errors = np.hypot(real * (1 + fit.real.value_gain), imaginary * fit.imaginary.value_gain)
    # Between x and the nearest call there may be a kink or a steep wall, unless a wide fit is clean.
    is_close_fit = fit.segment.is_wide and _excess(fit, noise) <= CLEAN
    kink = fit.spread * (0.2 if is_close_fit else 2.0)
    return PROOF * errors + kink + ROUNDING * np.abs(fit.value)


def _excess(fit: LineFit, noise: NoiseLevels) -> float:
    """The scatter of the values in units of their noise; 0 if there is no noise."""
    expected = np.hypot(noise.real, noise.slope * np.linalg.norm(fit.segment.step))
    expected = np.maximum(expected, noise.imaginary)
    return float(np.max(fit.real.scatter / expected, where=expected > 0, initial=0.0))


def _scatters(fit: LineFit, noise: NoiseLevels) -> tuple[Vector, Vector]:
    """Known noise steadies the scatter of a few calls. It may be stale, so it cannot raise it far."""
    real, imaginary = (
        np.clip(expected, part.scatter, CLEAN * part.scatter)
        for expected, part in zip(noise.expected_scatter(fit), (fit.real, fit.imaginary), strict=True)
    )
    real = np.maximum(real, np.where(fit.real.is_flat, noise.real, 0.0) + fit.last_place)
    return real, np.maximum(imaginary, np.minimum(fit.last_place, HIDDEN_ROUNDING * imaginary))
