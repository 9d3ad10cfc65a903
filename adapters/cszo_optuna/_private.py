"""Every private name of Optuna that the adapter uses, and what differs between Optuna 4 and 5."""

from typing import Any

from optuna.storages import BaseStorage
from optuna.study import Study
from optuna.trial import FrozenTrial, Trial

HAS_NAMED_CONSTRAINTS = hasattr(Trial, "set_constraint")
# Optuna 4 keeps a trial's constraints as one list, under this key of its system attributes.
CONSTRAINT_LIST = "constraints"
ENQUEUED_PARAMS = "fixed_params"


def storage_of(study: Study) -> BaseStorage:
    return study._storage


def trial_id(trial: Trial | FrozenTrial) -> int:
    return trial._trial_id


def is_enqueued(trial: FrozenTrial) -> bool:
    return bool(trial.system_attrs.get(ENQUEUED_PARAMS))


def write(study: Study, trial: Trial | FrozenTrial, key: str, value: Any) -> None:
    """Set a system attribute. Optuna's own samplers make the same call."""
    storage_of(study).set_trial_system_attr(trial_id(trial), key, value)


def all_trials(study: Study) -> list[FrozenTrial]:
    """Not `study.get_trials`, which under Hyperband lists one bracket only."""
    storage = storage_of(study)
    return storage.get_all_trials(storage.get_study_id_from_name(study.study_name), deepcopy=False)


def constraint_values(trial: FrozenTrial) -> list[float]:
    """In the order of their names."""
    if HAS_NAMED_CONSTRAINTS:
        return [value for _, value in sorted(trial.constraints.items())]
    return list(trial.system_attrs.get(CONSTRAINT_LIST) or ())


def set_constraint(trial: Trial, earlier: dict[str, float], name: str, value: float) -> None:
    """Give a trial one more constraint value. Optuna 4 needs the `earlier` ones again."""
    if HAS_NAMED_CONSTRAINTS:
        trial.set_constraint(name, value)
    else:
        values = [float(value) for _, value in sorted(({name: value} | earlier).items())]
        write(trial.study, trial, CONSTRAINT_LIST, values)
