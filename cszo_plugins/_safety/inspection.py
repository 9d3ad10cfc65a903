"""The inspection of one point: is there noise, and do complex steps agree with real differences?

It spends calls only while there is doubt: first on chords, then on narrow surveys that measure the noise,
then on surveys wide enough for a wrong slope to stand out of that noise.
"""

import math
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from .._algorithm import Context, Site
from .._arrays import Mask, Outputs, Vector
from .._probes import Calls, Round
from .._saved import saved
from .chords import ROUNDING, SLOPE_TOLERANCE, Chords
from .gauge import Gauge, is_exact, is_too_wide
from .ray import WIDEST, Ray
from .survey import NARROW_CALLS, WIDE_CALLS, Segment, Survey
from .verdict import Finding, Verdict

# As shares of the variables' sizes. Real calls have no slopes to take out the curvature, so go less far.
CHORD_WIDTH = 1e-5
REAL_CHORD_WIDTH = 1e-6
# Surveys that measure noise are this many times apart in width, and its square in their imaginary step.
RUNG = 100.0
FIRST_HEIGHT, GREATEST_HEIGHT = 1e-4, 1e-2
# Noise in the imaginary part calls for an imaginary step comparable with the segment.
NOISY_HEIGHT = 0.3
MOST_SURVEYS = 7
# A mismatch of this many standard errors is suspect. A second survey must repeat it; where the budget
# does not allow one, it must be larger.
SUSPECT, REPEATED, BEYOND_DOUBT = 4.0, 3.0, 7.0
# A slope that is known to this share of itself needs no wider survey.
SHARP = 1e-5
# A fit is clean if its scatter is within this factor of the noise.
CLEAN = 3.0
MOST_NARROWINGS = 2


@saved("inspection-stage")
class Stage(IntEnum):
    CHORDS = 0
    NOISE = 1
    SLOPES = 2
    VALUE = 3
    """A second real call at x, since the first is at odds with the complex ones."""


