"""CPU seconds until the stop, with no options, beside each host's default."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.optimize
import scipy.sparse

import cszo_scipy

from ..problems import hock_schittkowski, tuning
from ..problems.realistic import MAKERS
from ..report import Report, Target, table
from ..runner import Runner
from ..tuners import TUNERS

# A pair of runs is repeated for about this long, and the shortest of each counts.
SECONDS_OF_REPEATS = 6.0
TRIALS = 100


def _minimum(problem, function, *, is_ours: bool) -> None:
    limits = {"constraints": getattr(problem, "constraints", ()), "bounds": getattr(problem, "bounds", None)}
    default = "SLSQP" if limits["constraints"] else "L-BFGS-B"
    scipy.optimize.minimize(function, problem.x0, method=cszo_scipy.cszo if is_ours else default, **limits)


def _decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


def _curve(points: int, method: str) -> Callable:
    t = np.linspace(0, 4, points)
    y = _decay(t, 2.5, 1.3, 0.5) + 0.05 * np.random.default_rng(0).normal(size=points)
    return lambda f, is_ours: (cszo_scipy if is_ours else scipy.optimize).curve_fit(f, t, y, method=method)


def _broyden(x):
    padded = np.concatenate([[0], x, [0]])
    return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1


def _tridiagonal(n: int, function, *, is_ours: bool) -> None:
    pattern = scipy.sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    (cszo_scipy if is_ours else scipy.optimize).least_squares(
        function, np.full(n, -1.0), jac_sparsity=pattern
    )


def _study(n: int, peer: str, function, *, is_ours: bool) -> None:
    task = tuning.Task([tuning.Range(-5, 5)] * n, function)
    ours = "CSZO" if peer == "NGOpt" else "CSZOSampler"
    TUNERS[ours if is_ours else peer](task, [TRIALS], 0)


def _noisy_bowl(x, rng):
    return np.sum((x - 1) ** 2) + rng.normal()


def _cases(runner: Runner) -> Iterator[tuple[str, str, Callable, Callable, float | None]]:
    """A label, the peer, the function, the run, and the goal for the ratio of times."""
    for problem in (make() for make in MAKERS):
        yield f"{problem.name}, n = {problem.n}", "L-BFGS-B", problem.objective, partial(_minimum, problem), 2
    problem = hock_schittkowski.BY_NAME["hs71"]
    yield "Hock–Schittkowski 71", "SLSQP", problem.objective, partial(_minimum, problem), 5
    yield "`curve_fit`, 30 points", "`trf`", _decay, _curve(30, "trf"), 2.5
    if runner.quick:
        return
    yield "`curve_fit`, a million points", "`lm`", _decay, _curve(10**6, "lm"), 1.5
    for n in (300, 100_000):
        yield f"tridiagonal system, n = {n:,}", "`trf`", _broyden, partial(_tridiagonal, n), 3
    for n, peer, goal in ((2, "TPE", 2), (5, "TPE", 2), (50, "TPE", 2), (5, "GP", None), (5, "NGOpt", None)):
        yield f"{TRIALS} noisy trials, n = {n}", peer, _noisy_bowl, partial(_study, n, peer), goal


def _timed(function: Callable, solve: Callable, *, is_ours: bool) -> tuple[int, float]:
    calls = []

    def counted(*arguments):
        calls.append(None)
        return function(*arguments)

    # `curve_fit` counts the parameters by the signature.
    counted.__wrapped__ = function
    started = time.process_time()
    solve(counted, is_ours=is_ours)
    return len(calls), time.process_time() - started


def _measured(function: Callable, solve: Callable, seconds: float) -> np.ndarray:
    """The calls and seconds of ours, and of the peer. They take turns, since the machine's speed drifts."""
    turns, started = [], time.process_time()
    # The first run pays for imports.
    while len(turns) < 2 or time.process_time() - started < seconds:
        turns.append([_timed(function, solve, is_ours=is_ours) for is_ours in (True, False)])
    return np.min(turns, axis=0)


def run(runner: Runner) -> Report:
    rows, targets, repeats = [], [], 0.0 if runner.quick else SECONDS_OF_REPEATS
    for label, peer, function, solve, goal in _cases(runner):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            (calls, seconds), (peer_calls, peer_seconds) = _measured(function, solve, repeats).tolist()
        rows.append([label, peer, calls / peer_calls, seconds, seconds / peer_seconds])
        targets += [Target(f"Time ÷ {peer}, {label}", seconds / peer_seconds, goal)] if goal else []
    header = ["Problem", "Peer", "Calls ÷ peer's", "Seconds", "Seconds ÷ peer's"]
    return Report([table(header, rows)], targets, packages=("optuna", "nevergrad"))
