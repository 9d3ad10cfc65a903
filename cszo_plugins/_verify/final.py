"""The check of an algorithm's claim, before anyone sees it."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import EPS, Matrix, Outputs, Vector
from .._common.saved import saved
from .._contract.algorithm import Claim, Context, Site
from .._contract.status import Status
from .._derivatives import Calls, Round
from .._derivatives.oracle import Oracle
from .chords import STRETCH
from .gauge import Gauge
from .inspection import CHORD_WIDTH, Inspection
from .ray import WIDEST, Ray, random_entries, relative_length, variable_sizes
from .surroundings import NEGLIGIBLE, RESOLUTION, Surroundings
from .survey import NARROW_CALLS, WIDE_CALLS, Segment, Survey
from .verdict import Check, Finding, Verdict

# As a share of the variables' sizes: further out, curvature blurs a chord.
LONGEST_CHORD = 1e-4
KINK_CALLS = 4
# Noise is faint below this share of the run's whole decrease.
FAINT = 1e-6
# Calls for retries, since one call in twenty may fail.
SPARE_CALLS = 2
# A real value this many times the start's below it bears out a claim that there is no minimum.
FAR_BELOW = 100.0


def final_check_calls(oracle: Oracle) -> int:
    """The calls that an algorithm must leave for the final check if it plans to spend its whole budget."""
    is_noisy = oracle.noise.kind != "none" or oracle.constraint_noise
    return 1 + WIDE_CALLS + SPARE_CALLS if is_noisy else 3


@saved("final-check")
@dataclass(slots=True)
class FinalCheck(Check):
    """A real call at x, and then as much as the claim needs.

    Convergence is tested by two real neighbours. If they object, or the algorithm stalled, an inspection
    looks for wrong slopes and for noise, and then four neighbours look for a kink and a way down.
    Other claims need only the inspection, or on real differences a fresh look at the noise.
    """

    x: Vector
    claim: Claim
    start_value: float
    length: float
    """As in `Site`, from the last check."""
    site: Site | None = None
    surroundings: Surroundings | None = None
    inspection: Inspection | None = None
    segment: Segment | None = None
    has_news: bool = False
    """Whether the noise has turned out to be other than the algorithm was told."""
    verdict: Verdict | None = None

    def next_round(self, context: Context) -> Round:
        if self.surroundings is None:
            return Calls(self.x[None])
        if self.inspection is not None and self.inspection.verdict is None:
            return self.inspection.next_round(context)
        if self.segment is not None:
            return self.segment
        assert self.surroundings.neighbours is not None
        return Calls(self.surroundings.neighbours.points(context.settings))

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        if self.surroundings is None:
            self._take_value(outputs[0].real, context)
        elif self.inspection is not None and self.inspection.verdict is None:
            self.inspection.receive(outputs, context)
            self._review(self.inspection, context)
        elif self.segment is not None:
            self._take_survey(Survey.of(self.segment, outputs), context)
        else:
            self._take_neighbours(outputs.real, context)

    @property
    def _around(self) -> Surroundings:
        assert self.surroundings is not None
        return self.surroundings

    def _conclude(self, finding: Finding) -> None:
        self.verdict = Verdict(finding)

    def _is_at_rest(self) -> bool:
        """Whether the algorithm could go on if it knew better. One that explains its stall could not."""
        if self.claim.status is Status.STALLED:
            return not self.claim.detail
        return self.claim.status in (Status.CONVERGED, Status.INFEASIBLE, Status.UNBOUNDED)

    def _known_noise(self, context: Context) -> Gauge:
        return Gauge.known(context.oracle, self._around.site.outputs.size)

    def _noise_is_faint(self, context: Context) -> bool:
        return bool(self._around.errors(context)[0] <= FAINT * self._around.fall)

    def _take_value(self, outputs: Vector, context: Context) -> None:
        if not np.isfinite(outputs).all():
            self._conclude(Finding.UNDEFINED)
            return
        self.site = Site(self.x, outputs, self.length)
        around = self.surroundings = Surroundings(self.site, self.claim, self.start_value)
        status, settings = self.claim.status, context.settings
        is_noisy = self._known_noise(context).is_noisy.any()
        if status is Status.UNBOUNDED and around.fall > FAR_BELOW * abs(self.start_value):
            self._conclude(Finding.SOUND)
        elif status is Status.CONVERGED and self.claim.gradient is not None and not is_noisy:
            around.test_slope(context)
        elif status is Status.NOISE_LIMITED and settings.noise is None and not context.oracle.is_complex:
            # Real differences have no slopes to check, but their errors are only as good as the noise.
            step = Ray.at_random(self.x, settings, context.rng).step(CHORD_WIDTH, settings)
            self.segment = Segment.sample(self.x, step, CHORD_WIDTH, 0.0, NARROW_CALLS, context)
        else:
            self._inspect(context)

    def _take_survey(self, survey: Survey | None, context: Context) -> None:
        self.segment = None
        if survey is None or not self._found_news(self._known_noise(context).raised_to(survey), context):
            self._accept(context)
        else:
            can_go_on = context.calls_left > final_check_calls(context.oracle)
            self._conclude(Finding.GO_ON if can_go_on else Finding.UNAFFORDABLE)

    def _inspect(self, context: Context) -> None:
        around, settings = self._around, context.settings
        size, width = variable_sizes(self.x, settings), None
        thorough = self.claim.status is Status.STALLED and self._is_at_rest()
        if around.neighbours is not None and around.neighbours.step.any():
            ray = Ray.along(self.x, around.neighbours.step, settings)
            doubted = relative_length(around.neighbours.step, size)
            width = min(doubted, LONGEST_CHORD)
            # Chords cannot clear a doubt that took a longer step, or real calls alone, to raise.
            thorough = doubted > width or not context.oracle.is_complex
        elif thorough and self.claim.direction is not None:
            # The fault lies along the step that failed, unless it is in a variable that hardly moves.
            failed = self.claim.direction / (relative_length(self.claim.direction, size) or 1.0)
            step = np.nan_to_num(failed) + size * random_entries(self.x.size, context.rng) / 10
            ray = Ray.along(self.x, CHORD_WIDTH * step, settings)
        else:
            ray = Ray.at_random(self.x, settings, context.rng)
            if not self._is_at_rest() and around.fall:
                # These few calls are all there will be, so the chord must outreach the rounding of an offset.
                resolving = RESOLUTION * EPS * abs(around.site.outputs[0] / around.fall)
                width = float(np.clip(resolving, CHORD_WIDTH, WIDEST / STRETCH))
        self.inspection = Inspection.begin(
            around.site, ray, context, measures=self._is_at_rest(), thorough=thorough, width=width
        )
        self.inspection.negligible = NEGLIGIBLE * abs(around.fall)
        self._review(self.inspection, context)

    def _review(self, inspection: Inspection, context: Context) -> None:
        if inspection.verdict is None:
            return
        if inspection.verdict.finding is not Finding.SOUND:
            self.verdict = inspection.verdict
            self.verdict.is_slight = self._around.show_slight_shift(context)
            return
        if self._has_only_faded(inspection.noise, context):
            self.has_news = False
        elif self._is_only_rounding(inspection.noise, context):
            is_news = self._found_news(inspection.noise.real_only(), context)
            self.has_news = is_news and self.claim.status is not Status.CONVERGED
        else:
            self.has_news = self._found_news(inspection.noise, context)
        is_minimum = self._is_at_rest() and self.claim.status in (Status.CONVERGED, Status.STALLED)
        if is_minimum and (not self.has_news or self._noise_is_faint(context)):
            self._around.look_for_kink(context)
        elif self.has_news:
            self._conclude(Finding.GO_ON)
        else:
            self._accept(context)

    def _has_only_faded(self, noise: Gauge, context: Context) -> bool:
        """Whether exact slopes converged, and the values are no noisier than was thought.

        The rounding of terms that cancel shows in one survey and not in the next.
        """
        known = self._known_noise(context)
        is_real = not any(each.imaginary.any() or each.slope.any() for each in (known, noise))
        has_converged = context.oracle.is_complex and self.claim.status is Status.CONVERGED
        return has_converged and is_real and noise.real.size == 1 and bool(noise.real[0] < known.real[0])

    def _is_only_rounding(self, noise: Gauge, context: Context) -> bool:
        """Whether noise, seen for the first time, is too faint to have misled complex steps."""
        if not context.oracle.is_complex or noise.imaginary.any() or noise.real.size > 1:
            return False
        is_faint = 0 < noise.real[0] <= NEGLIGIBLE * self._around.modest_fall
        return bool(is_faint and context.oracle.noise.kind == "none")

    def _accept(self, context: Context) -> None:
        """Strong noise smooths a kink away, but under faint noise it traps an algorithm as ever."""
        is_limited = self.claim.status is Status.NOISE_LIMITED
        if is_limited and self._noise_is_faint(context) and context.calls_left >= KINK_CALLS:
            self._around.look_for_kink_through_noise(context)
        else:
            self._conclude(Finding.SOUND)

    def _found_news(self, noise: Gauge, context: Context) -> bool:
        if not noise.is_news_beside(self._known_noise(context)):
            return False
        noise.record(context.oracle)
        self._around.site.length = self.length if self.inspection is None else self.inspection.length
        return True

    def _found_faint_news(self, context: Context) -> bool:
        """After a stall, scatter that would otherwise pass for rounding counts as noise."""
        faint = None if self.inspection is None else self.inspection.ladder.faint_noise
        return faint is not None and context.settings.noise is None and self._found_news(faint, context)

    def _take_neighbours(self, outputs: Matrix, context: Context) -> None:
        around, neighbours = self._around, self._around.neighbours
        assert neighbours is not None
        neighbours.changes = outputs - around.site.outputs
        is_pair = len(neighbours.nodes) == 2
        if not np.isfinite(outputs).all():
            if around.is_last_look or not around.retreat():
                self._conclude(Finding.SOUND if around.is_last_look else Finding.UNEXPLAINED)
        elif is_pair and self.inspection is None and not around.is_last_look and around.raise_doubt(context):
            self._inspect(context)
        elif not is_pair and neighbours.show_a_kink(around.errors(context)):
            self._conclude(Finding.KINK)
        elif better := around.better_site(outputs, context):
            self.site = better
            self._conclude(Finding.GO_ON)
        elif self.has_news:
            self._conclude(Finding.GO_ON)
        elif self.claim.status is Status.STALLED:
            self._conclude(Finding.GO_ON if self._found_faint_news(context) else Finding.UNEXPLAINED)
        elif (
            self.claim.status is Status.NOISE_LIMITED
            or around.is_last_look
            or not around.look_again(context, may_rebalance=self.inspection is None)
        ):
            self._conclude(Finding.SOUND)
