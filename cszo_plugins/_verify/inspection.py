"""The inspection of one point: is there noise, and do complex steps agree with real differences?

It spends calls only while there is doubt: first on chords, then on narrow surveys that measure the noise,
then on surveys wide enough for a wrong slope to stand out of that noise.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from .._common.arrays import Mask, Outputs, Vector
from .._common.saved import saved
from .._contract.algorithm import Context, Site
from .._derivatives import Calls, Round
from .chords import Chords
from .comparison import Comparison, value_tolerances
from .gauge import LEVEL, Gauge
from .ladder import FIRST_HEIGHT, RUNG, Aim, Ladder
from .ray import Ray
from .survey import LEAST_WIDE_CALLS, NARROW_CALLS, WIDE_CALLS, Segment, Survey
from .verdict import Finding, Verdict

# As shares of the variables' sizes. Real calls have no slopes to take out the curvature, so go less far.
CHORD_WIDTH = 1e-5
REAL_CHORD_WIDTH = 1e-6
# Wide surveys: a few are always allowed, and more while they stay within a share of the budget.
FEW_WIDE_SURVEYS, MOST_WIDE_SURVEYS, BUDGET_SHARE = 4, 10, 0.1
MOST_FAILED_SURVEYS = 3
# A slope that is off by less than this share may be the work of an adaptive solver.
SOLVER_SHARE = 0.03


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
    ladder: Ladder
    comparison: Comparison
    noise: Gauge
    measures: bool
    """Whether to measure the noise, rather than take the oracle's word."""
    kept_calls: int
    """The part of the budget that is not for this inspection."""
    negligible: float = 0.0
    """An error in the objective that is let pass if no calls are left to look into it."""
    far_ray: Ray | None = None
    """The first ray, once the ladder has moved to a shorter one."""
    stage: Stage = Stage.CHORDS
    segment: Segment | None = None
    latest: Survey | None = None
    wide_surveys: int = 0
    failures: int = 0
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
        kept_calls: int = 0,
    ) -> "Inspection":
        """A thorough inspection makes surveys even if chords would pass. The verdict may be in at once."""
        width = width or (CHORD_WIDTH if context.oracle.is_complex else REAL_CHORD_WIDTH)
        chords = Chords.along(ray, site.outputs, width, context.settings)
        noise = Gauge.known(context.oracle, site.outputs.size)
        ladder = Ladder(width, None if thorough else noise)
        measures = measures and context.settings.noise is None
        self = cls(site, ray, chords, ladder, Comparison(site.length), noise, measures, kept_calls)
        if not chords.step.any() or not (context.oracle.is_complex or measures):
            self.verdict = Verdict(Finding.SOUND)
        elif noise.is_noisy.any() or thorough:
            self._begin_surveys(context)
        elif context.calls_left < 2:
            self.verdict = Verdict(Finding.UNAFFORDABLE)
        return self

    def on_next_rung(self, context: Context) -> "Inspection":
        """Repeat an inspection that found wrong slopes under noise, with the same ray and noise."""
        noise = self.noise if context.oracle.is_complex else self.noise.real_only()
        ladder, comparison = Ladder(self.chords.width, noise), self.comparison.as_suspicion()
        again = Inspection(
            self.site, self.ray, self.chords, ladder, comparison, noise, False, self.kept_calls
        )
        if context.oracle.is_complex:
            again._begin_surveys(context)
        else:
            again.verdict = Verdict(Finding.SOUND)
        return again

    @property
    def found_slopes_wrong_under_noise(self) -> bool:
        return bool(self.comparison.scores and self.noise.is_noisy.any())

    @property
    def length(self) -> float:
        """As in `Site`."""
        return self.comparison.length if self.noise.is_noisy.any() else self.ladder.length

    def next_round(self, context: Context) -> Round:
        if self.stage is Stage.CHORDS:
            return Calls(self.chords.next_points(context.settings, context.oracle.is_complex))
        if self.stage is Stage.VALUE:
            return Calls(self.site.x[None])
        assert self.segment is not None
        return self.segment

    def receive(self, outputs: Outputs, context: Context) -> None:
        if self.stage is Stage.CHORDS:
            self._take_chord(outputs, context)
        elif self.stage is Stage.VALUE:
            self._take_value(outputs[0].real, context)
        else:
            assert self.segment is not None
            survey = Survey.of(self.segment, outputs)
            if survey is None:
                self._retreat(self.segment, context)
            elif self.stage is Stage.NOISE:
                self._take_narrow(survey, context)
            else:
                self._take_wide(survey, context)

    def _can_afford(self, calls: int, context: Context) -> bool:
        return context.calls_left - self.kept_calls >= calls

    def _take_chord(self, outputs: Outputs, context: Context) -> None:
        chords = self.chords
        chords.add(outputs)
        if context.oracle.is_complex:
            hopeful = chords.repeat_the_value() and not chords.show_nothing()
            lost = chords.lost_shares() * hopeful
            if lost.any():
                self._condemn_slope(int(np.argmax(lost)), float(lost.max()))
                return
            passed = hopeful and chords.agree()
            if context.calls_left < NARROW_CALLS:
                passed = passed or chords.roughly_agree(self.negligible)
        else:
            hopeful, passed = True, chords.look_smooth()
        if passed:
            self.verdict = Verdict(Finding.SOUND)
        elif not (hopeful and not chords.is_complete and context.calls_left):
            self._begin_surveys(context)

    def _begin_surveys(self, context: Context) -> None:
        can_measure = self.measures and self._can_afford(2 * NARROW_CALLS + WIDE_CALLS, context)
        if self.noise.is_noisy.any() and not can_measure:
            self._plan_wide(min(self.comparison.length, self.ray.widest), context)
        else:
            self._plan(Stage.NOISE, Aim(self.chords.width, FIRST_HEIGHT), context)

    def _plan_wide(self, width: float, context: Context) -> None:
        self.wide_surveys += 1
        height = self.comparison.height(self.noise, is_last=not self._can_afford(2 * WIDE_CALLS, context))
        self._plan(Stage.SLOPES, Aim(width, height), context)

    def _plan(self, stage: Stage, aim: Aim, context: Context) -> None:
        wide_calls = WIDE_CALLS if self._can_afford(WIDE_CALLS, context) else LEAST_WIDE_CALLS
        calls = NARROW_CALLS if stage is Stage.NOISE else wide_calls
        if not self._can_afford(calls, context):
            self.verdict = Verdict(Finding.UNAFFORDABLE)
            return
        step, height = self.ray.step(aim.width, context.settings), aim.height * context.oracle.is_complex
        self.stage, self.segment = (
            stage,
            Segment.sample(self.site.x, step, aim.width, height, calls, context),
        )

    def _restart_ladder(self, ray: Ray, width: float, context: Context) -> None:
        self.ray = ray
        self.ladder = Ladder(self.ladder.first_width, self.ladder.expected)
        self._plan(Stage.NOISE, Aim(width, FIRST_HEIGHT), context)

    def _retreat(self, failed: Segment, context: Context) -> None:
        """Most calls failed: go the other way, and then less far."""
        self.failures += 1
        if self.failures > MOST_FAILED_SURVEYS:
            if context.oracle.is_complex and self.stage is Stage.NOISE:
                self.verdict = Verdict(Finding.UNSOUND, "It is not finite at complex points.")
            else:
                self.verdict = Verdict(Finding.UNEXPLAINED)
        elif self.stage is Stage.SLOPES:
            self.comparison.length = failed.width / 10
            self._plan_wide(self.comparison.length, context)
        elif failed.height and (aim := self.ladder.seek_ripples()):
            self._plan(Stage.NOISE, aim, context)
        else:
            width = self.ladder.first_width / RUNG ** (self.failures // 2)
            self._restart_ladder(Ray.along(self.site.x, -failed.step, context.settings), width, context)

    def _take_narrow(self, survey: Survey, context: Context) -> None:
        ladder = self.ladder
        aim = ladder.add(survey, self.ray)
        is_new_noise = (
            ladder.noise is not None and ladder.noise.is_noisy.any() and ladder.noise is not self.noise
        )
        # Poles beside a variable that has become tiny look like noise from afar.
        if self.far_ray is None and (is_new_noise or (aim and aim.width < ladder.first_width)):
            closer = self.ray.within_own_sizes()
            if closer is not None and self._can_afford(2 * NARROW_CALLS + WIDE_CALLS, context):
                self.far_ray = self.ray
                self._restart_ladder(closer, ladder.first_width, context)
                return
        if aim is not None:
            self._plan(Stage.NOISE, aim, context)
            return
        if is_new_noise and self.far_ray is not None:
            self.ray = self.far_ray
        if ladder.has_ripples and context.oracle.is_complex:
            self.verdict = Verdict(Finding.UNSOUND, "It has fine ripples, which an imaginary step magnifies.")
            return
        assert ladder.noise is not None and ladder.best is not None
        if self.measures:
            self.noise = ladder.noise
            # Where values are rounded, imaginary parts that never change may be rounded too.
            self.noise.imaginary = np.where(self._may_be_rounded(), self.noise.real, self.noise.imaginary)
        self._weigh(ladder.best, context)

    def _may_be_rounded(self) -> Mask:
        if not (self.measures and self.ladder.surveys and self.ladder.surveys[0].segment.height):
            return np.zeros(self.site.outputs.size, bool)
        return self.ladder.surveys[0].imaginary.is_flat & (self.noise.real > 0)

    def _take_wide(self, survey: Survey, context: Context) -> None:
        is_exact = LEVEL * survey.imaginary.scatter < self.noise.real
        self.noise.imaginary = np.where(self._may_be_rounded() & is_exact, 0.0, self.noise.imaginary)
        self._weigh(survey, context)

    def _weigh(self, survey: Survey, context: Context) -> None:
        is_first, self.latest = self.latest is None, survey
        if is_first and context.oracle.is_complex and context.calls_left and self._stray_values().any():
            self.stage = Stage.VALUE
        else:
            self._compare_slopes(survey, context)

    def _stray_values(self) -> Mask:
        """The outputs whose real call is far from what the complex calls say of x."""
        assert self.latest is not None
        return np.abs(self.site.outputs - self.latest.value) > value_tolerances(self.latest, self.noise)

    def _take_value(self, again: Vector, context: Context) -> None:
        assert self.latest is not None
        # One wild value is a heavy tail. The same one twice is not.
        distance = np.abs(self.site.outputs - self.latest.value)
        stray = self._stray_values() & (np.abs(again - self.site.outputs) < distance / 4)
        if stray.any():
            detail = f"{_name(int(np.argmax(stray)))} has another value at complex points than at real ones."
            self.verdict = Verdict(Finding.UNSOUND, detail)
            return
        if np.isfinite(again).all():
            self.site.outputs = again
        self._compare_slopes(self.latest, context)

    def _compare_slopes(self, survey: Survey, context: Context) -> None:
        comparison = self.comparison
        if context.oracle.is_complex:
            comparison.add(survey, self.noise)
        allowed = np.clip(
            BUDGET_SHARE * context.settings.budget / WIDE_CALLS, FEW_WIDE_SURVEYS, MOST_WIDE_SURVEYS
        )
        is_last = self.wide_surveys >= allowed or not self._can_afford(WIDE_CALLS, context)
        if comparison.proves_mismatch(survey, self.noise, is_last=is_last):
            self._condemn_slope(comparison.output, comparison.share)
            return
        width = comparison.next_width(survey, self.noise, self.ray)
        if width is None or (is_last and self.wide_surveys):
            self.verdict = Verdict(Finding.SOUND)
        else:
            self._plan_wide(width, context)

    def _condemn_slope(self, output: int, share: float) -> None:
        detail = f"{_name(output)} has another slope by complex steps than by real differences."
        if share < SOLVER_SHARE:
            detail += " They are close; if it has an adaptive solver, tighten the tolerance (rtol=1e-8)."
        self.verdict = Verdict(Finding.UNSOUND, detail)


def _name(output: int) -> str:
    return f"Constraint value {output - 1}" if output else "It"
