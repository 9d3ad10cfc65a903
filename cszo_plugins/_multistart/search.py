"""The search as a host sees it: ask, tell and recommend."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from .._common.arrays import Vector
from .._derivatives.oracle import DerivativeMode
from .._derivatives.seeds import FIRST_SEED, fresh_seed
from .._evaluation.answers import blames_complex_point
from . import schedule, unreplayed
from .active_runs import ActiveRuns
from .allocation import Allocation
from .design import design_fraction
from .explorer import Explorer
from .messages import HostLimits, Outcome, PendingEvaluation, Proposal, Sample, Source, sample_of
from .options import Options
from .snapshots import restored_search, search_snapshot
from .space import Space
from .starts import Starts
from .state import SearchState
from .tabulation import tabulate


class Search:
    """Proposes a call whenever it is asked, and learns from any call that it is told of.

    Given the same asks and tells in the same order, it makes the same proposals.
    """

    def __init__(self, options: Options, space: Space, start: Vector, seed: int) -> None:
        self._runs = ActiveRuns(options, SearchState(seed, space, Starts(start)))

    design_fraction = staticmethod(design_fraction)

    @property
    def _state(self) -> SearchState:
        return self._runs.state

    @property
    def findings(self) -> tuple[int, bool]:
        """How the objective can be called, and whether it is noisy. A change is worth a snapshot."""
        return int(self._state.mode), self._state.is_noisy

    def describe(self, space: Space) -> None:
        """Take new ranges, or further parameters after the known ones."""
        self._state.space = space

    def ask(
        self,
        key: int,
        *,
        can_step: bool,
        calls_left: int | None = None,
        model_results: list[Vector] | None = None,
    ) -> Proposal:
        """Propose a call, which is a complex step only if the host `can_step`.

        A replay passes the `model_results` of the proposal that it repeats, and then no model is fitted.
        """
        for evaluation in self._state.pending.expire():
            self._release(evaluation)
        explorer = Explorer(self._runs.options, self._state, model_results)
        evaluation, proposal = Allocation(self._runs, explorer, HostLimits(can_step, calls_left)).choose()
        proposal = self._seeded(proposal)
        self._state.pending.add(key, replace(evaluation, seed=proposal.seed))
        self._state.asks += 1
        return replace(proposal, model_results=explorer.results) if explorer.results else proposal

    def _ask_beside(self, other: int, key: int) -> Proposal | None:
        """Propose another call of the local run's round that the call `other` is of, if there is one."""
        number = self._state.pending.evaluations[other].run
        if number is None or (choice := self._runs.call_in_round(number)) is None:
            return None
        self._state.pending.add(key, choice[0])
        self._state.asks += 1
        return choice[1]

    def _use_mode(self, mode: DerivativeMode) -> None:
        """Take derivatives as the host has found that the objective needs."""
        if mode > self._state.mode:
            self._state.mode = mode
            if self._runs.by_number:
                self._runs.drop_all()
                self._state.best_run = None

    def ask_for_user(self) -> Proposal:
        """Propose values for the parameters that a user's own point leaves open."""
        self._state.asks += 1
        return self._seeded(Proposal(self._state.centre))

    def proposed(self, key: int) -> Proposal:
        """The real values of a call that is out."""
        evaluation = self._state.pending.evaluations.get(key)
        values = self._state.centre if evaluation is None else evaluation.values
        return Proposal(values, seed=evaluation.seed if evaluation else None)

    def cancel(self, key: int) -> None:
        """Forget a call that will not be made."""
        if (evaluation := self._state.pending.evaluations.pop(key, None)) is not None:
            self._release(evaluation)

    def blames_step(self, key: int, error: Exception | None) -> bool:
        """Whether a stepped call's error, or without one its NaN, may be the fault of its complex values."""
        run = self._runs.of(self._state.pending.evaluations.get(key, PendingEvaluation()))
        if run is None or not run.engine.trusts_complex():
            return True
        return error is not None and blames_complex_point(error, run.engine)

    def tell(self, key: int | None, outcome: Outcome) -> None:
        state = self._state
        evaluation = state.pending.close(key)
        sample = self._note(outcome, evaluation)
        evaluation = evaluation or PendingEvaluation(outcome.source)
        if evaluation.run is not None:
            self._runs.tell(evaluation, outcome, sample)
            return
        if evaluation.source is Source.TEST:
            state.take_test_result(evaluation.ticket, sample if evaluation.was_made(outcome) else None)
        if sample is not None:
            self._runs.take_sample(evaluation.source, sample)

    def start_over(self, outcomes: Iterable[Outcome]) -> None:
        """Take these calls as all that is known, but for the oracle."""
        old = self._state
        state = SearchState(
            old.seed, old.space, Starts(np.empty(0)), mode=old.mode, asks=old.asks, draws=old.draws
        )
        self._runs = ActiveRuns(self._runs.options, state)
        for outcome in outcomes:
            self.tell(None, outcome)

    def recommend(self) -> Sample | None:
        """The best call or, under noise and for the paper's algorithms, the best estimate."""
        runs, state = self._runs, self._state
        if runs.trusts_single_calls:
            # One seed says nothing of how the others differ.
            return replace(state.best, error=np.nan) if state.best and runs.options.is_seeded else state.best
        # A fit for this answer must not change the trials to come.
        explorer, estimate = Explorer(runs.options, copy(state)), runs.best_estimate()
        is_runs_own = estimate is not None and schedule.leaves_all_to_run(runs.options, state)
        if is_runs_own or not (runs.options.is_auto and explorer.has_model):
            return estimate or (
                state.best and replace(state.best, error=state.best.error or state.noise.real)
            )
        incumbent = explorer.incumbent()
        if estimate is None or runs.is_warming_up or explorer.displaces(incumbent, estimate):
            return incumbent
        pooled = explorer.revalued(estimate)
        # Under other kinds of noise a run's steps are too wide for the table to take their values.
        is_better = state.noise.kind == "real" and pooled.error < estimate.error
        return pooled if is_better and not schedule.is_noise_faint(state) else estimate

    def snapshot(self) -> dict[str, Any]:
        return search_snapshot(self._runs)

    def restore(self, document: dict[str, Any]) -> bool:
        """Load a snapshot of any revision, and return whether the search goes on bit for bit."""
        self._runs, is_exact = restored_search(document, self._runs.options)
        return is_exact

    def fill_table(self, outcomes: Iterable[Outcome]) -> None:
        """Give the model the calls from before a snapshot, if that is of a format without a table."""
        if not self._state.table.added:
            for outcome in outcomes:
                tabulate(outcome, None, self._state, self._runs.options)

    def skip_ahead(self, outcomes: Sequence[Outcome]) -> None:
        """Go on from the calls that followed a snapshot, where they cannot be replayed."""
        unreplayed.move_to_best(outcomes, self._runs)
        for outcome in outcomes:
            self._note(outcome, None)

    def _seeded(self, proposal: Proposal) -> Proposal:
        """Trials share the first seed until a run turns to averaging, unless they compare discrete values."""
        state = self._state
        if not self._runs.options.is_seeded or proposal.seed is not None:
            return proposal
        is_shared = schedule.leaves_all_to_run(self._runs.options, state) and not state.is_noisy
        return replace(proposal, seed=FIRST_SEED if is_shared else fresh_seed(state.rng()))

    def _note(self, outcome: Outcome, evaluation: PendingEvaluation | None) -> Sample | None:
        state = self._state
        sample = sample_of(outcome, state.space, state.noise.real)
        state.calls += 1
        state.starts.note_call(outcome.values, state.space)
        if sample is not None:
            state.constraint_ranges.note(sample.constraints)
        tabulate(outcome, evaluation, state, self._runs.options)
        return sample

    def _release(self, evaluation: PendingEvaluation) -> None:
        if evaluation.source is Source.TEST:
            self._state.take_test_result(evaluation.ticket, None)
        self._runs.release(evaluation)
