"""The descents under way: starting them, ranking them and retiring them."""

import math
from dataclasses import dataclass, field

from .._common.errors import ComplexStepError
from .._derivatives.oracle import Rung
from .chart import Chart
from .descent import Course, Descent
from .margins import landing_points
from .messages import Errand, Outcome, Proposal, Sample, Source
from .options import Options
from .state import State
from .walls import Fold

# A descent that has pushed another aside is left alone for this many iterations, or a stream of good
# points from outside would keep every descent from taking a step.
PROTECTED_ITERATIONS = 2
# Descents in a row that go on from where the last was cut short, without finding a better point.
MOST_IDLE_ENCORES = 2
# Under noise, calls per continuous parameter that a discrete setting gets before the next is tried.
TRYOUT_CALLS = 15
# Descents beyond this many are dropped, the least urgent first.
MOST_DESCENTS = 64


@dataclass(frozen=True)
class Offer:
    """What the host can do for the call that it asks for."""

    can_step: bool
    calls_left: int | None


@dataclass
class Roster:
    options: Options
    state: State
    descents: dict[int, Descent] = field(default_factory=dict)
    """By number, the most urgent first."""

    @property
    def is_steady(self) -> bool:
        """Whether a single call shows how good its point is, so that the best call is the best estimate."""
        return self.options.is_auto and not self.state.is_noisy

    @property
    def is_full(self) -> bool:
        return len(self.descents) >= MOST_DESCENTS

    @property
    def leader(self) -> Course | None:
        return next((descent.course for descent in self.descents.values()), None)

    @property
    def is_protected(self) -> bool:
        course = self.leader
        return course is not None and course.has_preempted and course.iterations < PROTECTED_ITERATIONS

    def of(self, errand: Errand) -> Descent | None:
        return None if errand.descent is None else self.descents.get(errand.descent)

    def begin(self, source: Source, start: Sample, offer: Offer, *, leads: bool) -> None:
        state = self.state
        course = self._course(source, start, offer)
        course.has_preempted = leads and bool(self.descents)
        engine = course.engine(self.options, int(state.rng().integers(2**63)))
        descent = Descent(course, engine, self.options)
        descent.inherit(state.rung, state.noise)
        number = state.descents_begun = state.descents_begun + 1
        if self.is_full:
            self.descents.popitem()
        self.descents[number] = descent
        if leads:
            state.owner = number
            self._promote(number)
        state.explorer.note_descent(start)
        state.scouts_in_a_row = 0
        descent.reuse_start()
        self._review(number, descent)

    def next_call(self) -> tuple[Errand, Proposal] | None:
        for number, descent in list(self.descents.items()):
            # Without steady values a second descent would only take calls from the first.
            while number in self.descents and (descent.engine.has_fresh_work() or not self.is_steady):
                ticket, proposal = descent.ask()
                if proposal is not None:
                    is_stepped = proposal.stepped is not None
                    return Errand(Source.RESTART, number, ticket, proposal.values, is_stepped), proposal
                descent.tell(ticket, Outcome(descent.course.base, math.nan), None)
                self._review(number, descent)
        return None

    def tell(self, errand: Errand, outcome: Outcome, sample: Sample | None) -> None:
        assert errand.descent is not None
        descent = self.of(errand)
        if sample is not None and self.is_steady and self.state.offer(sample, errand.descent) and descent:
            self._promote(errand.descent)
        if descent is None:
            return
        if outcome.is_guess and (errand.is_stepped or descent.course.start.constraints.size):
            outcome = Outcome(outcome.values, math.nan)
        try:
            if descent.is_answered_by(errand, outcome):
                descent.tell(errand.ticket, outcome, sample)
            else:
                descent.course.is_interrupted = True
                descent.course.latest = sample or descent.course.latest
        finally:
            self._review(errand.descent, descent)

    def release(self, errand: Errand) -> None:
        descent = self.of(errand)
        if descent is not None and descent.engine.is_out(errand.ticket):
            descent.engine.cancel(errand.ticket)

    def _course(self, source: Source, start: Sample, offer: Offer) -> Course:
        state, options, space = self.state, self.options, start.space
        if options.oracle == "complex" and not offer.can_step:
            raise ComplexStepError(
                'oracle is "complex", but the objective is called with real values only; wrap it (Optuna), '
                'use minimize or complex_arguments (Nevergrad), or pass oracle="auto".'
            )
        if options.has_units:
            chart = Chart.plain(space, start.values)
        else:
            chart = Chart.fitted(space, start.values, is_users=source is Source.USER)
        base = state.whole(start.values)
        fold = Fold.around(chart, base, options.is_admitted) if state.has_walls else None
        can_step = offer.can_step and state.rung is not Rung.REAL and fold is None
        # Points that the host refuses cost the engine calls, but not the host.
        is_open_ended = offer.calls_left is None or offer.calls_left <= 0 or options.admits is not None
        is_mixed = space.movable(start.values, discrete=True).size > 0
        clipped = int(state.margins.clipped.sum())
        is_wide = clipped > 0 and self.is_steady and source is not Source.WIDE_END
        return Course(
            source=source,
            start=start,
            base=base,
            chart=chart,
            fold=fold,
            budget=None if is_open_ended else (offer.calls_left or 0) + 1,
            oracle=options.oracle if can_step else "real",
            shifts=state.margins.shifts(start.constraints, is_wide=is_wide),
            clipped=clipped,
            is_wide=is_wide,
            best=start,
            latest=start,
            is_tryout=is_mixed and space.setting(start.values) not in state.explorer.descended,
        )

    def _promote(self, number: int) -> None:
        if next(iter(self.descents)) != number:
            self.descents = {number: self.descents[number]} | self.descents

    def _review(self, number: int, descent: Descent) -> None:
        """Share what a descent has learnt about the objective, and retire it if it is over."""
        state, course = self.state, descent.course
        if number == state.owner:
            state.noise, state.is_noisy = descent.noise, descent.is_noisy
        if descent.needs_a_new_fold():
            state.has_walls = course.is_interrupted = True
        if course.shifts.size and (
            state.margins.clipped.sum() != course.clipped or (course.is_wide and state.is_noisy)
        ):
            course.is_interrupted = True
        if course.oracle != "real" and descent.rung > state.rung:
            state.rung = descent.rung
            # The others would each find the same, and each warn of it.
            for other_number, other in list(self.descents.items()):
                if other.rung < state.rung:
                    other.course.is_interrupted = True
                    self._retire(other_number, other)
        if self.is_steady:
            is_spent = state.best is not None and descent.is_hopeless(state.best)
        else:
            calls = descent.engine.calls - course.checking_calls
            is_spent = course.is_tryout and calls >= TRYOUT_CALLS * (course.chart.variables.size + 1)
            is_spent |= number != state.owner and state.best is not None and descent.has_lost(state.best)
        if is_spent or descent.is_done or course.is_interrupted:
            self._retire(number, descent)

    def _retire(self, number: int, descent: Descent) -> None:
        state, course = self.state, descent.course
        del self.descents[number]
        estimate, has_gained = descent.estimate(), course.best.beats(course.start)
        if number == state.owner or course.source is Source.NEIGHBOUR:
            state.explorer.note_end(estimate, is_new_best=number == state.owner and has_gained)
        if not self.is_steady:
            if number == state.owner:
                state.best = None
            if state.offer(estimate, number):
                state.is_best_unfinished = not descent.is_done
            return
        if estimate.violation and descent.is_done and state.best is not None:
            if course.is_wide:
                state.explorer.encores.append((Source.WIDE_END, estimate.values))
                return
            if not descent.has_stalled or course.source is Source.WIDE_END:
                state.explorer.landings = landing_points(course.start, estimate, state.best)
                return
        if number == state.owner:
            state.idle_encores = 0 if has_gained else state.idle_encores + 1
            is_unfinished = (
                course.is_interrupted
                or descent.has_outlived_its_space()
                or (descent.has_stalled and has_gained)
            )
            if is_unfinished and state.idle_encores <= MOST_IDLE_ENCORES:
                # A constraint that is set only in some places can be followed only from one of them.
                is_news = course.latest.constraints.size > course.best.constraints.size
                state.explorer.encores.append(
                    (Source.ENCORE, (course.latest if is_news else course.best).values)
                )
