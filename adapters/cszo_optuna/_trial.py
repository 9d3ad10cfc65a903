"""Calling an objective with complex values, while the study sees real ones only."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.trial import Trial

from cszo_plugins.hosts import (
    Answers,
    Proposal,
    checked,
    stored,
)

from ._dependent_ranges import between, is_continuous, value_of
from ._private import set_constraint
from ._real_parts import real_parts
from ._records import write_answers


@dataclass
class PendingTrial:
    """What the sampler holds for a trial under way."""

    proposal: Proposal
    distributions: dict[str, BaseDistribution] = field(default_factory=dict)
    params: dict[str, Any] = field(default_factory=dict)
    dependent: frozenset[str] = frozenset()
    """The floats that `params` gives as a fraction of their range."""
    sign: float = 1.0
    is_first: bool = False
    """Whether nothing is known yet, and so the trial should be the best guess."""
    error: Exception | None = None
    """To be raised inside the objective, where it fails the trial instead of leaving it running."""

    def record(self) -> dict[str, Any]:
        """What a pickle holds."""
        return {
            "proposal": self.proposal.record(),
            "distributions": self.distributions,
            "params": self.params,
            "dependent": self.dependent,
            "sign": self.sign,
            "is_first": self.is_first,
            "error": self.error,
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "PendingTrial":
        return replace(cls(**record), proposal=Proposal.from_record(record["proposal"]))


class SteppedTrial(Trial):
    """A trial whose continuous parameters may carry a complex step. All its state is the real trial's."""

    def __init__(self, trial: Trial, pending: PendingTrial | None) -> None:
        self.real_trial = trial
        self._pending = pending if pending is not None and pending.proposal.stepped is not None else None
        self._positions = (
            {} if self._pending is None else {n: i for i, n in enumerate(self._pending.distributions)}
        )
        self._is_needed = pending is not None and pending.proposal.is_needed
        self._held_constraints: dict[str, Any] = {}
        self._set_constraints: dict[str, float] = {}
        self._stepped_params: dict[str, Any] = {}
        self._reported: set[int] = set()

    def __getattr__(self, name: str) -> Any:
        if name == "real_trial":
            raise AttributeError(name)
        return getattr(self.real_trial, name)

    def __getstate__(self) -> dict[str, Any]:
        return {
            "version": stored.VERSION,
            "trial": self.real_trial,
            "pending": self._pending and self._pending.record(),
            "is_needed": self._is_needed,
            "held_constraints": self._held_constraints,
            "set_constraints": self._set_constraints,
            "stepped_params": self._stepped_params,
            "reported": self._reported,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = stored.present(state, "trial")
        SteppedTrial.__init__(
            self, state["trial"], state["pending"] and PendingTrial.from_record(state["pending"])
        )
        self._is_needed, self._reported = state["is_needed"], state["reported"]
        self._held_constraints, self._set_constraints = state["held_constraints"], state["set_constraints"]
        self._stepped_params = state["stepped_params"]

    @property
    def is_stepped(self) -> bool:
        return self._pending is not None

    @property
    def params(self) -> dict[str, Any]:
        params = {name: self._with_step(name, value) for name, value in self.real_trial.params.items()}
        return params | self._stepped_params

    @property
    def constraints(self) -> dict[str, float]:
        known = getattr(self.real_trial, "constraints", self._set_constraints)
        return known | real_parts(self._held_constraints)

    def suggest_float(
        self, name: str, low: float, high: float, *, step: float | None = None, log: bool = False
    ) -> Any:
        value = self.real_trial.suggest_float(name, real_parts(low), real_parts(high), step=step, log=log)
        pending = self._pending
        if pending is None or name not in pending.dependent or not self._is_as_proposed(name, value):
            return self._with_step(name, value)
        fraction = pending.proposal.argument(self._positions[name])
        return self._stepped_params.setdefault(name, between(low, high, fraction, log=log))

    def report(self, value: Any, step: int) -> None:
        # The objective is called again if it could not take the step.
        if self._pending is not None or step not in self._reported:
            self.real_trial.report(real_parts(value), step)
        if self._pending is not None:
            self._reported.add(step)

    def should_prune(self) -> bool:
        return not self._is_needed and self.real_trial.should_prune()

    def set_user_attr(self, key: str, value: Any) -> None:
        self.real_trial.set_user_attr(key, real_parts(value))

    def set_constraint(self, key: str, value: Any) -> None:
        if self._pending is None:
            self._set_real_constraint(key, real_parts(value))
        else:
            self._held_constraints.setdefault(key, checked.one_number(value))

    def finish_step(self, answers: Answers) -> float:
        """Store what the stepped call gave, and return the real value, or NaN if that is not shown."""
        assert self._pending is not None
        pending, names = self._pending, sorted(self._held_constraints)
        answers = replace(answers, values=[checked.one_number(value) for value in answers.values])
        if names and answers.error is None:
            answers.constraints = [[self._held_constraints[name] for name in names]]
        write_answers(self.real_trial, answers, self._step())
        minimised = replace(
            answers, values=[value if pending.sign > 0 else -value for value in answers.values]
        )
        outcome = pending.proposal.outcome(pending.proposal.values, minimised)
        # What is known of the proposed point says nothing of another.
        is_elsewhere = pending.proposal.known is not None and not all(
            self._is_as_proposed(*item) for item in self.real_trial.params.items()
        )
        self._pending, self._held_constraints, self._stepped_params = None, {}, {}
        if answers.error is not None or is_elsewhere or np.isnan([outcome.value, *outcome.constraints]).any():
            return math.nan
        for name, value in zip(names, outcome.constraints.tolist(), strict=True):
            self._set_real_constraint(name, value)
        return pending.sign * outcome.value

    def _step(self) -> np.ndarray:
        floats = sorted(item for item in self.real_trial.params.items() if isinstance(item[1], float))
        stepped = (self._stepped_params.get(name, self._with_step(name, value)) for name, value in floats)
        return np.array([complex(value) for value in stepped]) - [value for _, value in floats]

    def _set_real_constraint(self, name: str, value: float) -> None:
        set_constraint(self.real_trial, self._set_constraints, name, value)
        self._set_constraints.setdefault(name, value)

    def _is_as_proposed(self, name: str, value: Any) -> bool:
        """A range may have changed, or a sampler around ours may have chosen the value."""
        assert self._pending is not None
        if name not in self._pending.params:
            return False
        proposed = self._pending.params[name]
        if name in self._pending.dependent:
            distribution = self.real_trial.distributions[name]
            return is_continuous(distribution) and value == value_of(proposed, distribution)
        return proposed is value or bool(proposed == value)

    def _with_step(self, name: str, value: Any) -> Any:
        pending = self._pending
        if pending is None or name in pending.dependent or pending.params.get(name) != value:
            return value
        distribution = pending.distributions[name]
        if not is_continuous(distribution) or distribution.single():
            return value
        return pending.proposal.argument(self._positions[name])


def real_result(result: Any) -> Any:
    """Leave whatever is no single number for Optuna to judge."""
    return checked.real_number(result) if np.iscomplexobj(result) and np.size(result) == 1 else result
