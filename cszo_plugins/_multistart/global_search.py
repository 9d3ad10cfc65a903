"""The hosts' search as an algorithm, so that an engine can give it a budget, workers and checkpoints."""

from dataclasses import dataclass

import numpy as np

from .._auto import Auto
from .._common.arrays import Outputs
from .._common.saved import saved
from .._contract.algorithm import Claim, Context, Estimate, EvaluatedPoint, Progress
from .._contract.record import Learnt, SearchRecord
from .._contract.status import Status
from .._derivatives import Calls, Round
from .._problem.settings import Settings
from .._verify import final_check_calls, fresh_calls_to_keep
from .search_rounds import SearchCalls, SearchRounds

# The default budget. With it, most standard functions with several minima are solved.
CALLS_PER_VARIABLE = 200
# The last run gets this many calls for each variable and two more, but at most this share of the budget.
LAST_RUN_CALLS = 15
LAST_RUN_SHARE = 1 / 3


@saved("global-search")
@dataclass(frozen=True, kw_only=True)
class GlobalSearch(Auto):
    """Search a box for the lowest of several minima, as the plugins for Optuna and Nevergrad do.

    It spends most of the budget on that, and the rest on a run of `Auto` from the best point found.
    A success says that this point is a local minimum, never that it is the global one.
    """

    _caveat = "x is the best point that the search found; the box may hold a lower minimum."

    def _validate(self, settings: Settings) -> None:
        limits = np.full((2, settings.n), np.inf) if settings.bounds is None else np.array(settings.bounds)
        if (unbounded := np.flatnonzero(~np.isfinite(limits).all(axis=0))).size:
            raise ValueError(
                f"x[{unbounded[0]}] lacks a bound, but GlobalSearch needs a box to search; give every "
                "variable a finite lower and upper bound, or use Auto() for a local minimum."
            )

    def _default_budget(self, settings: Settings) -> int:
        return CALLS_PER_VARIABLE * (settings.n + 1)

    def _start(self, site: EvaluatedPoint, context: Context) -> Progress:
        return GlobalProgress(SearchRounds.begin(site, context))

    def _learnt(self, progress: Progress) -> Learnt:
        assert isinstance(progress, GlobalProgress)
        if progress.last_run is not None:
            return super()._learnt(progress.last_run)
        rounds = progress.rounds
        assert rounds is not None
        return SearchRecord(
            x=rounds.best.x, outputs=rounds.best.outputs, bands=rounds.bands, search=rounds.text
        )

    def _start_warm(self, learnt: Learnt, iterations: int, context: Context) -> Progress:
        if not isinstance(learnt, SearchRecord):
            last_run = super()._start_warm(learnt, iterations, context)
            return GlobalProgress(None, iterations, last_run.claim, last_run)
        rounds = SearchRounds(EvaluatedPoint(learnt.x, learnt.outputs), learnt.bands, learnt.search)
        rounds.forget_open_rounds(context)
        return GlobalProgress(rounds, iterations)


@saved("global-progress")
@dataclass(slots=True)
class GlobalProgress(Progress):
    """First the search, in which each round counts as an iteration, and then the last run."""

    rounds: SearchRounds | None
    iterations: int = 0
    claim: Claim | None = None
    last_run: Progress | None = None
    searched: int = 0
    """The iterations before the last run."""

    def has_spare_round(self, context: Context) -> bool:
        return self.rounds is not None and self._calls_to_search(context) > 0

    def next_round(self, context: Context) -> Round:
        if self.last_run is not None:
            return self.last_run.next_round(context)
        assert self.rounds is not None
        if (calls := self._calls_to_search(context)) > 0:
            return self.rounds.next_round(calls, context)
        # The best point's value may have come from a complex step, or from the model.
        return Calls(self.rounds.recommend(context).x[None])

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        if self.last_run is not None:
            self.last_run.receive(round, outputs, context)
        elif isinstance(round, SearchCalls):
            assert self.rounds is not None
            self.rounds.receive(round, outputs, context)
            self.iterations += 1
        else:
            self._end_search(EvaluatedPoint(round.points(0, 1)[0], outputs[0].real), context)
        self._follow()

    def resume(self, site: EvaluatedPoint | None, context: Context) -> None:
        self.claim = None
        if self.last_run is not None:
            self.last_run.resume(site, context)
        elif self.rounds is not None:
            self.rounds.forget_open_rounds(context)
        self._follow()

    def continue_from(self, site: EvaluatedPoint, context: Context) -> None:
        if self.last_run is None:
            self.resume(site, context)
        else:
            self.last_run.continue_from(site, context)
            self._follow()

    def estimate(self, context: Context) -> Estimate:
        if self.last_run is not None:
            return self.last_run.estimate(context)
        assert self.rounds is not None
        best = self.rounds.best
        return Estimate(best.x, best.outputs, best.error or None)

    def value(self) -> float:
        if self.last_run is not None:
            return self.last_run.value()
        assert self.rounds is not None
        return float(self.rounds.best.outputs[0])

    def _has_last_run(self, context: Context) -> bool:
        """Where slopes are noisy, a run from a blank model would lose what the search knows."""
        assert self.rounds is not None
        is_noisy = self.rounds.search(context)._state.is_noisy
        has_exact_slopes = context.oracle.is_complex and not context.oracle.has_noisy_slopes
        return not is_noisy or (has_exact_slopes and not context.algorithm._takes_seeds)

    def _calls_to_search(self, context: Context) -> int:
        settings = context.settings
        if self._has_last_run(context):
            kept = int(min(LAST_RUN_CALLS * (settings.n + 2), LAST_RUN_SHARE * settings.budget))
        else:
            kept = final_check_calls(context.oracle) + fresh_calls_to_keep(settings.budget) + 2
        return context.calls_left - kept

    def _end_search(self, site: EvaluatedPoint, context: Context) -> None:
        if not self._has_last_run(context):
            self.claim = Claim(Status.BUDGET_SPENT)
        elif not np.isfinite(site.outputs).all():
            self.claim = Claim(Status.STALLED, "The objective is no longer finite at the best point.")
        else:
            self.last_run, self.rounds, self.searched = (
                Auto(seeded=context.algorithm._takes_seeds)._start(site, context),
                None,
                self.iterations,
            )

    def _follow(self) -> None:
        if self.last_run is not None:
            self.iterations, self.claim = self.searched + self.last_run.iterations, self.last_run.claim
