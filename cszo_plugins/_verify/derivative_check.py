"""The derivative check of one point: is there noise, and do complex steps agree with finite differences?

It spends calls only while there is doubt: first on chords, then on narrow line fits that measure the noise,
then on line fits wide enough for a wrong slope to stand out of that noise.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from .._common.arrays import Mask, Outputs, Vector
from .._common.saved import saved
from .._contract.algorithm import Context, EvaluatedPoint
from .._derivatives import Calls, Round
from .._derivatives.oracle import NoiseSource, Oracle
from .._derivatives.rounding import grid_spacing
from .check import Finding, Report
from .comparison import Comparison, value_tolerances
from .line_fit import LEAST_WIDE_CALLS, NARROW_CALLS, WIDE_CALLS, LineFit, Segment
from .noise_estimator import FIRST_HEIGHT, WIDTH_RATIO, NextFit, NoiseEstimator
from .noise_levels import LEVEL, NoiseLevels
from .ray import Ray
from .trapezoid import TrapezoidTest

# As shares of the variables' sizes. Real calls have no slopes to take out the curvature, so go less far.
CHORD_WIDTH = 1e-5
REAL_CHORD_WIDTH = 1e-6
# Wide line fits: a few are always allowed, and more while they stay within a share of the budget.
FEW_WIDE_FITS = 4
MOST_WIDE_FITS = 10
BUDGET_SHARE = 0.1
MOST_FAILED_FITS = 3
# A slope that is off by less than this share may be the work of an adaptive solver.
SOLVER_SHARE = 0.03
# The width of a uniform error in standard deviations, and how far below that a fit's scatter may be.
UNIFORM_WIDTH = 12**0.5
MOST_UNDERSTATEMENT = 10.0
# Noise under this share of f, where the start had none, is the rounding of terms that have grown and cancel.
LOCAL_ROUNDING = 1e-5


@saved("derivative-check-phase")
class DerivativePhase(IntEnum):
    CHORDS = 0
    NOISE = 1
    SLOPES = 2
    VALUE = 3
    """A second real call at x, since the first is at odds with the complex ones."""


@saved("derivative-check")
@dataclass(slots=True)
class DerivativeCheck:
    site: EvaluatedPoint
    ray: Ray
    trapezoid: TrapezoidTest
    estimator: NoiseEstimator
    comparison: Comparison
    noise: NoiseLevels
    measures: bool
    """Whether to measure the noise, rather than take the oracle's word."""
    kept_calls: int
    """The part of the budget that is not for this derivative check."""
    negligible: float = 0.0
    """An error in the objective that is let pass if no calls are left to look into it."""
    far_ray: Ray | None = None
    """The first ray, once the noise estimator has moved to a shorter one."""
    phase: DerivativePhase = DerivativePhase.CHORDS
    segment: Segment | None = None
    latest: LineFit | None = None
    wide_fits: int = 0
    failures: int = 0
    report: Report | None = None
    was_quiet: bool = False
    """Whether an earlier check of these calls found no noise."""

    @classmethod
    def begin(
        cls,
        site: EvaluatedPoint,
        ray: Ray,
        context: Context,
        *,
        measures: bool = True,
        thorough: bool = False,
        width: float | None = None,
        kept_calls: int = 0,
    ) -> "DerivativeCheck":
        """A thorough check makes line fits even if chords would pass. The report may be in at once."""
        width = width or (CHORD_WIDTH if context.oracle.is_complex else REAL_CHORD_WIDTH)
        trapezoid = TrapezoidTest.along(ray, site.outputs, width, context.settings)
        noise = NoiseLevels.known(context.oracle, site.outputs.size)
        estimator = NoiseEstimator(width, None if thorough else noise)
        # Between two jumps, narrow line fits would find no noise.
        measures &= context.settings.noise is None and not context.oracle.has_jumps
        self = cls(site, ray, trapezoid, estimator, Comparison(site.length), noise, measures, kept_calls)
        self.was_quiet = context.oracle.proven and not noise.is_noisy.any()
        if not trapezoid.step.any() or not (context.oracle.is_complex or measures):
            self.report = Report(Finding.SOUND)
        elif noise.is_noisy.any() or thorough:
            self._begin_fits(context)
        elif context.calls_left < 2:
            self.report = Report(Finding.UNAFFORDABLE)
        return self

    def in_next_mode(self, context: Context) -> "DerivativeCheck":
        """Repeat a derivative check that found wrong slopes under noise, with the same ray and noise."""
        noise = self.noise if context.oracle.is_complex else self.noise.real_only()
        estimator, comparison = NoiseEstimator(self.trapezoid.width, noise), self.comparison.as_suspicion()
        again = DerivativeCheck(
            self.site, self.ray, self.trapezoid, estimator, comparison, noise, False, self.kept_calls
        )
        if context.oracle.is_complex:
            again._begin_fits(context)
        else:
            again.report = Report(Finding.SOUND)
        return again

    @property
    def found_slopes_wrong_under_noise(self) -> bool:
        return bool(self.comparison.scores and self.noise.is_noisy.any())

    @property
    def has_doubts(self) -> bool:
        """Whether the chords have failed to clear the objective."""
        is_unsound = self.report is not None and self.report.finding is Finding.UNSOUND
        return is_unsound or self.phase is not DerivativePhase.CHORDS

    @property
    def length(self) -> float:
        """As in `EvaluatedPoint`."""
        return self.comparison.length if self.noise.is_noisy.any() else self.estimator.length

    def note_stairs(self, oracle: Oracle) -> None:
        """Record if the noise is only the rounding of the result, which averaging does little to remove."""
        noise, fits = float(self.noise.real[0]), self.estimator.fits
        if not (noise and fits):
            return
        if self.was_quiet and noise <= LOCAL_ROUNDING * abs(self.site.outputs[0]):
            oracle.attribute_noise(NoiseSource.ROUNDED_RESULT)
        spacing = grid_spacing([float(self.site.outputs[0]), *(float(fit.nearest[0]) for fit in fits)])
        if self.estimator.has_stairs or spacing >= noise:
            oracle.attribute_noise(NoiseSource.ROUNDED_RESULT)
            # A fit over a few stairs understates their height.
            if noise < spacing / UNIFORM_WIDTH <= MOST_UNDERSTATEMENT * noise:
                oracle.set_real_noise(spacing / UNIFORM_WIDTH)

    def next_round(self, context: Context) -> Round:
        if self.phase is DerivativePhase.CHORDS:
            return Calls(self.trapezoid.next_points(context.settings, context.oracle.is_complex))
        if self.phase is DerivativePhase.VALUE:
            return Calls(self.site.x[None])
        assert self.segment is not None
        return self.segment

    def receive(self, outputs: Outputs, context: Context) -> None:
        if self.phase is DerivativePhase.CHORDS:
            self._take_chord(outputs, context)
        elif self.phase is DerivativePhase.VALUE:
            self._take_value(outputs[0].real, context)
        else:
            assert self.segment is not None
            fit = LineFit.of(self.segment, outputs)
            if fit is None:
                self._retreat(self.segment, context)
            elif self.phase is DerivativePhase.NOISE:
                self._take_narrow(fit, context)
            else:
                self._take_wide(fit, context)

    def _can_afford(self, calls: int, context: Context) -> bool:
        return context.calls_left - self.kept_calls >= calls

    def _take_chord(self, outputs: Outputs, context: Context) -> None:
        trapezoid = self.trapezoid
        trapezoid.add(outputs)
        if context.oracle.is_complex:
            hopeful = trapezoid.repeat_the_value() and not trapezoid.show_nothing()
            lost = trapezoid.lost_shares() * hopeful
            if lost.any():
                self._report_wrong_slope(int(np.argmax(lost)), float(lost.max()))
                return
            passed = hopeful and trapezoid.agree()
            if context.calls_left < NARROW_CALLS:
                passed = passed or trapezoid.roughly_agree(self.negligible)
        else:
            coarseness = context.sizes.coarseness(self.site.x)
            hopeful, passed = True, trapezoid.look_smooth(float(coarseness.max()))
        if passed:
            self.report = Report(Finding.SOUND)
        elif not (hopeful and not trapezoid.is_complete and context.calls_left):
            self._begin_fits(context)

    def _begin_fits(self, context: Context) -> None:
        can_measure = self.measures and self._can_afford(2 * NARROW_CALLS + WIDE_CALLS, context)
        if self.noise.is_noisy.any() and not can_measure:
            self._plan_wide(min(self.comparison.length, self.ray.widest), context)
        else:
            self._plan(DerivativePhase.NOISE, NextFit(self.trapezoid.width, FIRST_HEIGHT), context)

    def _plan_wide(self, width: float, context: Context) -> None:
        self.wide_fits += 1
        height = self.comparison.height(self.noise, is_last=not self._can_afford(2 * WIDE_CALLS, context))
        self._plan(DerivativePhase.SLOPES, NextFit(width, height), context)

    def _plan(self, phase: DerivativePhase, planned: NextFit, context: Context) -> None:
        wide_calls = WIDE_CALLS if self._can_afford(WIDE_CALLS, context) else LEAST_WIDE_CALLS
        calls = NARROW_CALLS if phase is DerivativePhase.NOISE else wide_calls
        if not self._can_afford(calls, context):
            self.report = Report(Finding.UNAFFORDABLE)
            return
        step, height = (
            self.ray.step(planned.width, context.settings),
            planned.height * context.oracle.is_complex,
        )
        self.phase, self.segment = (
            phase,
            Segment.sample(self.site.x, step, planned.width, height, calls, context),
        )

    def _restart_estimator(self, ray: Ray, width: float, context: Context) -> None:
        self.ray = ray
        self.estimator = NoiseEstimator(self.estimator.first_width, self.estimator.expected)
        self._plan(DerivativePhase.NOISE, NextFit(width, FIRST_HEIGHT), context)

    def _retreat(self, failed: Segment, context: Context) -> None:
        """Most calls failed: go the other way, and then less far."""
        self.failures += 1
        if self.failures > MOST_FAILED_FITS:
            if context.oracle.is_complex and self.phase is DerivativePhase.NOISE:
                self.report = Report(Finding.UNSOUND, "It is not finite at complex points.")
            else:
                self.report = Report(Finding.UNEXPLAINED)
        elif self.phase is DerivativePhase.SLOPES:
            self.comparison.length = failed.width / 10
            self._plan_wide(self.comparison.length, context)
        elif failed.height and (planned := self.estimator.seek_ripples()):
            self._plan(DerivativePhase.NOISE, planned, context)
        else:
            width = self.estimator.first_width / WIDTH_RATIO ** (self.failures // 2)
            self._restart_estimator(Ray.along(self.site.x, -failed.step, context), width, context)

    def _take_narrow(self, fit: LineFit, context: Context) -> None:
        estimator = self.estimator
        planned = estimator.add(fit, self.ray)
        is_new_noise = (
            estimator.noise is not None
            and estimator.noise.is_noisy.any()
            and estimator.noise is not self.noise
        )
        # Poles beside a variable that has become tiny look like noise from afar.
        if self.far_ray is None and (is_new_noise or (planned and planned.width < estimator.first_width)):
            closer = self.ray.within_own_sizes()
            if closer is not None and self._can_afford(2 * NARROW_CALLS + WIDE_CALLS, context):
                self.far_ray = self.ray
                self._restart_estimator(closer, estimator.first_width, context)
                return
        if planned is not None:
            self._plan(DerivativePhase.NOISE, planned, context)
            return
        if is_new_noise and self.far_ray is not None:
            self.ray = self.far_ray
        if estimator.has_ripples and context.oracle.is_complex:
            self.report = Report(Finding.UNSOUND, "It has fine ripples, which an imaginary step magnifies.")
            return
        assert estimator.noise is not None and estimator.best is not None
        if self.measures:
            self.noise = estimator.noise
            # Where values are rounded, imaginary parts that never change may be rounded too.
            self.noise.imaginary = np.where(self._may_be_rounded(), self.noise.real, self.noise.imaginary)
        self._weigh(estimator.best, context)

    def _may_be_rounded(self) -> Mask:
        if not (self.measures and self.estimator.fits and self.estimator.fits[0].segment.height):
            return np.zeros(self.site.outputs.size, bool)
        return self.estimator.fits[0].imaginary.is_flat & (self.noise.real > 0)

    def _take_wide(self, fit: LineFit, context: Context) -> None:
        is_exact = LEVEL * fit.imaginary.scatter < self.noise.real
        self.noise.imaginary = np.where(self._may_be_rounded() & is_exact, 0.0, self.noise.imaginary)
        self._weigh(fit, context)

    def _weigh(self, fit: LineFit, context: Context) -> None:
        is_first, self.latest = self.latest is None, fit
        if is_first and context.oracle.is_complex and context.calls_left and self._stray_values().any():
            self.phase = DerivativePhase.VALUE
        else:
            self._compare_slopes(fit, context)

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
            self.report = Report(Finding.UNSOUND, detail)
            return
        if np.isfinite(again).all():
            self.site.outputs = again
        self._compare_slopes(self.latest, context)

    def _compare_slopes(self, fit: LineFit, context: Context) -> None:
        comparison = self.comparison
        if context.oracle.is_complex:
            comparison.add(fit, self.noise)
        allowed = np.clip(BUDGET_SHARE * context.settings.budget / WIDE_CALLS, FEW_WIDE_FITS, MOST_WIDE_FITS)
        is_last = self.wide_fits >= allowed or not self._can_afford(WIDE_CALLS, context)
        if comparison.proves_mismatch(fit, self.noise, is_last=is_last):
            self._report_wrong_slope(comparison.output, comparison.share)
            return
        width = comparison.next_width(fit, self.noise, self.ray)
        if width is None or (is_last and self.wide_fits):
            self.report = Report(Finding.SOUND)
        else:
            self._plan_wide(width, context)

    def _report_wrong_slope(self, output: int, share: float) -> None:
        detail = f"{_name(output)} has complex-step and finite-difference slopes that disagree."
        if share < SOLVER_SHARE:
            detail += " They are close; if it has an adaptive solver, tighten the tolerance (rtol=1e-8)."
        self.report = Report(Finding.UNSOUND, detail)


def _name(output: int) -> str:
    return f"Constraint value {output - 1}" if output else "It"
