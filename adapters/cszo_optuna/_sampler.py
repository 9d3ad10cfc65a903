import functools
import math
import threading
import warnings
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from optuna import TrialPruned, create_trial
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, Trial, TrialState

from cszo_plugins import Noise, StorageWarning
from cszo_plugins.hosts import (
    Algorithm,
    Answers,
    Options,
    Proposal,
    call_stepped,
    checked,
    stored,
)

from ._chain import Chain, wait_for_turn
from ._dependent_ranges import is_continuous, value_of
from ._parameters import design_value, nearest_value, value_at
from ._private import all_trials, is_enqueued, storage_of, trial_id, write
from ._records import ANSWER, FIXED, RECORD, read_record
from ._trial import PendingTrial, SteppedTrial, real_result

# Trials that were asked for and never told are forgotten, oldest first, beyond this many.
MOST_PENDING = 10_000
# Any other attribute is a subclass's, and is pickled as it is.
SAMPLER_ATTRIBUTES = frozenset(
    {"_options", "_seed", "_x0", "_independent", "_can_step", "_pending", "_lock", "_chains", "_warned"}
)


class CSZOSampler(BaseSampler):
    """A model of all trials explores the ranges, and local runs refine the floats where that pays.

    >>> import optuna
    >>> sampler = CSZOSampler(seed=0)
    >>> study = optuna.create_study(sampler=sampler)
    >>> study.optimize(sampler.wrap(lambda trial: (trial.suggest_float("x", -5, 5) - 2) ** 2), n_trials=20)
    >>> round(study.best_params["x"], 6)
    2.0

    Args:
        seed: makes a serial study repeatable.
        algorithm: `Auto()` if left out, or one of the paper's algorithms.
        x0: the first trial's values, by name. A parameter left out starts in the middle of its range.
        oracle: "auto" falls back to finite differences if complex steps prove wrong, "complex" raises
            instead, and "real" never passes a complex value.
        noise: a `Noise`, or one standard deviation for both parts. Left out, it is measured.
        independent_sampler: chooses the first value of each parameter that `x0` leaves out.
    """

    def __init__(
        self,
        *,
        seed: int | None = None,
        algorithm: Algorithm | None = None,
        x0: Mapping[str, Any] | None = None,
        oracle: str = "auto",
        noise: Noise | float | None = None,
        independent_sampler: BaseSampler | None = None,
    ) -> None:
        if not isinstance(x0, Mapping | None):
            raise TypeError(f'x0 is {x0!r}, but must give values by name; try {{"x": 0.5}}.')
        if not isinstance(independent_sampler, BaseSampler | None):
            raise TypeError(
                f"independent_sampler is {independent_sampler!r}, but must be a sampler; try RandomSampler()."
            )
        self._options = Options(algorithm, oracle, noise)
        self._seed = (
            int(np.random.default_rng().integers(2**53))
            if seed is None
            else checked.whole_number("seed", seed, least=0)
        )
        self._x0 = dict(x0 or {})
        self._independent = independent_sampler
        self._can_step = False
        self._pending: dict[tuple[str, int], PendingTrial] = {}
        self._start_in_this_process()

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return {
                "version": stored.VERSION,
                "options": self._options.arguments,
                "seed": self._seed,
                "x0": self._x0,
                "independent": self._independent,
                "can_step": self._can_step,
                "pending": {key: pending.record() for key, pending in self._pending.items()},
                "others": {
                    name: value for name, value in vars(self).items() if name not in SAMPLER_ATTRIBUTES
                },
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = stored.present(state, "sampler")
        vars(self).update(state["others"])
        self._options, self._seed, self._x0 = Options(**state["options"]), state["seed"], state["x0"]
        self._independent, self._can_step = state["independent"], state["can_step"]
        self._pending = {key: PendingTrial.from_record(record) for key, record in state["pending"].items()}
        self._start_in_this_process()

    def wrap(self, objective: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """Return an objective for `study.optimize` that uses complex steps if they prove safe."""
        if not callable(objective):
            raise TypeError(f"wrap got {objective!r}, but needs the objective, a function of one trial.")
        self._can_step = True
        return functools.partial(self._call, objective)

    def ask(self, study: Study, fixed_distributions: dict[str, BaseDistribution] | None = None) -> Trial:
        """Like `study.ask`, but the trial's floats may be complex. Report its result with `tell`."""
        self._can_step = True
        return self._stepped(study.ask(fixed_distributions))

    def tell(self, trial: Trial, value: Any) -> FrozenTrial:
        """Finish a trial from `ask` with what the objective returned or, if it raised, with the exception."""
        if not isinstance(trial, SteppedTrial):
            raise TypeError(f"tell got {trial!r}, but needs a trial from this sampler's ask; use study.tell.")
        if trial.is_stepped and (not isinstance(value, Exception) or self._blames_step(trial, value)):
            real = trial.finish_step(Answers.told(value))
            value = value if isinstance(value, Exception) else real
        if isinstance(value, Exception):
            state = TrialState.PRUNED if isinstance(value, TrialPruned) else TrialState.FAIL
            return trial.study.tell(trial.real_trial, state=state)
        return trial.study.tell(trial.real_trial, real_result(value))

    def seed_for(self, trial: Any) -> int:
        """Return the seed for a trial's simulation. The sampler must have `algorithm=Auto(seeded=True)`."""
        if not self._options.is_seeded:
            raise ValueError(
                f"seed_for was called on a sampler whose algorithm is {self._options.algorithm!r}, which "
                "chooses no seeds; create it with algorithm=Auto(seeded=True)."
            )
        if not isinstance(trial, Trial):
            # A finished or fixed trial is run again to be judged, so a seed that was fitted to will not do.
            return int(np.random.default_rng().integers(2**31))
        pending = self._pending.get((trial.study.study_name, trial_id(trial)))
        seed = None if pending is None else pending.proposal.seed
        return trial.number if seed is None else seed

    def recommend(self, study: Study) -> FrozenTrial:
        """Return the best point as a trial that is not part of the study.

        Under noise, and for the paper's algorithms, this is an estimate from many trials, whereas
        `study.best_trial` is only the luckiest. `user_attrs["value_error"]` is the value's standard error.
        """
        _refuse_several_objectives(study)
        trials, chain = all_trials(study), Chain(study, self._options, self._seed)
        chain.catch_up(trials)
        self._warn_of_losses(chain)
        replica = chain.replica
        replica.take_in(trials, replica.finished(trials))
        if (best := replica.search.recommend()) is None:
            raise ValueError("No trial of this study has a finite value yet; run some with study.optimize.")
        params, distributions = replica.parameters.point(best.values, trials)
        value = chain.sign * best.value
        return create_trial(
            params=params, distributions=distributions, value=value, user_attrs={"value_error": best.error}
        )

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        if RECORD not in trial.system_attrs:
            # It may have the name and id of a trial of another storage that was never told.
            self._pending.pop((study.study_name, trial_id(trial)), None)
        self._pending_trial(study, trial)
        if self._independent is not None:
            self._independent.before_trial(study, trial)

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return dict(self._pending_trial(study, trial).distributions)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        pending = self._pending_trial(study, trial)
        if pending.error is not None:
            raise pending.error
        if fixed_names := sorted(pending.distributions.keys() - search_space.keys()):
            write(study, trial, FIXED, fixed_names)
        return {
            name: pending.params[name]
            if name in pending.params and pending.distributions.get(name) == distribution
            else self.sample_independent(study, trial, name, distribution)
            for name, distribution in search_space.items()
            # Its range is not known until it is suggested.
            if name not in pending.dependent
        }

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        _refuse_several_objectives(study)
        pending = self._pending.get((study.study_name, trial_id(trial)))
        if pending is not None and param_name in pending.params:
            if param_name in pending.dependent and is_continuous(param_distribution):
                return value_of(pending.params[param_name], param_distribution)
            return nearest_value(param_distribution, pending.params[param_name])
        is_random = pending is None or pending.proposal.is_random
        if param_name in self._x0 and not is_random:
            return self._start_value(param_name, param_distribution)
        if self._independent is not None:
            return self._independent.sample_independent(study, trial, param_name, param_distribution)
        if is_random or isinstance(param_distribution, CategoricalDistribution):
            return design_value(self._seed, trial, param_name, param_distribution)
        return value_at(param_distribution, 0.5)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        with self._lock:
            pending = self._pending.pop((study.study_name, trial_id(trial)), None)
        if pending is not None and state is TrialState.COMPLETE:
            if pending.proposal.stepped is not None and ANSWER not in trial.system_attrs:
                self._can_step = False
            if pending.is_first and (unused := sorted(self._x0.keys() - trial.params.keys())):
                message = f"x0 names {unused}, but the first trial had {sorted(trial.params)}; misspelt?"
                warnings.warn(message, stacklevel=2)
        if self._independent is not None:
            self._independent.after_trial(study, trial, state, values)

    def reseed_rng(self) -> None:
        """Optuna calls this before every trial of a thread, and the search must not notice."""
        if self._independent is not None:
            self._independent.reseed_rng()

    def _start_in_this_process(self) -> None:
        self._lock = threading.RLock()
        # By storage and study. They hold nothing that the storage cannot give again.
        self._chains: weakref.WeakKeyDictionary[Any, dict[str, Chain]] = weakref.WeakKeyDictionary()
        self._warned: set[str] = set()

    def _warn_of_losses(self, chain: Chain) -> None:
        """Each once, although `recommend` reads the records afresh every time."""
        for message in sorted(chain.notices - self._warned):
            self._warned.add(message)
            warnings.warn(message, StorageWarning, stacklevel=3)

    def _pending_trial(self, study: Study, trial: FrozenTrial) -> PendingTrial:
        key = study.study_name, trial_id(trial)
        if (pending := self._pending.get(key)) is None:
            try:
                pending = self._propose(study, trial)
            except Exception as error:
                pending = PendingTrial(Proposal(np.empty(0)), error=error)
            with self._lock:
                self._pending[key] = pending
                if len(self._pending) > MOST_PENDING:
                    del self._pending[next(iter(self._pending))]
        return pending

    def _propose(self, study: Study, trial: FrozenTrial) -> PendingTrial:
        _refuse_several_objectives(study)
        trials = wait_for_turn(study, trial)
        with self._lock:
            chains = self._chains.setdefault(storage_of(study), {})
            # It goes back only if all goes well, as an interrupted one may not match its records.
            chain = chains.pop(study.study_name, None) or Chain(study, self._options, self._seed)
            chain.catch_up(trials)
            self._warn_of_losses(chain)
            is_first = chain.is_empty
            is_users = bool(is_enqueued(trial) or trial.params or (is_first and self._x0))
            asked = "nothing" if is_users else "complex" if self._can_step else "real"
            if read_record(trials[trial.number]) is None:
                proposal = chain.extend(study, trials, trial, asked)
            else:
                # Another process began the trial, and this one is to run it.
                proposal = chain.replica.search.proposed(trial.number)
            parameters = chain.replica.parameters
            params = {
                n: v
                for n, v in parameters.params(proposal.values).items()
                if not (is_first and n in self._x0)
            }
            chains[study.study_name] = chain
            return PendingTrial(
                proposal, parameters.distributions, params, parameters.dependent, chain.sign, is_first
            )

    def _start_value(self, name: str, distribution: BaseDistribution) -> Any:
        try:
            if (value := nearest_value(distribution, self._x0[name])) != value:
                raise ValueError("It is NaN.")
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"x0[{name!r}] is {self._x0[name]!r}, but must be a value of {distribution}; "
                "change it or leave it out."
            ) from error
        return value

    def _stepped(self, trial: Trial) -> SteppedTrial:
        return SteppedTrial(trial, self._pending.get((trial.study.study_name, trial_id(trial))))

    def _blames_step(self, trial: SteppedTrial, error: Exception | None) -> bool:
        if isinstance(error, TrialPruned):
            return False
        with self._lock:
            chain = self._chains.get(storage_of(trial.study), {}).get(trial.study.study_name)
            return chain is None or chain.replica.search.blames_step(trial.number, error)

    def _call(self, objective: Callable[[Any], Any], trial: Any) -> Any:
        if not isinstance(trial, Trial) or isinstance(trial, SteppedTrial):
            return objective(trial)
        self._can_step = True
        stepped = self._stepped(trial)
        if stepped.is_stepped:
            answers = call_stepped(objective, stepped)
            if answers.error is not None and not self._blames_step(stepped, answers.error):
                raise answers.error
            if answers.error is None and answers.values[0] is None:
                return None
            if not math.isnan(value := stepped.finish_step(answers)):
                return value
            # Where steps are trusted a NaN is the objective's own. Otherwise a real call gives the value.
            is_nan = answers.error is None and np.isnan(answers.values[0]).any()
            if is_nan and not self._blames_step(stepped, None):
                return value
        return real_result(objective(stepped))


def _refuse_several_objectives(study: Study) -> None:
    if len(study.directions) > 1:
        raise ValueError(
            f"The study has {len(study.directions)} objectives, but CSZOSampler optimises one; return a "
            "single number, such as a weighted sum, or use a multi-objective sampler such as NSGAIISampler."
        )
