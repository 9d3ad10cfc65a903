"""Functions with several minima: how often `GlobalSearch` and SciPy's global methods find the lowest."""

import warnings
from contextlib import suppress
from itertools import product

import numpy as np
import scipy.optimize

from cszo_plugins import GlobalSearch
from cszo_scipy import cszo

from ..problems import multimodal
from ..report import Report, Target, table
from ..runner import Runner

CALLS_PER_VARIABLE, SEEDS, TOLERANCE = 200, 3, 1e-6


def _ours(function, bounds, budget, seed):
    options = {"algorithm": GlobalSearch(), "maxfev": budget, "rng": seed, "oracle": "real"}
    start = np.random.default_rng(seed).uniform(bounds.lb, bounds.ub)
    scipy.optimize.minimize(function, start, method=cszo, bounds=bounds, options=options)


# The peers' own limits are set so that they polish within the budget. `direct` has no polish, and needs
# its smaller eps to give six digits.
SOLVERS = {
    "GlobalSearch": _ours,
    "dual_annealing": lambda f, box, budget, seed: scipy.optimize.dual_annealing(
        f, box, maxfun=budget, rng=seed
    ),
    "differential_evolution": lambda f, box, budget, seed: scipy.optimize.differential_evolution(
        f, box, maxiter=11, rng=seed
    ),
    "direct": lambda f, box, budget, seed: scipy.optimize.direct(f, box, maxfun=budget, eps=1e-8),
}
OURS, *PEERS = SOLVERS


class _Finished(Exception):
    pass


def measure(solver: str, name: str, seed: int) -> int | None:
    """The calls until one is within the tolerance of the minimum, if that happens within the budget."""
    function, lower, upper, least = multimodal.instance(name, seed)
    budget, is_solved = CALLS_PER_VARIABLE * lower.size, []

    def counted(x):
        if len(is_solved) == budget or any(is_solved[-1:]):
            raise _Finished
        is_solved.append((value := float(function(x))) - least <= TOLERANCE * max(1, abs(least)))
        return value

    # `direct` turns an exception into a SystemError.
    with suppress(_Finished, SystemError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        SOLVERS[solver](counted, scipy.optimize.Bounds(lower, upper), budget, seed)
    return len(is_solved) if is_solved[-1] else None


def _cases(runner: Runner, solvers) -> list[tuple]:
    names = [name for half in runner.halves(multimodal).values() for name in half]
    return list(product(solvers, names, range(1 if runner.quick else SEEDS)))


def peer_results(runner: Runner) -> dict:
    return runner.peers(measure, _cases(runner, PEERS))


def run(runner: Runner) -> Report:
    calls, rows, targets = peer_results(runner) | runner.ours(measure, _cases(runner, [OURS])), [], []
    for half, names in runner.halves(multimodal).items():
        runs = [
            [count for case, count in calls.items() if case[0] == s and case[1] in names] for s in SOLVERS
        ]
        ours, *theirs = (sum(count is not None for count in counts) for counts in runs)
        rows.append([f"{half}, {len(runs[0])} runs", ours, *theirs])
        targets.append(Target(f"Solved, {half.lower()}", ours, max(theirs), at_least=True))
    details = [["solver", "function", "seed", "calls"], *([*case, count] for case, count in calls.items())]
    return Report([table(["Solved", *(f"`{name}`" for name in SOLVERS)], rows)], targets, {"global": details})
