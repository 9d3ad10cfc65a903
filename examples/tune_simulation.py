"""Tune a shop's stock levels through a noisy simulation in Optuna, and draw each sampler's regret."""

import argparse
from importlib.util import find_spec

import matplotlib.pyplot as plt
import numpy as np
import optuna
from scipy.stats import gamma

from cszo_optuna import CSZOSampler

DEMAND = np.array([12.0, 35.0, 20.0, 6.0])
SHORTAGE_COST = np.array([4.0, 9.0, 2.0, 14.0])
SHAPE, DAYS = 4, 60


def simulate(levels, rng, days=DAYS):
    """The mean daily cost of filling each shelf to its level. A unit that is left over costs 1."""
    surplus = levels - rng.gamma(SHAPE, DEMAND / SHAPE, (days, DEMAND.size))
    return np.maximum(surplus, -SHORTAGE_COST * surplus).sum(axis=1).mean()


def regret(levels):
    """The cost above that of the best levels, which for this simple shop are quantiles of the demand."""
    best = gamma.ppf(SHORTAGE_COST / (1 + SHORTAGE_COST), SHAPE, scale=DEMAND / SHAPE)
    cost, least = (simulate(x, np.random.default_rng(0), 50_000) for x in (levels, best))
    return cost - least


def levels_of(trial):
    return np.array([trial.suggest_float(f"level {shelf}", 0, 120) for shelf in range(DEMAND.size)])


def tune(sampler, stops, rng):
    """The regret of the sampler's answer after each of these numbers of trials."""
    study, regrets = optuna.create_study(sampler=sampler), []
    for stop in stops:
        study.optimize(lambda trial: simulate(levels_of(trial), rng), stop - len(study.trials))
        # Under noise the best trial is only the luckiest, but it is all that the other samplers offer.
        answer = sampler.recommend(study) if isinstance(sampler, CSZOSampler) else study.best_trial
        regrets.append(regret(levels_of(optuna.trial.FixedTrial(answer.params))))
    return regrets


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", default="tune_simulation.png", help="where to write the figure")
    parser.add_argument("--studies", type=int, default=7, help="for each sampler")
    parser.add_argument("--trials", type=int, default=200)
    arguments = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    samplers = {"CSZOSampler": CSZOSampler, "TPE": optuna.samplers.TPESampler}
    if find_spec("cmaes"):
        samplers["CMA-ES"] = optuna.samplers.CmaEsSampler
    else:
        print("Install cmaes to compare with CMA-ES too.")

    stops = np.geomspace(10, arguments.trials, 10).round().astype(int).tolist()
    figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
    for name, make in samplers.items():
        runs = [tune(make(seed=k), stops, np.random.default_rng(k)) for k in range(arguments.studies)]
        low, middle, high = np.quantile(runs, [0.25, 0.5, 0.75], axis=0)
        axes.loglog(stops, middle, label=name)
        axes.fill_between(stops, low, high, alpha=0.2)
        print(f"{name}: regret {middle[-1]:.2f}")
    axes.set(xlabel="trials", ylabel="regret (median and quartiles)")
    axes.legend()
    figure.savefig(arguments.output, dpi=90)


if __name__ == "__main__":
    main()
