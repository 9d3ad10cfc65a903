"""A tuning task run through Optuna or Nevergrad, as `tune(task, budgets, seed)`.

It gives the answer after each budget: `recommend` where a method has it, and otherwise the best trial.
"""

from functools import partial

import numpy as np


def suggested(task, trial):
    """A trial's values, with 0 for the parameters that do not exist in it."""
    x = []
    for index, (low, high, kind) in enumerate(task.ranges):
        if not task.is_used(index, x):
            x.append(0)
        elif kind == "choice":
            x.append(trial.suggest_categorical(f"x{index}", range(high + 1)))
        elif kind == "int":
            x.append(trial.suggest_int(f"x{index}", low, high))
        else:
            x.append(trial.suggest_float(f"x{index}", low, high, log=kind == "log"))
    return np.array(x) + 0.0


def in_optuna(make_sampler, task, budgets, seed, *, batch=1, wrapped=False):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler, rng, answers = make_sampler(seed=seed), np.random.default_rng(seed), []
    study = optuna.create_study(sampler=sampler)

    def objective(trial):
        x = suggested(task, trial)
        if task.constraint:
            trial.set_constraint("limit", task.constraint(x))
        return task.call(x, rng)

    for done, budget in zip((0, *budgets), budgets, strict=False):
        if batch == 1:
            study.optimize(sampler.wrap(objective) if wrapped else objective, budget - done)
        for first in range(done, budget, batch) if batch > 1 else ():
            trials = [study.ask() for _ in range(min(batch, budget - first))]
            for trial, value in [(trial, objective(trial)) for trial in trials]:
                study.tell(trial, value)
        try:
            best = sampler.recommend(study) if hasattr(sampler, "recommend") else study.best_trial
        except ValueError:
            # No trial has succeeded, or none is feasible.
            best = study.trials[0]
        answers.append(suggested(task, optuna.trial.FixedTrial(best.params)))
    return answers


def in_nevergrad(name, task, budgets, seed, *, batch=1):
    """Each budget has a run of its own, since an optimizer is told of it. The calls are real."""
    import nevergrad as ng

    import cszo_nevergrad  # noqa: F401 (registers the optimizer)

    def parameter(low, high, kind):
        if kind == "choice":
            return ng.p.Choice(range(high + 1))
        scalar = (ng.p.Log if kind == "log" else ng.p.Scalar)(lower=low, upper=high)
        return scalar.set_integer_casting() if kind == "int" else scalar

    def answer(budget):
        space, rng = ng.p.Tuple(*(parameter(*r) for r in task.ranges)), np.random.default_rng(seed)
        space.random_state.seed(seed)
        optimizer = ng.optimizers.registry[name](space, budget, batch)
        for first in range(0, budget, batch):
            for candidate in [optimizer.ask() for _ in range(min(batch, budget - first))]:
                x = np.array(candidate.value, float)
                optimizer.tell(candidate, task.call(x, rng), task.constraint and [task.constraint(x)])
        return np.array(optimizer.recommend().value, float)

    return [answer(budget) for budget in budgets]


def _optunas(name, seed):
    import optuna

    return getattr(optuna.samplers, name)(seed=seed)


def _ours(seed):
    from cszo_optuna import CSZOSampler

    return CSZOSampler(seed=seed)


TUNERS = {
    "CSZOSampler": partial(in_optuna, _ours),
    "CSZOSampler, wrapped": partial(in_optuna, _ours, wrapped=True),
    "TPE": partial(in_optuna, partial(_optunas, "TPESampler")),
    "CmaEs": partial(in_optuna, partial(_optunas, "CmaEsSampler")),
    "GP": partial(in_optuna, partial(_optunas, "GPSampler")),
    "Random": partial(in_optuna, partial(_optunas, "RandomSampler")),
    **{name: partial(in_nevergrad, name) for name in ("CSZO", "CMA", "OnePlusOne", "NGOpt")},
}
