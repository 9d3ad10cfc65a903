"""Regret on rough, noisy and mixed objectives in a box, beside the samplers of Optuna and Nevergrad."""

import warnings
from functools import cache
from itertools import product

import numpy as np

from ..problems import tuning
from ..report import Report, Target, geometric_mean, table
from ..runner import Runner
from ..tuners import TUNERS

BUDGETS = (30, 100, 300)
SEEDS = 3
# Regrets below this count as equal, so that digits which nobody needs hide no loss.
FLOOR = 1e-3
CLEARLY = 2
RANDOM_POINTS = 101
# Each row of the table: our tuner, the peer, and the trials that are asked for at once.
PAIRS = {
    "`CSZOSampler` ÷ TPE": ("CSZOSampler", "TPE", 1),
    "`CSZOSampler` ÷ `CmaEsSampler`": ("CSZOSampler", "CmaEs", 1),
    "`CSZOSampler` ÷ random search": ("CSZOSampler", "Random", 1),
    "`CSZOSampler` ÷ `GPSampler`": ("CSZOSampler", "GP", 1),
    "`CSZOSampler` ÷ TPE, in batches of 8": ("CSZOSampler", "TPE", 8),
    "Nevergrad: `CSZO` ÷ `CMA`": ("CSZO", "CMA", 1),
    "Nevergrad: `CSZO` ÷ `OnePlusOne`": ("CSZO", "OnePlusOne", 1),
}
LIMITS = {"`CSZOSampler` ÷ TPE": (0.5, 0.5, 0.7)}
# GPSampler takes minutes for 300 trials.
SHORT_RUNS = {"GP": (1, BUDGETS[:2])}


def _extent(tuner: str) -> tuple[int, tuple[int, ...]]:
    return SHORT_RUNS.get(tuner, (SEEDS, BUDGETS))


def measure(tuner: str, batch: int, name: str, seed: int) -> list[float]:
    """The answer's value without noise, after each budget."""
    task = tuning.instance(name, seed)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return [float(task.truth(x)) for x in TUNERS[tuner](task, _extent(tuner)[1], seed, batch=batch)]


@cache
def typical(name: str, seed: int) -> float:
    """The median value of the random points that are feasible and do not fail."""
    task, rng, values = tuning.instance(name, seed), np.random.default_rng(0), []
    for _ in range(RANDOM_POINTS):
        x = np.array([limits.draw(rng) for limits in task.ranges])
        if not (task.constraint and task.constraint(x) > 0):
            values.append(task.call(x, rng))
    return float(np.nanmedian(values))


def _cases(runner: Runner, side: int) -> list[tuple]:
    names = [name for half in runner.halves(tuning).values() for name in half]
    tuners = dict.fromkeys((pair[side], pair[2]) for pair in PAIRS.values())
    return [
        (tuner, batch, name, seed)
        for (tuner, batch), name in product(tuners, names)
        for seed in range(1 if runner.quick else _extent(tuner)[0])
    ]


def peer_results(runner: Runner) -> dict:
    return runner.peers(measure, _cases(runner, 1))


def regrets(values: dict) -> dict:
    """Each value above the instance's lowest, as a share of the same for a typical point."""
    lowest = {}
    for case, found in values.items():
        lowest[case[2:]] = min(lowest.get(case[2:], np.inf), *found)
    return {
        case: np.clip(
            (np.array(found) - lowest[case[2:]]) / (typical(*case[2:]) - lowest[case[2:]]), FLOOR, 1
        )
        for case, found in values.items()
    }


def _medians(regret: dict, pair: tuple, name: str) -> np.ndarray:
    """Ours and the peer's, over the seeds and for the budgets that both ran."""
    *tuners, batch = pair
    seeds = [seed for seed in range(SEEDS) if (tuners[1], batch, name, seed) in regret]
    count = len(_extent(tuners[1])[1])
    return np.median([[regret[t, batch, name, seed][:count] for seed in seeds] for t in tuners], axis=1)


def report(runner: Runner, regret: dict) -> Report:
    halves, rows, targets = runner.halves(tuning), [], []
    details = [["comparison", "problem", "trials", "our regret", "the peer's"]]
    for label, pair in PAIRS.items():
        row, lost, cells = [label], 0, 0
        for half, names in halves.items():
            ours, theirs = np.stack([_medians(regret, pair, name) for name in names], axis=2)
            means = [geometric_mean(ratios) for ratios in ours / theirs]
            row.append(", ".join(f"{mean:.2f}" for mean in means))
            lost, cells = lost + int(np.sum(ours > CLEARLY * theirs)), cells + ours.size
            for budget, mean, limit, *found in zip(
                BUDGETS, means, LIMITS.get(label, (1, 1, 1)), ours, theirs, strict=False
            ):
                details += [[label, n, budget, *both] for n, *both in zip(names, *found, strict=True)]
                if pair[1] not in SHORT_RUNS:
                    targets.append(Target(f"{label}, {budget} trials, {half.lower()}", mean, limit))
        rows.append([*row, f"{lost} of {cells}"])
    header = ["Regret after 30, 100, 300 trials", *halves, "Clearly lost"]
    return Report(
        [table(header, rows)], targets, {"tuning": details}, ("optuna", "cmaes", "nevergrad", "cma")
    )


def run(runner: Runner) -> Report:
    return report(runner, regrets(peer_results(runner) | runner.ours(measure, _cases(runner, 0))))
