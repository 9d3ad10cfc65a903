"""The check of an algorithm's claim, before anyone sees it."""

from dataclasses import dataclass

import numpy as np

from .._algorithm import Claim, Context, Site
from .._arrays import EPS, Outputs, Vector
from .._domains import Box
from .._oracle import Oracle
from .._probes import Calls, Round
from .._saved import saved
from .._status import Status
from .chords import STRETCH
from .gauge import Gauge
from .inspection import CHORD_WIDTH, Inspection
from .neighbours import FIRST_LIMIT, KINK_RATIO, RESOLUTION, VISIBLE, Neighbours, testing_step, value_errors
from .ray import WIDEST, Ray, pointing_inward, random_entries, relative_length, variable_sizes
from .survey import NARROW_CALLS, WIDE_CALLS, Segment, Survey
from .verdict import Check, Finding, Verdict

# Neighbours that show nothing, or that failed, are moved by this factor.
WIDENING = 20.0
MOST_RETREATS = 3
# Those that are lower, but by too little to matter, are moved by this one.
PURSUIT = 1e3
# As a share of the variables' sizes: further out, curvature blurs a chord.
LONGEST_CHORD = 1e-4
KINK_CALLS = 4
# Noise is faint below this share of the run's whole decrease.
FAINT = 1e-6
# Calls for retries, since one call in twenty may fail.
SPARE_CALLS = 2
# At a claimed minimum, the slope along the free variables is below this share of the second difference.
STATIONARY = 0.02
# A second difference this many times the intended one says nothing of the claim's direction.
DROWNED = 1e4
# Noise below this share of the run's whole decrease can hide from the check at the start.
NEGLIGIBLE = 1e-10
# A wrong slope that moves the minimum by less than this share of the variables' sizes is slight.
SLIGHT_SHIFT = 1e-6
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
    neighbours: Neighbours | None = None
    inspection: Inspection | None = None
    segment: Segment | None = None
    limit: float = FIRST_LIMIT
    """The share of its size by which a neighbour may move a variable."""
    retreats: int = 0
    has_news: bool = False
    """Whether the noise has turned out to be other than the algorithm was told."""
    intended_bend: float = 0.0
    """The second difference that the step along the claim's direction should give."""
    verdict: Verdict | None = None

    def next_round(self, context: Context) -> Round:
        if self.site is None:
            return Calls(self.x[None])
        if self.inspection is not None and self.inspection.verdict is None:
            return self.inspection.next_round(context)
        if self.segment is not None:
            return self.segment
        assert self.neighbours is not None
        return Calls(self.neighbours.points(context.settings))

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        if self.site is None:
            self._take_value(outputs[0].real, context)
        elif self.inspection is not None and self.inspection.verdict is None:
            self.inspection.receive(outputs, context)
            self._review(self.inspection, context)
        elif self.segment is not None:
            self._take_survey(Survey.of(self.segment, outputs), context)
        else:
            assert self.neighbours is not None
            self.neighbours.changes = outputs.real - self.site.outputs
            self._take_neighbours(self.neighbours, outputs, context)

    def _conclude(self, finding: Finding) -> None:
        self.verdict = Verdict(finding)

    def _is_at_rest(self) -> bool:
        """Whether the algorithm could go on if it knew better. One that explains its stall could not."""
        if self.claim.status is Status.STALLED:
            return not self.claim.detail
        return self.claim.status in (Status.CONVERGED, Status.INFEASIBLE, Status.UNBOUNDED)

    def _fall(self) -> float:
        assert self.site is not None
        return self.start_value - float(self.site.outputs[0])

    def _errors(self, context: Context) -> Vector:
        assert self.site is not None
        return value_errors(self.x, self.site.outputs, self.claim, context)

    def _step(self, context: Context, least_bend: float = 0.0) -> Vector:
        bend = max(RESOLUTION * self._errors(context)[0], least_bend)
        step, self.intended_bend = testing_step(self.x, self.claim, bend, self.limit, context)
        return step

    def _take_value(self, outputs: Vector, context: Context) -> None:
        if not np.isfinite(outputs).all():
            self._conclude(Finding.UNDEFINED)
            return
        self.site = Site(self.x, outputs, self.length)
        is_noisy = Gauge.known(context.oracle, outputs.size).is_noisy.any()
        if self.claim.status is Status.UNBOUNDED and self._fall() > FAR_BELOW * abs(self.start_value):
            self._conclude(Finding.SOUND)
        elif self.claim.status is Status.CONVERGED and self.claim.gradient is not None and not is_noisy:
            self.neighbours = Neighbours.pair(self.x, self._step(context), context.settings)
        elif self._rests_on_old_noise(context):
            step = Ray.at_random(self.x, context.settings, context.rng).step(CHORD_WIDTH, context.settings)
            self.segment = Segment.sample(self.x, step, CHORD_WIDTH, 0.0, NARROW_CALLS, context)
        else:
            self._inspect(context)

    def _rests_on_old_noise(self, context: Context) -> bool:
        """Real differences have no slopes to check, but their errors are only as good as the noise."""
        is_measured = context.settings.noise is None and not context.oracle.is_complex
        return self.claim.status is Status.NOISE_LIMITED and is_measured

    def _take_survey(self, survey: Survey | None, context: Context) -> None:
        assert self.site is not None
        known = Gauge.known(context.oracle, self.site.outputs.size)
        self.segment = None
        if survey is None or not self._found_news(known.raised_to(survey), context):
            self._accept(context)
        else:
            can_go_on = context.calls_left > final_check_calls(context.oracle)
            self._conclude(Finding.GO_ON if can_go_on else Finding.UNAFFORDABLE)

    def _inspect(self, context: Context) -> None:
        assert self.site is not None
        settings, status = context.settings, self.claim.status
        size, width = variable_sizes(self.x, settings), None
        thorough = status is Status.STALLED and self._is_at_rest()
        if self.neighbours is not None and self.neighbours.step.any():
            ray = Ray.along(self.x, self.neighbours.step, settings)
            doubted = relative_length(self.neighbours.step, size)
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
            if not self._is_at_rest() and self._fall():
                # These few calls are all there will be, so the chord must outreach the rounding of an offset.
                resolving = RESOLUTION * EPS * abs(self.site.outputs[0] / self._fall())
                width = float(np.clip(resolving, CHORD_WIDTH, WIDEST / STRETCH))
        self.inspection = Inspection.begin(
            self.site, ray, context, measures=self._is_at_rest(), thorough=thorough, width=width
        )
        self.inspection.negligible = NEGLIGIBLE * abs(self._fall())
        self._review(self.inspection, context)

    def _review(self, inspection: Inspection, context: Context) -> None:
        if inspection.verdict is None:
            return
        if inspection.verdict.finding is not Finding.SOUND:
            self.verdict = inspection.verdict
            if self.neighbours is not None and self._only_bounds(context):
                shift, gain = self.neighbours.distance_from_minimum(variable_sizes(self.x, context.settings))
                self.verdict.is_slight = shift <= SLIGHT_SHIFT and gain <= NEGLIGIBLE * self._fall()
            return
        self.has_news = self._found_news(inspection.noise, context)
        is_minimum = self._is_at_rest() and self.claim.status in (Status.CONVERGED, Status.STALLED)
        if is_minimum and (not self.has_news or self._noise_is_faint(context)):
            step = self._step(context) if self.neighbours is None else self.neighbours.step
            self._look_for_kink(step, context)
        elif self.has_news:
            self._conclude(Finding.GO_ON)
        else:
            self._accept(context)

    def _noise_is_faint(self, context: Context) -> bool:
        return bool(self._errors(context)[0] <= FAINT * self._fall())

    def _accept(self, context: Context) -> None:
        """Strong noise smooths a kink away, but under faint noise it traps an algorithm as ever."""
        is_limited = self.claim.status is Status.NOISE_LIMITED
        if is_limited and self._noise_is_faint(context) and context.calls_left >= KINK_CALLS:
            width = max(RESOLUTION * self._errors(context)[0] / self._fall(), CHORD_WIDTH)
            self.limit = min(KINK_RATIO * width, WIDENING * FIRST_LIMIT)
            ray = Ray.at_random(self.x, context.settings, context.rng)
            self._look_for_kink(ray.step(self.limit / KINK_RATIO, context.settings), context)
        else:
            self._conclude(Finding.SOUND)

    def _found_news(self, noise: Gauge, context: Context) -> bool:
        assert self.site is not None
        if not noise.is_news_beside(Gauge.known(context.oracle, self.site.outputs.size)):
            return False
        noise.record(context.oracle)
        self.site.length = self.length if self.inspection is None else self.inspection.length
        return True

    def _look_for_kink(self, step: Vector, context: Context) -> None:
        """The inner pair takes the step, and the outer one a longer step within the limit."""
        furthest = self.limit * variable_sizes(self.x, context.settings)
        step = np.clip(KINK_RATIO * step, -furthest, furthest)
        self.neighbours = Neighbours.two_pairs(self.x, step, context.settings)

    def _take_neighbours(self, neighbours: Neighbours, outputs: Outputs, context: Context) -> None:
        errors = self._errors(context)
        if not np.isfinite(outputs).all():
            self.retreats += 1
            neighbours.retreat(WIDENING)
            if self.retreats > MOST_RETREATS:
                self._conclude(Finding.UNEXPLAINED)
            return
        if (
            len(neighbours.nodes) == 2
            and self.inspection is None
            and self._raise_doubt(neighbours, errors, context)
        ):
            self._inspect(context)
            return
        if len(neighbours.nodes) > 2 and neighbours.show_a_kink(errors):
            self._conclude(Finding.KINK)
            return
        assert self.site is not None
        lowest = int(np.argmin(outputs[:, 0].real))
        drop = self._unforeseen_drop(neighbours, lowest, context)
        is_lower = drop > VISIBLE * errors[0]
        if is_lower and drop > EPS * self._fall():
            self.site = Site(neighbours.points(context.settings)[lowest], outputs[lowest].real, self.length)
            self._conclude(Finding.GO_ON)
        elif self.has_news or self.claim.status is Status.NOISE_LIMITED:
            self._conclude(Finding.GO_ON if self.has_news else Finding.SOUND)
        elif self.claim.status is Status.STALLED:
            faint = None if self.inspection is None else self.inspection.ladder.faint_noise
            is_news = (
                faint is not None and context.settings.noise is None and self._found_news(faint, context)
            )
            self._conclude(Finding.GO_ON if is_news else Finding.UNEXPLAINED)
        elif is_lower or neighbours.show_nothing(errors):
            if not self._widen(neighbours, is_lower, context):
                self._conclude(Finding.SOUND)
        elif not self._rebalance(neighbours, context):
            self._conclude(Finding.SOUND)

    def _raise_doubt(self, neighbours: Neighbours, errors: Vector, context: Context) -> bool:
        gradient, bounds = self.claim.gradient, context.settings.bounds
        assert gradient is not None
        if neighbours.contradict(gradient, errors).any():
            return True
        if not self._only_bounds(context) or not neighbours.step.any():
            return False
        # A kink can shrink an algorithm's steps to nothing, and leave a slope where there should be none.
        free = slice(None) if bounds is None else (bounds[0] < self.x) & (self.x < bounds[1])
        slope = np.abs(neighbours.step[free]) @ np.abs(gradient[free, 0])
        width = relative_length(neighbours.step, variable_sizes(self.x, context.settings))
        share = STATIONARY + 2 * (context.settings.tol or 0.0) / width
        return bool(slope > share * abs(neighbours.parabola()[1][0]) + VISIBLE * errors[0])

    def _only_bounds(self, context: Context) -> bool:
        """Whether any lower neighbour is a better answer, which constraints or a curved edge may deny."""
        assert self.site is not None
        domain = context.settings.domain
        return self.site.outputs.size == 1 and (domain is None or isinstance(domain, Box))

    def _unforeseen_drop(self, neighbours: Neighbours, lowest: int, context: Context) -> float:
        """How far a neighbour lies below x, beyond what the user's tolerance leaves to be gained."""
        assert neighbours.changes is not None
        if not self._only_bounds(context):
            return 0.0
        drop = -float(neighbours.changes[lowest, 0])
        if context.settings.tol and self.claim.status is Status.CONVERGED and self.claim.gradient is not None:
            drop -= 2 * float(np.abs(neighbours.step) @ np.abs(self.claim.gradient[:, 0]))
        return drop

    def _rebalance(self, neighbours: Neighbours, context: Context) -> bool:
        """If the stiffest variables' least moves drowned the rest, give the rest a step that can be seen."""
        bend = abs(float(neighbours.parabola()[1][0]))
        is_unconstrained = neighbours.nodes[0] < 0 and self._only_bounds(context)
        if self.inspection is not None or not (is_unconstrained and 0 < DROWNED * self.intended_bend < bend):
            return False
        self.neighbours = Neighbours.pair(self.x, self._step(context, bend), context.settings)
        self.intended_bend = 0.0
        return True

    def _widen(self, neighbours: Neighbours, is_lower: bool, context: Context) -> bool:
        """Move the neighbours out, and return whether there was room to."""
        settings, size = context.settings, variable_sizes(self.x, context.settings)
        if self.retreats or self.limit >= WIDEST / 2 or not neighbours.step.any():
            return False
        self.limit, self.intended_bend = min(WIDENING * self.limit, WIDEST / 2), 0.0
        factor = max(self.limit / relative_length(neighbours.step, size), PURSUIT * is_lower)
        step = np.clip(factor * neighbours.step, -self.limit * size, self.limit * size)
        self.neighbours = Neighbours.pair(self.x, pointing_inward(self.x, step, settings), settings)
        return True
