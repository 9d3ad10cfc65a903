"""Which descent or scout gets the next call, and which point is the best."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._answers import blames_complex_point
from .._arrays import Vector
from .._domains import as_domain
from .._errors import ComplexStepError
from .._noise import Noise
from .._oracle import Rung
from .._saved import saved
from .._storage import decode, encode, restore, snapshot
from .chart import Chart
from .descent import Course, Descent, Source
from .explorer import Explorer
from .margins import Margins
from .messages import Outcome, Proposal, Sample, sample_of
from .options import Options
from .pending import Errand, Pending
from .space import Space

# Before a descent from a new best point, its neighbours may take this many calls per continuous parameter.
SCOUTS_PER_VARIABLE = 5
# A descent that has pushed another aside is left alone for this many iterations, or a stream of good
# points from outside would keep every descent from taking a step.
PROTECTED_ITERATIONS = 2
# Descents in a row that go on from where the last was cut short, without finding a better point.
MOST_IDLE_ENCORES = 2
# Under noise, calls per continuous parameter that a discrete setting gets before the next is tried.
TRYOUT_CALLS = 15
# Descents beyond this many are dropped, the least promising first.
MOST_DESCENTS = 64


@saved("search-state")
@dataclass(slots=True)
class State:
    seed: int
    space: Space
    explorer: Explorer
    pending: Pending = field(default_factory=Pending)
    best: Sample | None = None
    owner: int | None = None
    """The descent that `best` came from or that started at it."""
    source: Source = Source.USER
    """Where `best` came from, if from no descent."""
    rung: Rung = Rung.PLAIN
    noise: Noise = field(default_factory=Noise)
    asks: int = 0
    draws: int = 0
    descents_begun: int = 0
    scouts_in_a_row: int = 0
    idle_encores: int = 0
    is_best_unfinished: bool = False
    """Whether `best` is from a tryout, and is owed the rest of the budget once the others have had theirs."""


class Search:
    """Proposes a call whenever it is asked, and learns from any call that it is told of.

    Given the same asks and tells in the same order, it makes the same proposals.
    """

    def __init__(self, options: Options, space: Space, start: Vector, seed: int) -> None:
        self.options = options
        self.state = State(seed, space, Explorer(start))
        self.descents: dict[int, Descent] = {}
        """By number, the most urgent first."""

    @property
    def is_steady(self) -> bool:
        """Whether a single call shows how good its point is, so that the best call is the best estimate."""
        return self.options.is_auto and self.state.noise.kind == "none"

    def ask(self, key: int, *, can_step: bool, calls_left: int | None = None) -> Proposal:
        """Propose a call, which is a complex step only if the host `can_step`."""
        for errand in self.state.pending.expire():
            self._release(errand)
        errand, proposal = self._choose(can_step, calls_left)
        self.state.pending.add(key, errand)
        self.state.asks += 1
        return proposal

    def fallback_values(self) -> Vector:
        """Values for the parameters that a user's own point leaves open."""
        return self.state.space.nearest(self.state.space.padded(self.state.explorer.defaults))

    def cancel(self, key: int) -> None:
        """Forget a call that will not be made."""
        if (errand := self.state.pending.errands.pop(key, None)) is not None:
            self._release(errand)

    def blames_step(self, key: int, error: Exception) -> bool:
        """Whether an error from a stepped call may be the fault of its complex values."""
        errand = self.state.pending.errands.get(key)
        descent = None if errand is None else self._descent_of(errand)
        return descent is None or blames_complex_point(error, descent.engine)

    def tell(self, key: int | None, outcome: Outcome) -> None:
        state = self.state
        errand = state.pending.close(key)
        sample = sample_of(outcome, state.space, state.noise.real)
        state.explorer.note_call(outcome.values, state.space)
        if errand.descent is None:
            if sample is not None:
                self._take_scout(errand.source, sample)
            return
        descent = self._descent_of(errand)
        if sample is not None and self.is_steady:
            self._offer(sample, errand.descent)
        if descent is None:
            return
        assert errand.values is not None
        try:
            if descent.answers_its_question(errand.values, errand.is_stepped, outcome):
                descent.tell(errand.ticket, outcome, sample)
            else:
                descent.course.is_interrupted = True
        finally:
            self._review(errand.descent, descent)

    def recommend(self) -> Sample | None:
        """The best call or, under noise and for the paper's algorithms, the best estimate."""
        best = self.state.best
        if self.is_steady:
            return best
        estimates = [descent.estimate() for descent in self.descents.values()]
        if best is not None and self.state.owner not in self.descents:
            estimates.append(best)
        return min(estimates, key=lambda sample: sample.rank, default=None)

    def snapshot(self) -> dict[str, Any]:
        courses = {number: descent.course for number, descent in self.descents.items()}
        engines = [snapshot(descent.engine) for descent in self.descents.values()]
        return {"search": encode((self.state, courses)), "engines": engines}

    def restore(self, document: dict[str, Any]) -> None:
        self.state, courses = decode(document["search"])
        self.descents = {
            number: Descent(course, course.engine(self.options)) for number, course in courses.items()
        }
        for descent, progress in zip(self.descents.values(), document["engines"], strict=True):
            restore(descent.engine, progress)

    def _choose(self, can_step: bool, calls_left: int | None) -> tuple[Errand, Proposal]:
        state, explorer = self.state, self.state.explorer
        if state.best is None and not state.asks and not state.pending.errands:
            return self._scout(Source.USER, self.fallback_values())
        if explorer.encores:
            return self._scout(Source.ENCORE, state.space.nearest(self._whole(explorer.encores.pop())))
        if state.best is not None and state.owner is None and not self._is_protected():
            count = state.best.space.movable(state.best.values, discrete=False).size
            if state.scouts_in_a_row < SCOUTS_PER_VARIABLE * (count + 1) and (scout := self._neighbour()):
                state.scouts_in_a_row += 1
                return scout
            if count:
                self._begin(state.source, state.best, can_step, calls_left, is_urgent=True)
        if call := self._descent_call():
            return call
        if (state.owner not in self.descents or not self.is_steady) and (scout := self._neighbour()):
            return scout
        while len(self.descents) < MOST_DESCENTS and (candidate := explorer.next_candidate()):
            self._begin(*candidate, can_step, calls_left, is_urgent=False)
            if call := self._descent_call():
                return call
        if state.best is not None and state.is_best_unfinished:
            state.is_best_unfinished = False
            self._begin(Source.ENCORE, state.best, can_step, calls_left, is_urgent=True)
            if call := self._descent_call():
                return call
        values = explorer.restart(state.best, state.space, self._admits, self._rng())
        return self._scout(Source.RESTART, values)

    def _descent_call(self) -> tuple[Errand, Proposal] | None:
        for number, descent in list(self.descents.items()):
            # Without steady values a second descent would only take calls from the first.
            while number in self.descents and (descent.engine.has_fresh_work() or not self.is_steady):
                ticket, proposal = descent.ask(self.options)
                if self._admits(proposal.values):
                    is_stepped = proposal.stepped is not None
                    return Errand(Source.RESTART, number, ticket, proposal.values, is_stepped), proposal
                descent.tell(ticket, Outcome(proposal.values, math.nan), None)
                self._review(number, descent)
        return None

    def _neighbour(self) -> tuple[Errand, Proposal] | None:
        state = self.state
        if state.best is None:
            return None
        values = state.explorer.next_neighbour(state.best, state.space, self._admits, self._rng)
        return None if values is None else self._scout(Source.NEIGHBOUR, values)

    def _scout(self, source: Source, values: Vector) -> tuple[Errand, Proposal]:
        if self.options.domain is not None:
            chart = Chart.plain(self.state.space, values)
            domain = as_domain(self.options.region(chart.bounds))
            assert domain is not None
            values = chart.real_values(domain.project(chart.coordinates(values)), values)
        return Errand(source), Proposal(values, is_random=source is Source.RESTART)

    def _take_scout(self, source: Source, sample: Sample) -> None:
        state = self.state
        # Under noise only a user's point, by a clear lead, displaces an estimate.
        may_lead = (
            self.is_steady or state.best is None or (source is Source.USER and sample.beats(self.recommend()))
        )
        if may_lead and self._offer(sample, None):
            state.source = source
        if (
            source is not Source.NEIGHBOUR
            or sample.space.setting(sample.values) not in state.explorer.descended
        ):
            state.explorer.add_candidate(source, sample)

    def _offer(self, sample: Sample, owner: int | None) -> bool:
        state = self.state
        # A descent's later point is its better one even where rounding hides that.
        is_own = owner is not None and owner == state.owner and state.best is not None
        if not (
            sample.beats(state.best) or (is_own and state.best is not None and sample.rank <= state.best.rank)
        ):
            return False
        if owner in self.descents and owner != state.owner:
            self.descents = {owner: self.descents[owner]} | self.descents
        state.best, state.owner = sample, owner
        state.explorer.note_best(sample, state.space)
        return True

    def _begin(
        self, source: Source, start: Sample, can_step: bool, calls_left: int | None, *, is_urgent: bool
    ) -> None:
        state, options = self.state, self.options
        if options.oracle == "complex" and not can_step:
            raise ComplexStepError(
                'oracle is "complex", but the objective is called with real values only; wrap it (Optuna), '
                'use minimize or complex_arguments (Nevergrad), or pass oracle="auto".'
            )
        if options.is_auto and options.domain is None and not getattr(options.noise, "slope", 0):
            chart = Chart.fitted(start.space, start.values, is_users=source is Source.USER)
        else:
            chart = Chart.plain(start.space, start.values)
        oracle = options.oracle if can_step and state.rung is not Rung.REAL else "real"
        # Points that the host does not admit cost the engine calls, but not the host.
        budget = None if calls_left is None or calls_left <= 0 or options.admits else calls_left + 1
        margins = Margins.blank(start.constraints.size)
        course = Course(start, self._whole(start.values), chart, budget, oracle, margins, start, start)
        course.has_preempted = is_urgent and bool(self.descents)
        is_mixed = start.space.movable(start.values, discrete=True).size > 0
        course.is_tryout = is_mixed and start.space.setting(start.values) not in state.explorer.descended
        descent = Descent(course, course.engine(options, int(self._rng().integers(2**63))))
        if oracle != "real":
            descent.engine.state.run.oracle.rung = state.rung
        number = state.descents_begun = state.descents_begun + 1
        self.descents = {number: descent} | self.descents if is_urgent else self.descents | {number: descent}
        if len(self.descents) > MOST_DESCENTS:
            self.descents.popitem()
        if is_urgent:
            state.owner = number
        state.explorer.note_descent(start)
        state.scouts_in_a_row = 0
        descent.reuse_start()
        self._review(number, descent)

    def _review(self, number: int, descent: Descent) -> None:
        """Share what a descent has learnt about the objective, and retire it if it is over."""
        state, course = self.state, descent.course
        rung = descent.engine.state.run.oracle.rung
        if course.oracle != "real" and rung > state.rung:
            state.rung = rung
            for other in self.descents.values():
                is_behind = other.engine.state.run.oracle.rung < rung
                other.course.is_interrupted |= is_behind
        if number == state.owner and descent.noise.kind != "none":
            state.noise = descent.noise
        is_lagging = state.best is not None and self.is_steady and descent.is_hopeless(state.best)
        has_had_its_turn = (
            course.is_tryout
            and not self.is_steady
            and (descent.engine.calls >= TRYOUT_CALLS * (course.chart.variables.size + 1))
        )
        if descent.is_over or is_lagging or has_had_its_turn:
            self._retire(number, descent)

    def _retire(self, number: int, descent: Descent) -> None:
        state, course = self.state, descent.course
        del self.descents[number]
        if not self.is_steady:
            if number == state.owner:
                state.best = None
            if self._offer(descent.estimate(), number):
                state.is_best_unfinished = not descent.engine.done
        has_gained = course.best.beats(course.start)
        has_stalled = descent.engine.done and not descent.engine.state.run.status.success
        is_unfinished = (
            course.is_interrupted or descent.has_outlived_its_space() or (has_stalled and has_gained)
        )
        if number == state.owner and self.is_steady:
            state.idle_encores = 0 if has_gained else state.idle_encores + 1
            if is_unfinished and state.idle_encores <= MOST_IDLE_ENCORES:
                state.explorer.encores.append(course.best.values)

    def _is_protected(self) -> bool:
        leader = next(iter(self.descents.values()), None)
        return (
            leader is not None
            and leader.course.has_preempted
            and leader.course.iterations < PROTECTED_ITERATIONS
        )

    def _descent_of(self, errand: Errand) -> Descent | None:
        return None if errand.descent is None else self.descents.get(errand.descent)

    def _release(self, errand: Errand) -> None:
        descent = self._descent_of(errand)
        if descent is not None and descent.engine.is_out(errand.ticket):
            descent.engine.cancel(errand.ticket)

    def _whole(self, values: Vector) -> Vector:
        return self.state.space.filled(values, self.state.explorer.defaults)

    def _admits(self, values: Vector) -> bool:
        return self.options.admits is None or self.options.admits(values)

    def _rng(self) -> np.random.Generator:
        self.state.draws += 1
        return np.random.default_rng([self.state.seed, self.state.draws])
