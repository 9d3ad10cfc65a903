"""The check of a proposed stop by calls that the algorithm did not choose, before anyone sees it."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from .._common.arrays import EPS, Matrix, Outputs, Vector
from .._common.saved import saved
from .._contract.algorithm import Claim, Context, EvaluatedPoint, Expectation
from .._contract.status import Criterion, Status
from .._derivatives import Calls, Round
from .._derivatives.oracle import Oracle
from .._derivatives.rounding import rounding_error
from .check import Check, Finding, Report
from .derivative_check import CHORD_WIDTH, DerivativeCheck
from .line_fit import NARROW_CALLS, WIDE_CALLS, LineFit, Segment
from .neighbours import (
    FIRST_LIMIT,
    KINK_RATIO,
    LEAST_STEP,
    RESOLUTION,
    Neighbours,
    resolving_step,
    within,
)
from .noise_levels import NoiseLevels
from .ray import WIDEST, Ray, random_entries, relative_length
from .trapezoid import STRETCH

# As a share of the variables' sizes: further out, curvature blurs a chord.
LONGEST_CHORD = 1e-4
# One this short, from LONGEST_CHORD beside a kink, seldom crosses it.
PIECE_CHORD = 1e-7
KINK_CALLS = 4
# Their steps are cut to this share, so that they repeat no point of the neighbours before them.
FRESH_SHARE = 0.97
# A second difference that is off by this factor may be across a kink.
BEND_MISFIT = 30.0
# Noise is faint below this share of the run's whole decrease.
FAINT = 1e-6
# A change is negligible below this share of it.
NEGLIGIBLE = 1e-10
# Calls for retries, since one call in twenty may fail.
SPARE_CALLS = 2
# Neighbours that failed are moved closer this often at most.
MOST_RETREATS = 3
# A wrong slope that moves the minimum by less than this share of the variables' sizes is slight.
SLIGHT_SHIFT = 1e-6
# A real value this many times the start's below it bears out that there is no minimum.
FAR_BELOW = 100.0


def final_check_calls(oracle: Oracle) -> int:
    """The calls that an algorithm must leave for the final check if it plans to spend its whole budget."""
    is_noisy = oracle.noise.kind != "none" or oracle.constraint_noise
    return 1 + WIDE_CALLS + SPARE_CALLS if is_noisy else 3


@saved("final-check-phase")
class FinalPhase(IntEnum):
    VALUE = 0
    """A real call at x."""
    SLOPE = 1
    """Two real neighbours, which is all that a minimum without noise normally needs."""
    DERIVATIVES = 2
    """A search for wrong slopes and for noise."""
    NOISE = 3
    """Finite differences have no slopes to check, but their errors are only as good as the noise."""
    KINK = 4
    """Four real neighbours."""
    ASIDE = 5
    """A real call off the kink that holds a minimum, where complex steps can be checked."""


@saved("final-check")
@dataclass(slots=True)
class FinalCheck(Check):
    x: Vector
    claim: Claim
    start_value: float
    length: float
    """As in `EvaluatedPoint`, from the last check."""
    phase: FinalPhase = FinalPhase.VALUE
    site: EvaluatedPoint | None = None
    neighbours: Neighbours | None = None
    derivative_check: DerivativeCheck | None = None
    segment: Segment | None = None
    limit: float = FIRST_LIMIT
    """The share of its size by which a neighbour may move a variable."""
    expected_bend: float = np.inf
    retreats: int = 0
    has_news: bool = False
    """Whether the noise has turned out to be other than the algorithm was told."""
    report: Report | None = None

    def next_round(self, context: Context) -> Round:
        if self.phase is FinalPhase.VALUE:
            return Calls(self.x[None])
        if self.phase is FinalPhase.ASIDE:
            ray = Ray.at_random(self.x, context)
            return Calls((self.x + ray.step(LONGEST_CHORD, context.settings))[None])
        if self.phase is FinalPhase.DERIVATIVES:
            assert self.derivative_check is not None
            return self.derivative_check.next_round(context)
        if self.phase is FinalPhase.NOISE:
            assert self.segment is not None
            return self.segment
        assert self.neighbours is not None
        return Calls(self.neighbours.points)

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        if self.phase is FinalPhase.VALUE:
            self.take_value(outputs[0].real, context)
        elif self.phase is FinalPhase.ASIDE:
            self._check_piece(EvaluatedPoint(round.points(0, 1)[0], outputs[0].real, self.length), context)
        elif self.phase is FinalPhase.DERIVATIVES:
            assert self.derivative_check is not None
            self.derivative_check.receive(outputs, context)
            self._review(self.derivative_check, context)
        elif self.phase is FinalPhase.NOISE:
            assert self.segment is not None
            self._take_fit(LineFit.of(self.segment, outputs), context)
        else:
            self._take_neighbours(outputs.real, context)

    def take_value(self, outputs: Vector, context: Context) -> None:
        if not np.isfinite(outputs).all():
            self.report = Report(Finding.UNDEFINED)
            return
        self.site = EvaluatedPoint(self.x, outputs, self.length)
        status, settings = self.claim.status, context.settings
        if status is Status.UNBOUNDED and self._decrease > FAR_BELOW * abs(self.start_value):
            self.report = Report(Finding.SOUND)
        elif self.claim.criterion is Criterion.KINK and context.oracle.is_complex:
            self.phase = FinalPhase.ASIDE
        elif self.claim.criterion is Criterion.KINK or status is Status.NOT_SMOOTH:
            # The algorithm has tested each of its differences, and a stop claims nothing.
            self.report = Report(Finding.SOUND)
        elif status is Status.CONVERGED and not (
            context.oracle.is_complex and self._known_noise(context).is_noisy.any()
        ):
            self._place(FinalPhase.SLOPE, self._step(context), context)
        elif status is Status.NOISE_LIMITED and settings.noise is None and not context.oracle.is_complex:
            step = Ray.at_random(self.x, context).step(CHORD_WIDTH, settings)
            self.phase, self.segment = (
                FinalPhase.NOISE,
                Segment.sample(self.x, step, CHORD_WIDTH, 0.0, NARROW_CALLS, context),
            )
        else:
            self._check_derivatives(context)

    @property
    def _site(self) -> EvaluatedPoint:
        assert self.site is not None
        return self.site

    @property
    def _decrease(self) -> float:
        return self.start_value - float(self._site.outputs[0])

    @property
    def _is_at_rest(self) -> bool:
        """Whether the algorithm could go on if it knew better."""
        at_rest = (Status.CONVERGED, Status.INFEASIBLE, Status.UNBOUNDED, Status.FLAT)
        return self.claim.needs_diagnosis or self.claim.status in at_rest

    def _known_noise(self, context: Context) -> NoiseLevels:
        return NoiseLevels.known(context.oracle, self._site.outputs.size)

    def _errors(self, context: Context) -> Vector:
        """Of each output."""
        expected = self.claim.expected
        sensitivity = 0.0 if expected is None else np.abs(self.x) @ np.abs(expected.gradients)
        errors = np.maximum(self._known_noise(context).real, rounding_error(self._site.outputs, sensitivity))
        errors[0] = max(errors[0], 0.0 if expected is None else expected.value_error)
        return errors

    def _noise_is_faint(self, context: Context) -> bool:
        return bool(self._errors(context)[0] <= FAINT * self._decrease)

    def _step(self, context: Context) -> Vector:
        step, self.expected_bend = resolving_step(
            self._site, self.claim.expected, self._errors(context)[0], context
        )
        return step

    def _place(self, phase: FinalPhase, step: Vector, context: Context) -> None:
        self.phase, self.neighbours = (
            phase,
            Neighbours.along(self.x, step, context.settings, twice=phase is FinalPhase.KINK),
        )

    def _look_for_kink(self, context: Context) -> None:
        """The inner pair takes the step, and the outer one a longer step within the limit."""
        step = self._step(context) if self.neighbours is None else self.neighbours.step
        outer = within(KINK_RATIO * step, self.limit, context.sizes.local_lengths(self.x))
        self._place(FinalPhase.KINK, FRESH_SHARE * outer, context)

    def _take_neighbours(self, outputs: Matrix, context: Context) -> None:
        neighbours, expected, errors = self.neighbours, self.claim.expected, self._errors(context)
        assert neighbours is not None
        neighbours.changes = outputs - self._site.outputs
        if not np.isfinite(outputs).all():
            self._retreat(neighbours.step, context)
        elif self.phase is FinalPhase.KINK:
            self.report = Report(self._after_kink_test(neighbours, errors, context))
        elif expected is not None and neighbours.contradict(expected, errors):
            if expected.is_extrapolated:
                self.report = Report(Finding.PREMATURE)
            else:
                self._check_derivatives(context)
        elif not (context.oracle.is_complex or neighbours.changes.any()) and self._decrease > 0:
            # f fell on the way here, so these equal values may be one stair of a rounded result.
            self._check_derivatives(context)
        elif (
            neighbours.show_nothing(errors)
            and self.limit < WIDEST / 2
            and not self.retreats
            and context.oracle.is_complex
            and neighbours.step.any()
        ):
            sizes, self.limit = context.sizes.local_lengths(self.x), KINK_RATIO * self.limit
            self._place(
                FinalPhase.SLOPE,
                within(
                    self.limit / relative_length(neighbours.step, sizes) * neighbours.step, self.limit, sizes
                ),
                context,
            )
        elif expected is not None and (
            expected.has_failed or not self._bends_as_expected(neighbours, expected, errors)
        ):
            # A kink can shrink an algorithm's steps to nothing.
            self._look_for_kink(context)
        else:
            self.report = Report(Finding.SOUND)

    def _bends_as_expected(self, neighbours: Neighbours, expected: Expectation, errors: Vector) -> bool:
        bend = abs(neighbours.unexpected(expected)[1])
        is_visible = expected.is_interior and not neighbours.show_nothing(errors)
        return (
            self.expected_bend / BEND_MISFIT * is_visible <= bend <= BEND_MISFIT * self.expected_bend
            or self.expected_bend == np.inf
        )

    def _retreat(self, step: Vector, context: Context) -> None:
        """After a failed call: hold variables that crossed zero to their own size, or shorten all."""
        self.retreats += 1
        if self.retreats > MOST_RETREATS:
            self.report = Report(Finding.UNEXPLAINED)
            return
        crosses = (np.abs(step) >= np.abs(self.x)) & (self.x != 0)
        own = LEAST_STEP * np.abs(self.x) * np.sign(step)
        self._place(self.phase, np.where(crosses, own, step) if crosses.any() else step / KINK_RATIO, context)

    def _after_kink_test(self, neighbours: Neighbours, errors: Vector, context: Context) -> Finding:
        if neighbours.show_a_kink(errors):
            return Finding.KINK
        if self.has_news:
            return Finding.GO_ON
        if not self.claim.needs_diagnosis:
            return Finding.SOUND
        # After a stall, scatter that would otherwise pass for rounding counts as noise.
        faint = None if self.derivative_check is None else self.derivative_check.estimator.faint_noise
        is_news = faint is not None and context.settings.noise is None and self._record_news(faint, context)
        return Finding.GO_ON if is_news else Finding.UNEXPLAINED

    def _take_fit(self, fit: LineFit | None, context: Context) -> None:
        if fit is None or not self._record_news(self._known_noise(context).raised_to(fit), context):
            self._accept(context)
        else:
            can_go_on = context.calls_left > final_check_calls(context.oracle)
            self.report = Report(Finding.GO_ON if can_go_on else Finding.UNAFFORDABLE)

    def _check_derivatives(self, context: Context) -> None:
        expected = self.claim.expected
        sizes, width, thorough = context.sizes.local_lengths(self.x), None, self.claim.needs_diagnosis
        if self.neighbours is not None and self.neighbours.step.any():
            ray, doubted = (
                Ray.along(self.x, self.neighbours.step, context),
                relative_length(self.neighbours.step, sizes),
            )
            width = min(doubted, LONGEST_CHORD)
            # Chords cannot clear a doubt that took a longer step, or real calls alone, to raise.
            thorough = doubted > width or not context.oracle.is_complex
        elif thorough and expected is not None:
            # The fault lies along the step that failed, unless it is in a variable that hardly moves.
            failed = expected.direction / (relative_length(expected.direction, sizes) or 1.0)
            step = np.nan_to_num(failed) + sizes * random_entries(self.x.size, context.rng) / 10
            ray = Ray.along(self.x, CHORD_WIDTH * step, context)
        else:
            ray = Ray.at_random(self.x, context)
            if not self._is_at_rest and self._decrease:
                # These few calls are all there will be, so the chord must outreach the rounding of an offset.
                resolving = RESOLUTION * EPS * abs(self._site.outputs[0] / self._decrease)
                width = float(np.clip(resolving, CHORD_WIDTH, WIDEST / STRETCH))
        self.phase = FinalPhase.DERIVATIVES
        self.derivative_check = DerivativeCheck.begin(
            self._site, ray, context, measures=self._is_at_rest, thorough=thorough, width=width
        )
        self.derivative_check.negligible = NEGLIGIBLE * abs(self._decrease)
        self._review(self.derivative_check, context)

    def _check_piece(self, aside: EvaluatedPoint, context: Context) -> None:
        if not np.isfinite(aside.outputs).all():
            self.report = Report(Finding.SOUND)
            return
        ray = Ray.at_random(aside.x, context)
        self.phase = FinalPhase.DERIVATIVES
        self.derivative_check = DerivativeCheck.begin(aside, ray, context, measures=False, width=PIECE_CHORD)
        self._review(self.derivative_check, context)

    def _review(self, derivative_check: DerivativeCheck, context: Context) -> None:
        if derivative_check.report is None:
            return
        if derivative_check.report.finding is not Finding.SOUND or self.claim.criterion is Criterion.KINK:
            self.report = derivative_check.report
            if (
                self.neighbours is not None
                and self._site.outputs.size == 1
                and context.settings.domain_is_box
            ):
                shift, gain = self.neighbours.distance_from_minimum(context.sizes.local_lengths(self.x))
                self.report.is_slight = shift <= SLIGHT_SHIFT and gain <= NEGLIGIBLE * self._decrease
            return
        noise, is_converged = derivative_check.noise, self.claim.status is Status.CONVERGED
        harmless = max(self._known_noise(context).real[0], NEGLIGIBLE * min(self._decrease, 1.0))
        if (
            context.oracle.is_complex
            and noise.real.size == 1
            and not noise.imaginary.any()
            and noise.real[0] <= harmless
            and not (
                context.oracle.has_noisy_slopes
                or (noise.slope.any() and noise.real[0] > NEGLIGIBLE * self._decrease)
            )
        ):
            # Values no noisier than this cannot have misled exact slopes.
            self.has_news = (
                noise.real[0] > 0 and self._record_news(noise.real_only(), context) and not is_converged
            )
        else:
            self.has_news = self._record_news(noise, context)
        if (is_converged or self.claim.needs_diagnosis) and (
            not self.has_news or self._noise_is_faint(context)
        ):
            self._look_for_kink(context)
        elif self.has_news:
            self.report = Report(Finding.GO_ON)
        else:
            self._accept(context)

    def _accept(self, context: Context) -> None:
        """Strong noise smooths a kink away, but under faint noise it traps an algorithm as ever."""
        is_limited = self.claim.status is Status.NOISE_LIMITED
        if not (is_limited and self._noise_is_faint(context) and context.calls_left >= KINK_CALLS):
            self.report = Report(Finding.SOUND)
            return
        width = np.clip(RESOLUTION * self._errors(context)[0] / self._decrease, CHORD_WIDTH, FIRST_LIMIT)
        ray = Ray.at_random(self.x, context)
        self._place(FinalPhase.KINK, ray.step(KINK_RATIO * width, context.settings), context)

    def _record_news(self, noise: NoiseLevels, context: Context) -> bool:
        if not noise.is_news_beside(self._known_noise(context)):
            return False
        noise.record(context.oracle)
        if self.derivative_check is not None:
            self.derivative_check.note_stairs(context.oracle)
        self._site.length = self.length if self.derivative_check is None else self.derivative_check.length
        return True
