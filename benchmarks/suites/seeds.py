"""Simulations that take a seed: the regret of `minimize` with shared seeds, and with independent ones."""

from itertools import product

import numpy as np
from scipy.optimize import minimize

from cszo_plugins import Auto
from cszo_scipy import cszo

from ..problems import simulations
from ..report import Report, Target, geometric_mean, table
from ..runner import Runner

BUDGETS, RUNS, WANTED_RATIO = (300, 1500), 7, 0.2


def measure(name: str, budget: int, is_seeded: bool, run: int) -> float:
    problem, rng = simulations.BY_NAME[name], np.random.default_rng(run)
    function = (lambda x, seed: problem(x, [run, seed])) if is_seeded else lambda x: problem(x, rng)
    options = {"algorithm": Auto(seeded=is_seeded), "maxfev": budget, "oracle": "real", "rng": run}
    with np.errstate(all="ignore"):
        answer = minimize(function, problem.start, method=cszo, bounds=problem.bounds, options=options).x
    return problem.mean(answer) - simulations.minimum(name)


def peer_results(runner: Runner) -> dict:
    """The peer is this library without the option."""
    return {}


def run(runner: Runner) -> Report:
    rows, targets, runs = [], [], range(3 if runner.quick else RUNS)
    details = [["simulation", "calls", "regret with shared seeds", "without"]]
    for half, names in runner.halves(simulations).items():
        regrets = runner.ours(measure, product(names, BUDGETS, (True, False), runs))
        rows.append([half])
        for budget in BUDGETS:
            medians = {
                name: [float(np.median([regrets[name, budget, s, k] for k in runs])) for s in (True, False)]
                for name in names
            }
            details += [[name, budget, *both] for name, both in medians.items()]
            ratios = [shared / independent for shared, independent in medians.values()]
            rows[-1] += [geometric_mean(ratios), max(ratios)]
            targets.append(Target(f"{half}, {budget} calls", geometric_mean(ratios), WANTED_RATIO))
    header = ["Regret with ÷ without", *(text for b in BUDGETS for text in (f"{b} calls", "at worst"))]
    return Report([table(header, rows)], targets, {"seeds": details})
