"""Fit a drug's absorption and elimination to blood samples, through SciPy, Optuna and Nevergrad."""

import nevergrad as ng
import numpy as np
import optuna
from scipy.optimize import minimize

import cszo_nevergrad  # noqa: F401  (registers "CSZO")
from cszo_optuna import CSZOSampler
from cszo_scipy import cszo

DOSE = 320.0
HOURS = np.array([0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24])
TRUTH = {"absorption": 1.5, "elimination": 0.08, "volume": 32.0}
RANGES = {"absorption": (0.5, 10.0), "elimination": (0.005, 0.4), "volume": (1.0, 500.0)}
TRIALS = 100


def concentration(absorption, elimination, volume):
    """A one-compartment model after an oral dose."""
    shape = np.exp(-elimination * HOURS) - np.exp(-absorption * HOURS)
    return DOSE / volume * absorption / (absorption - elimination) * shape


SAMPLES = concentration(**TRUTH) * np.random.default_rng(0).lognormal(0, 0.05, HOURS.size)


def misfit(absorption, elimination, volume):
    return np.sum(np.log(concentration(absorption, elimination, volume) / SAMPLES) ** 2)


def through_scipy():
    result = minimize(lambda x: misfit(*x), [3.0, 0.2, 100.0], method=cszo, bounds=list(RANGES.values()))
    return dict(zip(RANGES, result.x, strict=True)), result.nfev


def through_optuna():
    def objective(trial):
        return misfit(**{name: trial.suggest_float(name, *ends, log=True) for name, ends in RANGES.items()})

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    sampler = CSZOSampler(seed=0)
    study = optuna.create_study(sampler=sampler)
    study.optimize(sampler.wrap(objective), n_trials=TRIALS)
    return study.best_params, TRIALS


def through_nevergrad():
    space = ng.p.Instrumentation(
        **{name: ng.p.Log(lower=low, upper=high) for name, (low, high) in RANGES.items()}
    )
    space.random_state.seed(0)
    return ng.optimizers.registry["CSZO"](space, budget=TRIALS).minimize(misfit).kwargs, TRIALS


def main():
    print(f"{'':10}" + "".join(f"{name:>13}" for name in [*RANGES, "misfit", "calls"]))
    fits = {"SciPy": through_scipy(), "Optuna": through_optuna(), "Nevergrad": through_nevergrad()}
    for label, (parameters, calls) in {"truth": (TRUTH, ""), **fits}.items():
        numbers = [*(parameters[name] for name in RANGES), misfit(**parameters)]
        print(f"{label:10}" + "".join(f"{number:13.6f}" for number in numbers) + f"{calls:>13}")


if __name__ == "__main__":
    main()
