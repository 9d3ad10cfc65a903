"""Samplers and optimizers run through Optuna and Nevergrad, as `solve(objective, problem, trials, seed)`.

The problem's start is the centre of its box, and every one of them is told of it.
"""

from functools import partial

import numpy as np


def _optuna_study(sampler, objective, problem, trials, wrap=lambda objective: objective):
    import optuna

    names = [f"x{i}" for i in range(problem.n)]

    def trial_objective(trial):
        return objective(np.array(list(map(trial.suggest_float, names, *problem.bounds))))

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=sampler)
    study.enqueue_trial(dict(zip(names, problem.x0.tolist(), strict=True)))
    study.optimize(wrap(trial_objective), n_trials=trials)


def optuna_peer(sampler_name, objective, problem, trials, seed, **options):
    import optuna

    _optuna_study(getattr(optuna.samplers, sampler_name)(seed=seed, **options), objective, problem, trials)


def optuna_ours(objective, problem, trials, seed, *, wrapped):
    from cszo_optuna import CSZOSampler

    sampler = CSZOSampler(seed=seed)
    _optuna_study(sampler, objective, problem, trials, *([sampler.wrap] if wrapped else []))


def nevergrad_peer(optimizer_name, objective, problem, trials, seed):
    import nevergrad as ng

    space = ng.p.Array(init=problem.x0.copy(), lower=problem.bounds[0].copy(), upper=problem.bounds[1].copy())
    space.random_state.seed(seed)
    ng.optimizers.registry[optimizer_name](space, budget=trials).minimize(objective)


def nevergrad_ours(objective, problem, trials, seed):
    import cszo_nevergrad  # noqa: F401 (registers the optimizer)

    nevergrad_peer("CSZO", objective, problem, trials, seed)


SOLVERS = {
    "TPE": partial(optuna_peer, "TPESampler"),
    "CmaEs": partial(optuna_peer, "CmaEsSampler"),
    "GP": partial(optuna_peer, "GPSampler", deterministic_objective=True),
    "CSZOSampler, wrapped": partial(optuna_ours, wrapped=True),
    "CSZOSampler, unwrapped": partial(optuna_ours, wrapped=False),
    "NGOpt": partial(nevergrad_peer, "NGOpt"),
    "CMA": partial(nevergrad_peer, "CMA"),
    "CSZO": nevergrad_ours,
}
