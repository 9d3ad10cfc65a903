import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import nevergrad as ng
import numpy as np
from nevergrad.optimization import base, utils

from cszo_plugins import Noise
from cszo_plugins.hosts import (
    Algorithm,
    Answers,
    DomainLike,
    Options,
    Outcome,
    Proposal,
    Search,
    Vector,
    call_stepped,
    checked,
    stored,
)

from ._calls import Arguments, SteppingExecutor
from ._layout import Layout
from ._private import untold_jobs

# What Nevergrad puts in place of NaN and inf, also on the way through a chain or a portfolio.
CLIPPED_LOSS = 5e20
# Any other attribute is Nevergrad's or a subclass's, and is pickled as it is.
OWN_ATTRIBUTES = frozenset(
    {"_options", "_begun", "_pending", "_keys", "_unaccepted"}
    | {"_latest", "_has_raised", "_can_step", "_constraints"}
)


@dataclass
class PendingCandidate:
    key: int
    proposal: Proposal
    values: Vector
    """As read before the call, since the objective gets the candidate's own arrays and may edit them."""
    is_stepped: bool = False
    """Whether its complex arguments were handed out."""


class CSZO(base.Optimizer):
    """A model of all calls explores the bounds, and local runs refine the floats where that pays."""

    def __init__(
        self,
        parametrization: Any,
        budget: int | None = None,
        num_workers: int = 1,
        *,
        algorithm: Algorithm | None = None,
        domain: DomainLike = None,
        oracle: str = "auto",
        noise: Noise | float | None = None,
    ) -> None:
        super().__init__(parametrization, budget=budget, num_workers=num_workers)
        self._options = Options(algorithm, oracle, noise, domain)
        # Users seed the parametrization after this, so nothing may draw from it yet.
        self._begun: tuple[Layout, Search] | None = None
        self._pending: dict[str, PendingCandidate] = {}
        self._keys = 0
        self._unaccepted: str | None = None
        self._latest: Any = None
        self._has_raised = False
        self._can_step = False
        self._constraints: Sequence[Callable[[Any], Any]] | None = None

    def ask(self) -> Any:
        self._latest = candidate = super().ask()
        if candidate.uid != self._unaccepted:
            self._release_unaccepted()
        self._unaccepted = None
        return candidate

    def complex_arguments(self, candidate: Any) -> Arguments:
        """Return the `args` and `kwargs` to call the objective with, in a loop of your own.

        They are the candidate's, with a complex step where one is wanted, and with `seed` if the algorithm
        is seeded. Tell whatever the call returns or, if it raises, the exception.
        """
        self._can_step = True
        args, kwargs = self._step(candidate) or (candidate.args, candidate.kwargs)
        return args, kwargs | self._seed_of(candidate)

    def tell(
        self, candidate: Any, loss: Any, constraint_violation: Any = None, penalty_style: Any = None
    ) -> None:
        """As Nevergrad's own, but what a call with `complex_arguments` gave may be complex."""
        if isinstance(candidate, ng.p.MultiobjectiveReference) or (
            isinstance(loss, list | tuple | np.ndarray) and np.size(loss) > 1
        ):
            raise ValueError(
                f"CSZO got the loss {loss!r}, but minimises a single objective; return one number, such as a "
                'weighted sum, or use a multi-objective optimizer such as "DE".'
            )
        if not isinstance(candidate, ng.p.Parameter):
            super().tell(candidate, 0.0)
        pending = self._pending.get(candidate.uid)
        outcome = self._outcome(candidate, pending, loss, constraint_violation)
        real_loss = outcome.value
        if math.isnan(real_loss) and (outcome.answers is not None or isinstance(loss, Exception)):
            # The real loss is unknown, not bad, so Nevergrad's warning would mislead.
            real_loss = np.nextafter(CLIPPED_LOSS, 0.0)
        violation = outcome.constraints if outcome.constraints.size else None
        super().tell(candidate, real_loss, violation, penalty_style)
        self._pending.pop(candidate.uid, None)
        if pending is None and not candidate.satisfies_constraints():
            return
        if pending is not None and pending.proposal.stepped is not None and not pending.is_stepped:
            self._can_step = False
        self._parts()[1].tell(None if pending is None else pending.key, outcome)

    def minimize(
        self,
        objective_function: Callable[..., Any],
        executor: Any = None,
        batch_mode: bool = False,
        verbosity: int = 0,
        constraint_violation: Sequence[Callable[[Any], Any]] | None = None,
        max_time: float | None = None,
    ) -> Any:
        """As Nevergrad's own, with complex steps if the objective and the constraints prove safe for them."""
        if executor is None and self.num_workers > 1:
            message = f"With num_workers={self.num_workers} and no executor, the calls are made one by one."
            warnings.warn(message, ng.errors.InefficientSettingsWarning, stacklevel=2)
        runner = utils.SequentialExecutor() if executor is None else executor
        stepping = self._stepping(runner, lambda: self._latest)
        self._can_step, self._constraints = True, constraint_violation
        try:
            if self._has_raised:
                self._repeat_failed_call(objective_function, runner)
            return super().minimize(objective_function, stepping, batch_mode, verbosity, None, max_time)
        except BaseException:
            self._has_raised = True
            raise
        finally:
            self._constraints = None

    def recommend(self) -> Any:
        """The best point so far or, under noise and for the paper's algorithms, the best estimate."""
        if self._begun is not None:
            layout, search = self._begun
            if (best := search.recommend()) is not None:
                candidate = layout.candidate(best.values)
                candidate.loss = best.value
                if candidate.satisfies_constraints():
                    return candidate
        return super().recommend()

    def __getstate__(self) -> dict[str, Any]:
        return {
            "version": stored.VERSION,
            "options": self._options.arguments,
            "search": self._begun and self._begun[1].snapshot(),
            "pending": {
                uid: (pending.key, pending.proposal.record(), pending.values, pending.is_stepped)
                for uid, pending in self._pending.items()
            },
            "keys": self._keys,
            "unaccepted": self._unaccepted,
            "can_step": self._can_step,
            "has_raised": self._has_raised,
            "others": {name: value for name, value in vars(self).items() if name not in OWN_ATTRIBUTES},
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = stored.present(state, "optimizer")
        self.__dict__.update(state["others"])
        self._options = Options(**state["options"])
        self._pending = {
            uid: PendingCandidate(key, Proposal.from_record(proposal), values, is_stepped)
            for uid, (key, proposal, values, is_stepped) in state["pending"].items()
        }
        self._keys, self._unaccepted = state["keys"], state["unaccepted"]
        self._can_step, self._has_raised = state["can_step"], state["has_raised"]
        # The last two belong to a call of `minimize`.
        self._begun = self._latest = self._constraints = None
        if state["search"] is not None:
            layout = Layout(self.parametrization)
            self._begun = layout, self._new_search(layout, np.empty(0), 0)
            if not self._begun[1].restore(state["search"]) and not state.get("has_warned"):
                stored.warn_of_warm_start("The pickled optimizer")
            # Version 2 kept the latest complex steps beside the search, for the mean of a noisy value.
            calls = state.get("calls", [])
            self._begun[1].fill_table(Outcome(values, value, was_proposed=True) for values, value in calls)

    def _internal_ask_candidate(self) -> Any:
        self._release_unaccepted()
        layout, search = self._parts()
        self._keys += 1
        calls_left = None if self.budget is None else self.budget - self.num_ask
        proposal = search.ask(
            self._keys, can_step=self._can_step and layout.takes_steps, calls_left=calls_left
        )
        candidate = layout.candidate(proposal.values)
        # Reading the value lets a constraint's layer repair it first.
        _ = candidate.value
        self._pending[candidate.uid] = PendingCandidate(self._keys, proposal, layout.read(candidate))
        self._unaccepted = candidate.uid
        return candidate

    def _internal_tell_candidate(self, candidate: Any, loss: float) -> None:
        """`tell` informs the search, since the loss that arrives here is clipped and penalised."""

    def _parts(self) -> tuple[Layout, Search]:
        if self._begun is None:
            layout = Layout(self.parametrization)
            seed = int(self.parametrization.random_state.randint(2**32, dtype=np.uint32))
            self._begun = layout, self._new_search(layout, layout.start(), seed)
        return self._begun

    def _new_search(self, layout: Layout, start: Vector, seed: int) -> Search:
        options = replace(self._options, admits=layout.admits if layout.has_constraints else None)
        return Search(options, layout.space, start, seed)

    def _repeat_failed_call(self, function: Callable[..., Any], executor: Any) -> None:
        """The job that ended the last `minimize` is still first in line, and would raise its error again."""
        self._has_raised, jobs = False, untold_jobs(self)
        if not jobs:
            return
        candidate = jobs[0][0]
        if candidate.loss is None:
            stepping = self._stepping(executor, lambda: candidate)
            jobs[0] = candidate, stepping.submit(function, *candidate.args, **candidate.kwargs)
        elif candidate.uid not in self._pending:
            # It was told, and the search raised the error.
            jobs.popleft()

    def _release_unaccepted(self) -> None:
        """Nevergrad drops a candidate that breaks a cheap constraint or a tabu, and never says so."""
        if self._unaccepted is not None:
            self._parts()[1].cancel(self._pending.pop(self._unaccepted).key)
            self._unaccepted = None

    def _stepping(self, executor: Any, latest: Callable[[], Any]) -> SteppingExecutor:
        return SteppingExecutor(executor, lambda: self._step(latest()), lambda: self._seed_of(latest()))

    def _seed_of(self, candidate: Any) -> dict[str, int]:
        """A suggested candidate has no proposal, and is compared with nothing."""
        if not self._options.is_seeded:
            return {}
        pending = self._pending.get(candidate.uid)
        return {"seed": self.num_ask if pending is None else pending.proposal.seed or 0}

    def _step(self, candidate: Any) -> Arguments | None:
        pending = self._pending.get(candidate.uid)
        if pending is None or pending.proposal.stepped is None:
            return None
        pending.is_stepped = True
        value = self._parts()[0].stepped_value(candidate, pending.proposal)
        return value if isinstance(candidate, ng.p.Instrumentation) else ((value,), {})

    def _outcome(
        self, candidate: Any, pending: PendingCandidate | None, loss: Any, violation: Any
    ) -> Outcome:
        layout, search = self._parts()
        values = layout.read(candidate) if pending is None else pending.values
        if pending is None or not pending.is_stepped:
            if pending is None and candidate.loss is not None and np.iscomplexobj(loss):
                # A complex step told again: its real value is the one already found.
                loss = candidate.loss
            if self._constraints is not None:
                violation = self._violations(candidate.value)
            return _real_outcome(values, loss, violation)
        answers = loss if isinstance(loss, Answers) else Answers.told(loss)
        if self._constraints is not None and answers.error is None:
            value = layout.stepped_value(candidate, pending.proposal)
            limits = call_stepped(self._violations, value)
            answers = (
                limits if limits.error else replace(answers, complaint=answers.complaint or limits.complaint)
            )
            violation = None if limits.error else limits.values[0]
        if answers.error is not None and not search.blames_step(pending.key, answers.error):
            if isinstance(loss, Answers):
                raise answers.error
            return Outcome(values, math.nan)
        if violation is not None and answers.error is None:
            answers = replace(answers, constraints=[violation])
        return pending.proposal.outcome(values, answers)

    def _violations(self, value: Any) -> Any:
        assert self._constraints is not None
        return np.concatenate(
            [np.empty(0), *(checked.numbers("A constraint's value", f(value)) for f in self._constraints)]
        )


def _real_outcome(values: Vector, loss: Any, violation: Any) -> Outcome:
    if isinstance(loss, Exception):
        return Outcome(values, math.nan)
    value = checked.real_number(loss)
    constraints = (
        np.empty(0) if violation is None else checked.numbers("constraint_violation", violation).real
    )
    return Outcome(values, math.nan if value == CLIPPED_LOSS else value, constraints.astype(float))
