"""Narrow surveys at several widths, until two of them tell noise from the objective's own shape."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._common.saved import saved
from .gauge import Gauge, is_exact, is_too_wide, rounding
from .ray import WIDEST, Ray
from .survey import Survey

# Surveys are this many times apart in width, and its square in their imaginary step.
RUNG = 100.0
FIRST_HEIGHT, GREATEST_HEIGHT = 1e-4, 1e-2
MOST_RUNGS = 7
# From this width on, a long stride could pass over the stairs of a staircase and land on curvature.
SHORT_RUNG_FROM, SHORT_RUNG = 5e-4, 10.0
# Ripples count as noise if their scatter is within this factor on a survey this many times as wide...
RIPPLE_LEVEL, RIPPLE_WIDENING = 4.0, 10.0
# ...and they are shorter than this. Longer ones are the features of a variable that is far from zero.
LONGEST_RIPPLE = 1e-3


class Aim(NamedTuple):
    """The survey to make next. A height of 0 asks for real calls."""

    width: float
    height: float


@saved("ladder")
@dataclass(slots=True)
class Ladder:
    first_width: float
    expected: Gauge | None
    """Noise that one survey may confirm. If None, there are always two."""
    surveys: list[Survey] = field(default_factory=list)
    """Narrowest first."""
    sought_ripples: bool = False
    seeks_ripples: bool = False
    has_ripples: bool = False
    """Whether the noise is a smooth wave, which an imaginary step magnifies without limit."""
    noise: Gauge | None = None
    faint_noise: Gauge | None = None
    """With what would pass for rounding if progress had not stalled."""
    best: Survey | None = None
    """The survey that says most about the slope."""

    @property
    def length(self) -> float:
        """The share of the variables' sizes over which the objective is smooth, if that is below 1."""
        return min(1.0, self.surveys[0].segment.width / self.first_width) if self.surveys else 1.0

    def add(self, survey: Survey, ray: Ray) -> Aim | None:
        """Return the next survey to make, or None once the noise is known."""
        if self.seeks_ripples:
            return self._take_ripples(survey)
        surveys = self.surveys = sorted([*self.surveys, survey], key=lambda each: each.segment.width)
        # One output that is constant does not make a survey flat.
        flat = survey.real.is_flat
        is_flat = flat.all() or (flat & ((survey.mismatch != 0) | (survey.spread > 0))).any()
        if len(surveys) == 1 and not is_flat and self.expected is not None:
            if is_exact(survey):
                return self._settle(Gauge.silent(flat.size), survey)
            if self.expected.explains(survey):
                return self._settle(self.expected, survey)
        width, has_room = survey.segment.width, len(surveys) < MOST_RUNGS
        if has_room and survey is surveys[-1] and width < ray.longest and (is_flat or len(surveys) == 1):
            wider = width * (SHORT_RUNG if SHORT_RUNG_FROM < width < WIDEST else RUNG)
            return Aim(min(wider, ray.longest), min(survey.segment.height * RUNG, GREATEST_HEIGHT))
        if len(surveys) == 1:
            return self._descend()
        narrow, wide = surveys[:2] if survey is surveys[0] else surveys[-2:]
        if has_room and is_too_wide(narrow, wide):
            return self.seek_ripples() or self._descend()
        noise, self.faint_noise = Gauge.between(narrow, wide), Gauge.between(narrow, wide, faint=True)
        return self._settle(noise, wide if narrow.real.is_flat.any() or noise.is_noisy.any() else narrow)

    def seek_ripples(self) -> Aim | None:
        """Before taking unexplained scatter for shape, see whether real calls much further out keep it."""
        if self.sought_ripples or not self.surveys or is_exact(self.surveys[0]):
            return None
        narrowest = self.surveys[0].segment
        if np.abs(narrowest.step).max() > LONGEST_RIPPLE or narrowest.width != self.first_width:
            return None
        self.sought_ripples = self.seeks_ripples = True
        return Aim(narrowest.width * RUNG * RIPPLE_WIDENING, 0.0)

    def _take_ripples(self, survey: Survey) -> Aim | None:
        self.seeks_ripples = False
        scatter, wide = survey.real.scatter, self.surveys[-1].real
        is_level = (scatter > rounding(survey)) & (scatter < RIPPLE_LEVEL * wide.scatter)
        # Ripples ride on a trend; without one they are all there is to minimise.
        ripples = is_level & ~survey.real.is_curve & ~wide.is_curve & (survey.spread > RIPPLE_LEVEL * scatter)
        if not ripples.any():
            return self._descend()
        self.has_ripples = True
        noise = Gauge.silent(scatter.size)
        noise.real = np.where(ripples, scatter, 0.0)
        return self._settle(noise, survey)

    def _descend(self) -> Aim:
        lowest = self.surveys[0].segment
        return Aim(lowest.width / RUNG, lowest.height / RUNG)

    def _settle(self, noise: Gauge, best: Survey) -> Aim | None:
        self.noise, self.best = noise, best
        return None
