"""One process's copy of a study's search, kept in step with the chain of records."""

import math
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from cszo_plugins.hosts import (
    Options,
    Outcome,
    Proposal,
    Search,
    Vector,
)

from ._parameters import Parameters
from ._private import constraint_values, is_enqueued
from ._records import FIXED, Record, has_own_record, model_results_of, read_answers

# A trial that is still unfinished after this many later ones is no longer looked at.
LONGEST_WAIT = 1000
# Machines round differently, so a replay may differ from its record by this fraction.
SAME_FINGERPRINT = 1e-6
# A pruned trial's reports are compared with those of this many complete ones.
RECENT_TRIALS = 6


class Replica:
    def __init__(self, options: Options, sign: float, seed: int) -> None:
        self.parameters = Parameters()
        self.search = Search(options, self.parameters.space, np.empty(0), seed)
        self._sign = sign
        self._seen = 0
        self._untold: list[int] = []
        self._recent: list[int] = []

    def finished(self, trials: list[FrozenTrial]) -> list[int]:
        """The trials whose results have yet to be taken in."""
        waiting = [*self._untold, *range(self._seen, len(trials))]
        return [number for number in waiting if trials[number].state.is_finished()]

    def take_in(self, trials: list[FrozenTrial], numbers: list[int]) -> None:
        self._mark_told(numbers)
        for number in numbers:
            self._meet(trials[number], trials)
            self.search.tell(number, self._outcome(trials[number], trials))

    def skip_ahead(self, trials: list[FrozenTrial], last: int) -> None:
        """Take in the trials up to this number by their values alone, as they cannot be replayed."""
        told = (t for t in trials[: self._seen] if t.state.is_finished() and t.number not in self._untold)
        self.search.fill_table(self._outcome(trial, trials) for trial in told)
        numbers = [number for number in self.finished(trials) if number <= last]
        self._mark_told(numbers)
        unused: list[int] = []
        for number in numbers:
            unused = [number] if self._meet(trials[number], trials) else [*unused, number]
        outcomes = [self._outcome(trials[number], trials) for number in unused]
        for number in numbers:
            self.search.cancel(number)
        self.search.skip_ahead(outcomes)

    def ask(self, number: int, asked: str, model_results: list[Vector] | None = None) -> Proposal:
        if asked == "nothing":
            return self.search.ask_for_user()
        return self.search.ask(number, can_step=asked == "complex", model_results=model_results)

    def replay(self, trials: list[FrozenTrial], number: int, record: Record) -> None:
        self.take_in(trials, record.told)
        proposal = self.ask(number, record.asked, model_results_of(record))
        if not np.allclose(fingerprint(proposal), record.fingerprint, rtol=SAME_FINGERPRINT, atol=0.0):
            raise ValueError(f"The replay of trial {number} proposes another point.")

    def snapshot(self) -> dict[str, Any]:
        parameters = self.parameters
        return {
            "sources": list(parameters.sources.items()),
            "fixed": parameters.fixed,
            "changes": parameters.changes,
            "seen": self._seen,
            "untold": self._untold,
            "recent": self._recent,
            "search": self.search.snapshot(),
        }

    def restore(self, trials: list[FrozenTrial], document: dict[str, Any]) -> bool:
        """Load a snapshot into a new replica, and return whether the records after it can be replayed."""
        described = {
            name: (trials[source].distributions[name], source) for name, source in document["sources"]
        }
        self.parameters.changes = document["changes"]
        self.parameters.describe(described, document["fixed"])
        self._seen, self._untold, self._recent = document["seen"], document["untold"], document["recent"]
        return self.search.restore(document["search"])

    def _mark_told(self, numbers: list[int]) -> None:
        if not numbers:
            return
        seen, told = max(self._seen, max(numbers) + 1), set(numbers)
        waiting = [*self._untold, *range(self._seen, seen)]
        self._untold = [number for number in waiting if number not in told and number >= seen - LONGEST_WAIT]
        self._seen = seen

    def _meet(self, trial: FrozenTrial, trials: list[FrozenTrial]) -> bool:
        """Learn a trial's parameters, and return whether the search started over in other coordinates."""
        parameters, dependent = self.parameters, self.parameters.dependent
        parameters.meet(trial, trial.system_attrs.get(FIXED, []), trials)
        self.search.describe(parameters.space)
        if trial.state is TrialState.COMPLETE:
            self._recent = [*self._recent[1 - RECENT_TRIALS :], trial.number]
        if parameters.dependent == dependent:
            return False
        earlier = [t for t in trials[: trial.number] if t.number not in self._untold]
        self.search.start_over(self._outcome(t, trials) for t in earlier if t.state is TrialState.COMPLETE)
        return True

    def _outcome(self, trial: FrozenTrial, trials: list[FrozenTrial]) -> Outcome:
        proposed = self.search.proposed(trial.number).values if self.parameters.dependent else None
        values, answers = self.parameters.values(trial, proposed), read_answers(trial)
        if answers is not None:
            answers.values = [self._sign * value for value in answers.values]
        if trial.state is TrialState.PRUNED and answers is None:
            return self._pruned(values, trial, trials)
        if trial.state is not TrialState.COMPLETE or trial.value is None:
            return Outcome(values, math.nan, answers=answers)
        constraints = np.array(constraint_values(trial), dtype=float)
        # The first trial is at x0.
        was_proposed = has_own_record(trial) and not is_enqueued(trial) and trial.number > 0
        return Outcome(values, self._sign * trial.value, constraints, answers, was_proposed=was_proposed)

    def _pruned(self, values: Vector, trial: FrozenTrial, trials: list[FrozenTrial]) -> Outcome:
        """A pruned trial's value is only its last report. Yet half of all finite differences get pruned."""
        step = trial.last_step
        peers = [trials[number] for number in self._recent if step in trials[number].intermediate_values]
        if step is None or any(map(constraint_values, peers)):
            return Outcome(values, math.nan, is_guess=True)
        reports = np.array([peer.intermediate_values[step] for peer in peers])
        finals = self._sign * np.array([peer.value for peer in peers], dtype=float)
        return Outcome.pruned(values, trial.intermediate_values[step], reports, finals)


def fingerprint(proposal: Proposal) -> list[float]:
    values = proposal.values if proposal.stepped is None else proposal.stepped
    weights = np.arange(1, values.size + 1)
    return [float(np.nansum(weights * np.abs(part))) for part in (values.real, values.imag)]
