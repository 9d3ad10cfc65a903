"""Objectives and a runner that the Optuna tests, and the processes that they start, share."""

import json

import numpy as np
import optuna
from optuna.storages.journal import JournalFileBackend
from scipy.optimize import rosen

from cszo_optuna import CSZOSampler

optuna.logging.set_verbosity(optuna.logging.ERROR)


def floats(trial, n=2, low=-2.0, high=2.0):
    return np.array([trial.suggest_float(f"x{i}", low, high) for i in range(n)])


def rosenbrock(trial):
    return rosen(floats(trial))


def bowl(trial, n=3):
    x = floats(trial, n) - np.linspace(0.3, 1.1, n)
    return x @ x + x.sum() ** 2


def mixed(trial):
    """Its floats' best values depend on the integer and on the choice."""
    x, y = floats(trial)
    k, choice = trial.suggest_int("k", 1, 5), trial.suggest_categorical("choice", ["a", "b"])
    shift, price = (-1.0, 0.3) if choice == "a" else (0.5, 0.0)
    return 3 * (y - x * x + shift) ** 2 + (x - k / 4) ** 2 + 0.05 * (k - 5) ** 2 + price


def storage_at(path):
    if str(path).endswith(".db"):
        return optuna.storages.RDBStorage(
            f"sqlite:///{path}", engine_kwargs={"connect_args": {"timeout": 60}}
        )
    return optuna.storages.JournalStorage(JournalFileBackend(str(path)))


def run(objective, trials, *, wrapped=True, study=None, optimize=None, **options):
    """Run trials with a new sampler, on a new study unless one is given."""
    study = study or optuna.create_study()
    study.sampler = sampler = CSZOSampler(**{"seed": 0} | options)
    study.optimize(sampler.wrap(objective) if wrapped else objective, trials, **optimize or {})
    return study


def copy_of(study, edit=lambda attributes: None):
    """The study in memory, with each trial's system attributes passed through JSON and then edited."""
    copy = optuna.create_study(study_name=study.study_name, direction=study.direction)
    for trial in study.trials:
        trial.system_attrs = json.loads(json.dumps(trial.system_attrs, allow_nan=False))
        edit(trial.system_attrs)
        copy.add_trial(trial)
    return copy


def true_value(objective, trial):
    return objective(optuna.trial.FixedTrial(trial.params))


def states(study):
    return {trial.state.name for trial in study.trials}
