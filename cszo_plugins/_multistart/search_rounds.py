"""A search whose host is an engine: its proposals become rounds, and their outputs its outcomes."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._common.arrays import Outputs, Vector
from .._common.saved import saved
from .._contract.algorithm import Context, EvaluatedPoint
from .._derivatives.seeds import FIRST_SEED, SeededCalls
from .._evaluation.answers import Answers
from .messages import Outcome, Proposal
from .options import Options
from .search import Search
from .space import Dimension, Space

# The search ranks points by their violation first, so an equality holds for it within this share of its size.
EQUALITY_BAND = 1e-6


@saved("search-calls")
@dataclass(slots=True)
class SearchCalls(SeededCalls):
    keys: tuple[int, ...] = ()
    proposals: tuple[dict[str, Any], ...] = ()


@saved("search-rounds")
@dataclass
class SearchRounds:
    best: EvaluatedPoint
    bands: Vector
    """How far each constraint's limits are widened."""
    text: str
    """The search's snapshot. Its runs hold settings, which progress may not, so it is stored as text."""
    if TYPE_CHECKING:
        _search: Search | None = None

    @classmethod
    def begin(cls, site: EvaluatedPoint, context: Context) -> "SearchRounds":
        values = site.outputs[1:]
        lower, upper = context.settings.limits_of(values)
        sizes = np.fmax(np.abs(values - lower), np.abs(lower))
        rounds = cls(site, np.where(lower == upper, EQUALITY_BAND * np.where(sizes, sizes, 1.0), 0.0), "")
        search = rounds._search = _new_search(site.x, int(context.rng.integers(2**32)), context)
        search._use_mode(context.oracle.mode)
        search.ask_for_user()
        search.tell(None, Outcome(site.x, float(site.outputs[0]), rounds._violations(values, context)))
        return rounds

    def search(self, context: Context) -> Search:
        if self._search is None:
            search = _new_search(np.empty(0), 0, context)
            search.restore(json.loads(self.text))
            self._search = search
        return self._search

    def next_round(self, calls_left: int, context: Context) -> SearchCalls:
        """One trial, or all that is left of a local run's round."""
        search, can_step = self.search(context), context.oracle.is_complex
        keys = [search._state.asks]
        proposals = [search.ask(keys[0], can_step=can_step, calls_left=calls_left)]
        while len(keys) < calls_left and (more := search._ask_beside(keys[-1], key := search._state.asks)):
            keys.append(key)
            proposals.append(more)
        points = np.array([each.values if each.stepped is None else each.stepped for each in proposals])
        seeds = tuple(each.seed or FIRST_SEED for each in proposals)
        return SearchCalls(points, 1, seeds, tuple(keys), tuple(map(Proposal.record, proposals)))

    def receive(self, round: SearchCalls, outputs: Outputs, context: Context) -> None:
        search = self.search(context)
        for key, proposal, row in zip(
            round.keys, map(Proposal.from_record, round.proposals), outputs, strict=True
        ):
            violations = self._violations(row[1:], context)
            if proposal.stepped is None:
                outcome = Outcome(proposal.values, float(row[0].real), violations.real)
            else:
                outcome = proposal.outcome(proposal.values, Answers([row[0]], [violations]))
            before = search._state.best
            search.tell(key, outcome)
            if (best := search._state.best) is not before and best is not None:
                self.best = EvaluatedPoint(best.values, np.append(best.value, row[1:].real), error=best.error)
        if search._state.is_noisy and context.algorithm._takes_seeds:
            # The answer is to be judged on fresh seeds.
            context.oracle.set_real_noise(search._state.noise.real)
        if search._state.mode > context.oracle.mode:
            # A local run has found a fault in complex steps, and has warned of it if need be.
            context.oracle.switch_to(search._state.mode)

    def recommend(self, context: Context) -> EvaluatedPoint:
        if (best := self.search(context).recommend()) is not None:
            outputs = np.append(best.value, self.best.outputs[1:])
            self.best = EvaluatedPoint(context.settings.project(best.values), outputs, error=best.error)
        return self.best

    def forget_open_rounds(self, context: Context) -> None:
        search = self.search(context)
        for key in list(search._state.pending.evaluations):
            search.cancel(key)
        search._use_mode(context.oracle.mode)

    def _violations(self, values: Any, context: Context) -> Any:
        """One for each finite limit, and at most 0 where that is met."""
        if not values.size:
            return values
        lower, upper = context.settings.constraint_limits(values.size)
        has_limit = np.isfinite([upper, lower])
        return (np.array([values - upper, lower - values]) - self.bands)[has_limit]

    def _get_text(self) -> str:
        return self._text if self._search is None else json.dumps(self._search.snapshot())

    def _set_text(self, text: str) -> None:
        self._text = text
        self._search = None


# A snapshot takes a while, so it is made only when the progress is stored.
SearchRounds.text = property(SearchRounds._get_text, SearchRounds._set_text)  # type: ignore[assignment]


def _new_search(start: Vector, seed: int, context: Context) -> Search:
    settings = context.settings
    assert settings.bounds is not None
    domain = None if settings.domain_is_box else settings.domain
    options = Options(context.algorithm, settings.oracle, settings.noise, domain)
    return Search(options, Space.of([Dimension(*settings.bounds)]), start, seed)
