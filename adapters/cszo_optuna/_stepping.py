"""Calling an objective with complex values, while the study sees real ones only."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.trial import Trial

from cszo_plugins._common.validation import one_number
from cszo_plugins._evaluation.answers import Answers
from cszo_plugins._multistart import Proposal, real_number, stepped_outcome

from ._records import write_answers
from ._shares import between, is_continuous, value_of


@dataclass
class Flight:
    """What the sampler holds for a trial under way."""

    proposal: Proposal
    distributions: dict[str, BaseDistribution] = field(default_factory=dict)
    params: dict[str, Any] = field(default_factory=dict)
    dependent: frozenset[str] = frozenset()
    """The floats that `params` gives as a share of their range."""
    sign: float = 1.0
    is_first: bool = False
    """Whether nothing is known yet, and so the trial should be the best guess."""
    error: Exception | None = None
    """To be raised inside the objective, where it fails the trial instead of leaving it running."""


class SteppedTrial(Trial):
    """A trial whose continuous parameters may carry a complex step. All its state is the real trial's."""

    def __init__(self, trial: Trial, flight: Flight | None) -> None:
        self.real_trial = trial
        self._flight = flight if flight is not None and flight.proposal.stepped is not None else None
        self._positions = (
            {} if self._flight is None else {n: i for i, n in enumerate(self._flight.distributions)}
        )
        self._is_needed = flight is not None and flight.proposal.is_needed
        self._held_constraints: dict[str, Any] = {}
        self._stepped_params: dict[str, Any] = {}
        self._reported: set[int] = set()

    def __getattr__(self, name: str) -> Any:
        if name == "real_trial":
            raise AttributeError(name)
        return getattr(self.real_trial, name)

    @property
    def is_stepped(self) -> bool:
        return self._flight is not None

    @property
    def params(self) -> dict[str, Any]:
        params = {name: self._with_step(name, value) for name, value in self.real_trial.params.items()}
        return params | self._stepped_params

    @property
    def constraints(self) -> dict[str, float]:
        return self.real_trial.constraints | _real_parts(self._held_constraints)

    def suggest_float(
        self, name: str, low: float, high: float, *, step: float | None = None, log: bool = False
    ) -> Any:
        value = self.real_trial.suggest_float(name, _real_parts(low), _real_parts(high), step=step, log=log)
        flight = self._flight
        if flight is None or name not in flight.dependent or not self._is_as_proposed(name, value):
            return self._with_step(name, value)
        share = flight.proposal.argument(self._positions[name])
        return self._stepped_params.setdefault(name, between(low, high, share, log=log))

    def report(self, value: Any, step: int) -> None:
        # The objective is called again if it could not take the step.
        if self._flight is not None or step not in self._reported:
            self.real_trial.report(_real_parts(value), step)
        if self._flight is not None:
            self._reported.add(step)

    def should_prune(self) -> bool:
        return not self._is_needed and self.real_trial.should_prune()

    def set_user_attr(self, key: str, value: Any) -> None:
        self.real_trial.set_user_attr(key, _real_parts(value))

    def set_constraint(self, key: str, value: Any) -> None:
        if self._flight is None:
            self.real_trial.set_constraint(key, _real_parts(value))
        else:
            self._held_constraints.setdefault(key, one_number(value))

    def land(self, answers: Answers) -> float:
        """Store what the stepped call gave, and return the real value, or NaN if that is not shown."""
        assert self._flight is not None
        flight, names = self._flight, sorted(self._held_constraints)
        answers = replace(answers, values=[one_number(value) for value in answers.values])
        if names and answers.error is None:
            answers.constraints = [[self._held_constraints[name] for name in names]]
        write_answers(self.study, self._trial_id, answers)
        minimised = replace(
            answers, values=[value if flight.sign > 0 else -value for value in answers.values]
        )
        outcome = stepped_outcome(flight.proposal.values, flight.proposal, minimised)
        # What is known of the proposed point says nothing of another.
        is_elsewhere = flight.proposal.known is not None and not all(
            self._is_as_proposed(*item) for item in self.real_trial.params.items()
        )
        self._flight, self._held_constraints, self._stepped_params = None, {}, {}
        if answers.error is not None or is_elsewhere or np.isnan([outcome.value, *outcome.constraints]).any():
            return math.nan
        for name, value in zip(names, outcome.constraints.tolist(), strict=True):
            self.real_trial.set_constraint(name, value)
        return flight.sign * outcome.value

    def _is_as_proposed(self, name: str, value: Any) -> bool:
        """A range may have changed, or a sampler around ours may have chosen the value."""
        assert self._flight is not None
        if name not in self._flight.params:
            return False
        proposed = self._flight.params[name]
        if name in self._flight.dependent:
            distribution = self.real_trial.distributions[name]
            return is_continuous(distribution) and value == value_of(proposed, distribution)
        return proposed is value or bool(proposed == value)

    def _with_step(self, name: str, value: Any) -> Any:
        flight = self._flight
        if flight is None or name in flight.dependent or flight.params.get(name) != value:
            return value
        distribution = flight.distributions[name]
        if not is_continuous(distribution) or distribution.single():
            return value
        return flight.proposal.argument(self._positions[name])


def real_result(result: Any) -> Any:
    """Leave whatever is no single number for Optuna to judge."""
    return real_number(result) if np.iscomplexobj(result) and np.size(result) == 1 else result


def _real_parts(value: Any) -> Any:
    if isinstance(value, complex | np.complexfloating):
        return complex(value).real
    if isinstance(value, np.ndarray) and value.dtype.kind == "c":
        return np.asarray(value).real.copy()
    if isinstance(value, dict):
        return {key: _real_parts(item) for key, item in value.items()}
    return type(value)(map(_real_parts, value)) if type(value) in (list, tuple) else value
