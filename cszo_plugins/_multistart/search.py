"""Whether a descent or a scout gets the next call, and which point is the best."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._common.arrays import Vector
from .._evaluation.answers import blames_complex_point
from .._storage import decode, encode, restore, snapshot
from .descent import Descent
from .explorer import Explorer
from .messages import Errand, Outcome, Proposal, Sample, Source, sample_of
from .options import Options
from .roster import Offer, Roster
from .space import Space
from .state import State

# Before a descent from a new best point, its neighbours may take this many calls per continuous parameter.
SCOUTS_PER_VARIABLE = 5
# A descent on a plateau gets one call in this many. It may yet be on a staircase, which it can go down.
PLATEAU_TURN = 3

Choice = tuple[Errand, Proposal]


class Search:
    """Proposes a call whenever it is asked, and learns from any call that it is told of.

    Given the same asks and tells in the same order, it makes the same proposals.
    """

    def __init__(self, options: Options, space: Space, start: Vector, seed: int) -> None:
        self._roster = Roster(options, State(seed, space, Explorer(start)))

    @property
    def state(self) -> State:
        return self._roster.state

    def ask(self, key: int, *, can_step: bool, calls_left: int | None = None) -> Proposal:
        """Propose a call, which is a complex step only if the host `can_step`."""
        for errand in self.state.pending.expire():
            self._roster.release(errand)
        errand, proposal = self._choose(Offer(can_step, calls_left))
        self.state.pending.add(key, errand)
        self.state.asks += 1
        return proposal

    def ask_for_user(self) -> Proposal:
        """Propose values for the parameters that a user's own point leaves open."""
        self.state.asks += 1
        return Proposal(self._defaults())

    def proposed(self, key: int) -> Proposal:
        """The real values of a call that is out."""
        errand = self.state.pending.errands.get(key)
        return Proposal(self._defaults() if errand is None else errand.values)

    def cancel(self, key: int) -> None:
        """Forget a call that will not be made."""
        if (errand := self.state.pending.errands.pop(key, None)) is not None:
            self._roster.release(errand)

    def blames_step(self, key: int, error: Exception | None) -> bool:
        """Whether a stepped call's error, or without one its NaN, may be the fault of its complex values."""
        descent = self._roster.of(self.state.pending.errands.get(key, Errand()))
        if descent is None or not descent.engine.trusts_complex():
            return True
        return error is not None and blames_complex_point(error, descent.engine)

    def tell(self, key: int | None, outcome: Outcome) -> None:
        state = self.state
        errand = state.pending.close(key)
        sample = sample_of(outcome, state.space, state.noise.real)
        state.explorer.note_call(outcome.values, state.space)
        if sample is not None:
            state.margins.note(sample.constraints)
        if errand.descent is not None:
            self._roster.tell(errand, outcome, sample)
        elif sample is not None:
            self._take_scout(errand.source, sample)

    def start_over(self, outcomes: Iterable[Outcome]) -> None:
        """Forget every point, but not the oracle, and go on from the best of these calls."""
        old = self.state
        state = State(
            old.seed, old.space, Explorer(np.empty(0)), rung=old.rung, asks=old.asks, draws=old.draws
        )
        self._roster = Roster(self._roster.options, state)
        ranked = [(sample.rank, call) for call in outcomes if (sample := sample_of(call, old.space, 0.0))]
        if ranked:
            self.tell(None, min(ranked, key=lambda entry: entry[0])[1])

    def recommend(self) -> Sample | None:
        """The best call or, under noise and for the paper's algorithms, the best estimate."""
        state, descents = self.state, self._roster.descents
        if self._roster.is_steady:
            return state.best
        estimates = [descent.estimate() for descent in descents.values()]
        if state.best is not None and state.owner not in descents:
            estimates.append(state.best)
        return min(estimates, key=lambda sample: sample.rank, default=None)

    def snapshot(self) -> dict[str, Any]:
        descents = self._roster.descents
        courses = {number: descent.course for number, descent in descents.items()}
        return {
            "search": encode((self.state, courses)),
            "engines": [snapshot(descent.engine) for descent in descents.values()],
        }

    def restore(self, document: dict[str, Any]) -> None:
        options = self._roster.options
        state, courses = decode(document["search"])
        descents = {n: Descent(course, course.engine(options), options) for n, course in courses.items()}
        for descent, progress in zip(descents.values(), document["engines"], strict=True):
            restore(descent.engine, progress)
        self._roster = Roster(options, state, descents)

    def _choose(self, offer: Offer) -> Choice:
        state, roster = self.state, self._roster
        choice = (
            self._urgent_scout() or self._attend_to_best(offer) or self._off_plateau() or roster.next_call()
        )
        if choice is None and state.owner not in roster.descents:
            choice = self._neighbour()
        return choice or self._next_descent(offer) or self._restart()

    def _off_plateau(self) -> Choice | None:
        """While every call so far has given the same result, look elsewhere."""
        state, leader = self.state, self._roster.leader
        is_stuck = leader is not None and leader.is_on_plateau and len(state.explorer.levels) <= 1
        return self._restart() if is_stuck and self._roster.is_steady and state.asks % PLATEAU_TURN else None

    def _restart(self) -> Choice:
        state = self.state
        values = state.explorer.restart(
            state.best, state.space, self._roster.options.is_admitted, state.rng()
        )
        return self._scout(Source.RESTART, values)

    def _urgent_scout(self) -> Choice | None:
        state, explorer = self.state, self.state.explorer
        if state.best is None and not state.asks:
            return self._scout(Source.USER, self._defaults())
        if explorer.landings:
            return self._scout(Source.LANDING, state.space.nearest(state.whole(explorer.landings.pop())))
        if explorer.encores:
            source, values = explorer.encores.pop()
            return self._scout(source, state.space.nearest(state.whole(values)))
        return None

    def _attend_to_best(self, offer: Offer) -> Choice | None:
        """Give a best point that came from no descent one of its own, after a look at its neighbours."""
        state = self.state
        if state.best is None or state.owner is not None or self._roster.is_protected:
            return None
        count = state.best.space.movable(state.best.values, discrete=False).size
        if state.scouts_in_a_row < SCOUTS_PER_VARIABLE * (count + 1) and (choice := self._neighbour()):
            state.scouts_in_a_row += 1
            return choice
        if count:
            self._roster.begin(state.source, state.best, offer, leads=True)
        return None

    def _next_descent(self, offer: Offer) -> Choice | None:
        state, roster = self.state, self._roster
        while not roster.is_full and (candidate := state.explorer.next_candidate()):
            roster.begin(*candidate, offer, leads=False)
            if choice := roster.next_call():
                return choice
        if state.best is not None and state.is_best_unfinished:
            state.is_best_unfinished = False
            roster.begin(Source.ENCORE, state.best, offer, leads=True)
        return roster.next_call()

    def _neighbour(self) -> Choice | None:
        state = self.state
        if state.best is None:
            return None
        values = state.explorer.next_neighbour(
            state.best, state.space, self._roster.options.is_admitted, state.rng
        )
        return None if values is None else self._scout(Source.NEIGHBOUR, values)

    def _defaults(self) -> Vector:
        space = self.state.space
        return space.nearest(space.padded(self.state.explorer.defaults))

    def _scout(self, source: Source, values: Vector) -> Choice:
        values = self._roster.options.projected(self.state.space, values)
        return Errand(source, values=values), Proposal(values, is_random=source is Source.RESTART)

    def _take_scout(self, source: Source, sample: Sample) -> None:
        state = self.state
        if source is Source.LANDING:
            # It finishes a descent, and needs no other.
            state.offer(sample, 0)
            if not sample.violation:
                state.explorer.landings.clear()
            return
        # Under noise only a user's point, by a clear lead, displaces an estimate.
        may_lead = self._roster.is_steady or state.best is None
        if (may_lead or (source is Source.USER and sample.beats(self.recommend()))) and state.offer(
            sample, None
        ):
            state.source = source
        state.explorer.add_candidate(source, sample)
