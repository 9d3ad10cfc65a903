"""The trials we need, through Optuna and Nevergrad, to reach what their best own method reaches in 500."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from ..counting import Counter, closes_gap
from ..host_solvers import SOLVERS
from ..problems import reference, smooth
from ..problems.problem import Problem, frozen_bounds
from ..report import Report, Target, geometric_mean, table
from ..runner import Runner

PROBLEMS = ("rosenbrock", "wood", "logistic_8", "rotated_ellipsoid_10", "bdqrtic_16", "poisson_20")
HOSTS = {
    "Optuna": (("TPE", "CmaEs", "GP"), ("CSZOSampler, wrapped", "CSZOSampler, unwrapped")),
    "Nevergrad": (("NGOpt", "CMA"), ("CSZO",)),
}
TRIALS, SEEDS = 500, 3
# GPSampler takes minutes for each run.
FEWER_SEEDS = {"GP": 1}
# The reference minima are not known much better than this share of the gap.
FLOOR = 1e-13
# Our runs end here, and count as this.
MOST_TRIALS = 2 * TRIALS


@cache
def boxed(name: str) -> Problem:
    """In a cube around the start, half as wide again as it must be to hold the minimum."""
    problem = smooth.BY_NAME[name]
    reach = np.round(1.5 * np.max(np.abs(reference.solve(problem) - problem.x0)), 2)
    return replace(problem, bounds=frozen_bounds((problem.x0 - reach, problem.x0 + reach), problem.n))


def measure_peer(solver: str, name: str) -> float:
    """The median share of the gap that the best trial leaves."""
    problem = boxed(name)
    seeds = FEWER_SEEDS.get(solver, SEEDS)

    def best_gap(seed):
        gaps = []

        def objective(x):
            gaps.append(problem.gap(x))
            return problem.objective(x)

        Counter(objective, TRIALS).run(
            lambda f: SOLVERS[solver](f, problem, TRIALS, seed), f"{solver} on {name}"
        )
        return min(gaps)

    return max(FLOOR, float(np.median([best_gap(seed) for seed in range(seeds)])) / problem.gap(problem.x0))


def measure_ours(solver: str, name: str, gap_left: float, seeds: int) -> int:
    """The median of the objective's calls, which are never fewer than the trials."""
    problem = boxed(name)

    def calls(seed):
        counter = Counter(problem.objective, MOST_TRIALS, closes_gap(problem, gap_left))
        counter.run(lambda f: SOLVERS[solver](f, problem, MOST_TRIALS, seed), f"{solver} on {name}")
        return counter.score()["calls"]

    return int(np.median([calls(seed) for seed in range(seeds)]))


def peer_results(runner: Runner) -> dict:
    peers = [peer for peers, _ in HOSTS.values() for peer in peers]
    return runner.peers(measure_peer, product(peers, PROBLEMS))


def run(runner: Runner) -> Report:
    gaps, blocks, targets = peer_results(runner), [], []
    for host, (peers, ours) in HOSTS.items():
        seeds = 1 if runner.quick else SEEDS
        cases = [
            (s, name, min(gaps[peer, name] for peer in peers), seeds) for s, name in product(ours, PROBLEMS)
        ]
        trials = {case[:2]: count for case, count in runner.ours(measure_ours, cases).items()}
        header = [host, "n", *(f"{peer}: gap left" for peer in peers), *(f"{s}: trials" for s in ours)]
        rows = [
            [
                name,
                smooth.BY_NAME[name].n,
                *(gaps[peer, name] for peer in peers),
                *(trials[s, name] for s in ours),
            ]
            for name in PROBLEMS
        ]
        blocks.append(table(header, rows))
        for solver in ours:
            mean = geometric_mean(trials[solver, name] for name in PROBLEMS)
            targets.append(Target(f"{host}, {solver}: trials", mean, TRIALS // 5))
    return Report(blocks, targets, packages=("optuna", "cmaes", "nevergrad", "cma"))