@saved("inspection")
@dataclass(slots=True)
class Inspection:
    site: Site
    ray: Ray
    chords: Chords
    noise: Gauge
    measures: bool
    """Whether to measure the noise, rather than take the oracle's word."""
    stage: Stage = Stage.CHORDS
    segment: Segment | None = None
    ladder: list[Survey] = field(default_factory=list)
    """The surveys that measure noise, narrowest first."""
    surveys: int = 0
    narrowings: int = 0
    suspect: Survey | None = None
    faint_noise: Gauge | None = None
    """With what would pass for rounding if progress had not stalled."""
    length: float = 1.0
    verdict: Verdict | None = None

    @classmethod
    def begin(
        cls,
        site: Site,
        ray: Ray,
        context: Context,
        *,
        measures: bool = True,
        thorough: bool = False,
        width: float | None = None,
    ) -> "Inspection":
        """A thorough inspection makes surveys even if chords would pass. The verdict may be in at once."""
        width = width or (CHORD_WIDTH if context.oracle.is_complex else REAL_CHORD_WIDTH)
        chords = Chords.along(ray, site.outputs, width, context.settings)
        noise = Gauge.known(context.oracle, site.outputs.size)
        self = cls(site, ray, chords, noise, measures and context.settings.noise is None, length=site.length)
        if not chords.step.any() or not (context.oracle.is_complex or self.measures):
            self.verdict = Verdict(Finding.SOUND)
        elif noise.is_noisy.any() or thorough:
            self.faint_noise = noise if thorough else None
            self._begin_surveys(context)
        elif context.calls_left < 2:
            self.verdict = Verdict(Finding.UNAFFORDABLE)
        return self

    def next_round(self, context: Context) -> Round:
        if self.stage is Stage.CHORDS:
            return Calls(self.chords.next_points(context.settings, context.oracle.is_complex))
        if self.stage is Stage.VALUE:
            return Calls(self.site.x[None])
        assert self.segment is not None
        return Calls(self.segment.points(context.settings))

    def receive(self, outputs: Outputs, context: Context) -> None:
        if self.stage is Stage.CHORDS:
            self._take_chord(outputs, context)
        elif self.stage is Stage.VALUE:
            self._take_value(outputs[0].real, context)
        else:
            assert self.segment is not None
            self.surveys += 1
            survey = Survey.of(self.segment, outputs)
            if survey is None:
                self._retreat(self.segment, context)
            elif self.stage is Stage.NOISE:
                self._climb(survey, context)
            else:
                self._compare_slopes(survey, context)

    def _take_chord(self, outputs: Outputs, context: Context) -> None:
        chords = self.chords
        chords.add(outputs)
        if context.oracle.is_complex:
            hopeful = chords.repeat_the_value() and not chords.show_nothing()
            if hopeful and chords.lost_slopes().any():
                self._condemn(chords.lost_slopes(), "slope")
                return
            passed = hopeful and (chords.agree() or (not context.calls_left and chords.allow_a_kink()))
        else:
            hopeful, passed = True, chords.look_smooth()
        if passed:
            self.verdict = Verdict(Finding.SOUND)
        elif hopeful and not chords.is_complete and context.calls_left:
            return
        else:
            self._begin_surveys(context)

    def _begin_surveys(self, context: Context) -> None:
        can_measure = self.measures and context.calls_left >= 2 * NARROW_CALLS
        if self.noise.is_noisy.any() and not can_measure:
            self._plan_wide(min(self.length, self._widest()), context)
        else:
            self._plan_narrow(self.chords.width, FIRST_HEIGHT, context)

    def _plan_narrow(self, width: float, height: float, context: Context) -> None:
        self.stage = Stage.NOISE
        self._plan(width, height, NARROW_CALLS, context)

    def _plan_wide(self, width: float, context: Context) -> None:
        self.stage = Stage.SLOPES
        self._plan(width, NOISY_HEIGHT if self.noise.imaginary.any() else FIRST_HEIGHT, WIDE_CALLS, context)

    def _plan(self, width: float, height: float, calls: int, context: Context) -> None:
        if context.calls_left < calls:
            self.verdict = Verdict(Finding.UNAFFORDABLE)
        elif self.surveys >= MOST_SURVEYS:
            self.verdict = Verdict(Finding.UNEXPLAINED)
        else:
            step, height = self.ray.step(width, context.settings), height * context.oracle.is_complex
            self.segment = Segment.sample(self.site.x, step, width, height, calls, context.rng)

    def _widest(self) -> float:
        """Moving all variables at once goes further than any probe will, so each moves less."""
        return float(WIDEST * min(1.0, 1.5 * self.site.x.size**-0.25))

    def _retreat(self, failed: Segment, context: Context) -> None:
        """Most calls failed: go the other way, and less far."""
        if self.stage is Stage.SLOPES:
            self.suspect = None
            self.length = failed.width / 10
            self._plan_wide(self.length, context)
            return
        self.ray = Ray.along(self.site.x, -failed.step, context.settings)
        width = self.ladder[0].segment.width if self.ladder else failed.width
        self.ladder = []
        self._plan_narrow(width / RUNG if self.surveys > 1 else width, FIRST_HEIGHT, context)

    def _climb(self, survey: Survey, context: Context) -> None:
        """Add a survey to the ladder, and either extend that or read the noise from it."""
        ladder = self.ladder = sorted([*self.ladder, survey], key=lambda each: each.segment.width)
        width, height = survey.segment.width, survey.segment.height
        flat = survey.is_flat.all() or (survey.is_flat & (survey.has_slopes | (survey.spread > 0))).any()
        if len(ladder) == 1 and not flat and self.faint_noise is None:
            if is_exact(survey):
                self.noise = Gauge.silent(survey.slope.size) if self.measures else self.noise
                self._after_noise(survey, context)
                return
            if self.noise.explains(survey):
                self._after_noise(survey, context)
                return
        can_climb = survey is ladder[-1] and width < self.ray.longest and self.surveys < MOST_SURVEYS - 2
        if can_climb and (flat or len(ladder) == 1):
            # One long stride from a flat survey could pass over the stairs and land on curvature.
            wider = width * RUNG if width * RUNG <= WIDEST or width > WIDEST / 3 else WIDEST
            self._plan_narrow(min(wider, self.ray.longest), min(height * RUNG, GREATEST_HEIGHT), context)
            return
        pair = ladder[:2] if survey is ladder[0] else ladder[-2:]
        if len(pair) < 2 or (is_too_wide(*pair) and self.surveys < MOST_SURVEYS - 2):
            lowest = pair[0].segment
            self.length = min(self.length, lowest.width / RUNG / self.chords.width)
            self._plan_narrow(lowest.width / RUNG, lowest.height / RUNG, context)
            return
        narrow, wide = pair
        if self.measures:
            self.noise, self.faint_noise = Gauge.between(*pair), Gauge.between(*pair, faint=True)
        self._after_noise(wide if narrow.is_flat.any() or self.noise.is_noisy.any() else narrow, context)

    def _after_noise(self, survey: Survey, context: Context) -> None:
        if context.oracle.is_complex and self._stray_values(self.site.outputs).any() and context.calls_left:
            self.stage = Stage.VALUE
            self.suspect = survey
        else:
            self._compare_slopes(survey, context)

    def _stray_values(self, known: Vector) -> Mask:
        """The outputs whose real call is far from the nearest complex calls."""
        survey = self.ladder[0]
        noise = np.maximum(self.noise.real, survey.real_scatter)
        allowed = 2 * BEYOND_DOUBT * noise + 2 * survey.spread + ROUNDING * np.abs(known)
        return np.abs(known - survey.first_value) > allowed

    def _take_value(self, again: Vector, context: Context) -> None:
        survey, self.suspect = self.suspect, None
        assert survey is not None
        # One wild value is a heavy tail. The same one twice is not.
        distance = np.abs(self.site.outputs - self.ladder[0].first_value)
        stray = self._stray_values(self.site.outputs) & (np.abs(again - self.site.outputs) < distance / 4)
        if stray.any():
            self._condemn(stray, "value")
            return
        if np.isfinite(again).all():
            self.site.outputs = again
        self._compare_slopes(survey, context)

    def _compare_slopes(self, survey: Survey, context: Context) -> None:
        width, is_wide = survey.segment.width, self.stage is Stage.SLOPES
        score = self._score(survey) if context.oracle.is_complex else np.zeros(survey.slope.size)
        if self.suspect is not None:
            earlier = self._score(self.suspect)
            repeated = (np.abs(earlier) > SUSPECT) & (score * np.sign(earlier) > REPEATED)
            self.suspect = None
            if repeated.any():
                self._condemn(repeated, "slope")
                return
        can_go_on = context.calls_left >= WIDE_CALLS and self.surveys < MOST_SURVEYS
        is_suspect = bool((np.abs(score) > SUSPECT).any())
        if is_suspect and not can_go_on and (np.abs(score) > BEYOND_DOUBT).any():
            self._condemn(np.abs(score) > BEYOND_DOUBT, "slope")
            return
        following = self._width_after_wide(survey) if is_wide else self._width_after_narrow(survey)
        if is_suspect and can_go_on:
            self.suspect = survey
            self._plan_wide(following or width / 2, context)
        elif following and (can_go_on or not is_wide):
            self._plan_wide(following, context)
        else:
            self.verdict = Verdict(Finding.SOUND)

    def _errors(self, survey: Survey) -> Vector:
        """The mismatch's standard errors. Known noise steadies a scatter of few calls, but may be stale."""
        real, imaginary = (
            np.clip(expected, seen, CLEAN * seen)
            for expected, seen in zip(
                self.noise.expected_scatter(survey),
                (survey.real_scatter, survey.imaginary_scatter),
                strict=True,
            )
        )
        real = np.maximum(real, np.where(survey.is_flat, self.noise.real, 0.0) + survey.last_place)
        return np.hypot(real * survey.real_gain, imaginary * survey.imaginary_gain)

    def _score(self, survey: Survey) -> Vector:
        """The mismatches in standard errors."""
        harmless = SLOPE_TOLERANCE * np.abs(survey.slope) + ROUNDING * np.abs(survey.first_value)
        return np.nan_to_num(survey.mismatch / (self._errors(survey) + harmless / SUSPECT))

    def _width_after_narrow(self, survey: Survey) -> float | None:
        """The width at which a wrong slope would stand out, or None if it would have done so already."""
        width, error = survey.segment.width, self._errors(survey)
        slope = np.maximum(np.abs(survey.slope) - SUSPECT * error, 0.0)
        if not self.noise.is_noisy.any():
            blunt = (error > 1e-2 * (slope + np.abs(survey.bend))) & (survey.spread > 0)
            return min(width * RUNG, self._widest()) if blunt.any() and width < self._widest() / 2 else None
        # Noise over width, against the first power that the fit leaves out.
        share = float(np.max(self.noise.real * width / slope, where=self.noise.real > 0, initial=0.0))
        return max(width, min(self._widest(), max(2 * share**0.2, 10 * width)))

    def _width_after_wide(self, survey: Survey) -> float | None:
        """Note how far the objective is smooth, and return a better width if this one was not."""
        width = survey.segment.width
        if not self.noise.is_noisy.any():
            return None
        noise = np.hypot(self.noise.real, self.noise.slope * np.linalg.norm(survey.segment.step))
        noise = np.maximum(noise, self.noise.imaginary)
        excess = float(np.max(survey.real_scatter / noise, where=noise > 0, initial=0.0))
        if excess > CLEAN:
            self.length = width * max(0.7 * excess**-0.2, 0.03)
            self.narrowings += 1
            sharp = (self._errors(survey) <= math.sqrt(SHARP) * np.abs(survey.slope)).all()
            return self.length if self.narrowings <= MOST_NARROWINGS and not sharp else None
        self.length = width
        # A variable that starts near zero may have a far larger scale than its start suggests.
        lost_in_noise = survey.spread[0] < 2 * CLEAN * self.noise.real[0]
        if lost_in_noise and not self.narrowings and self.ray.longest > 10 * width:
            return min(RUNG * width, self.ray.longest)
        return None

    def _condemn(self, outputs: Mask, quantity: str) -> None:
        column = int(np.argmax(outputs))
        whose = f"Constraint value {column - 1} has a" if column else "It has a"
        self.verdict = Verdict(
            Finding.UNSOUND, f"{whose} different {quantity} at complex points than at real ones."
        )
