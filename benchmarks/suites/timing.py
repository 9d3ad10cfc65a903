"""Our own time: for each call, for a vectorized run, and for a step of the paper's algorithm."""

import timeit

import numpy as np
from scipy.optimize import minimize

from cszo_plugins import Ball, StronglyConvex
from cszo_scipy import cszo

from ..problems.large import broyden_tridiagonal, extended_rosenbrock
from ..report import Report, Target, table
from ..runner import Runner
from ..solvers import OURS, SOLVERS, cszo_solver
from ..stopwatch import fastest_run, overhead_microseconds, seconds_to_solve

PEER = "L-BFGS-B cs"
TAU, DELTA = 2.0, 0.1
TURNS = 4


def _repeats(runner: Runner, n: int) -> int:
    return 1 if runner.quick else 2 if n >= 1000 else 5


def _overhead(runner: Runner) -> tuple[str, list[Target]]:
    rows, targets = [], []
    for n in (10, 100, 1000):
        calls = (5 if runner.quick else 40) * n
        # The solvers take turns, since the machine's speed drifts.
        turns = [
            [
                overhead_microseconds(fastest_run(SOLVERS[s], extended_rosenbrock(n), 1, calls))
                for s in (OURS, PEER)
            ]
            for _ in range(TURNS * _repeats(runner, n))
        ]
        ours, theirs = np.min(turns, axis=0).tolist()
        rows.append([f"n = {n}", ours, theirs])
        targets.append(Target(f"Time outside the objective, n = {n}, ours ÷ {PEER}", ours / theirs, 1))
    return table(["µs a call outside the objective", OURS, PEER], rows), targets


def _vectorized(runner: Runner) -> tuple[str, list[Target]]:
    rows, targets = [], []
    for n in (100,) if runner.quick else (100, 1000):
        for problem in (extended_rosenbrock(n), broyden_tridiagonal(n)):
            solvers, repeats = (
                (cszo_solver(vectorized=True, rng=0), SOLVERS[PEER]),
                1 if n >= 1000 else _repeats(runner, n),
            )
            ours, theirs = (fastest_run(solve, problem, repeats, 300 * n) for solve in solvers)
            label = f"{problem.name}, n = {n}"
            rows.append([label, seconds_to_solve(ours), ours.objective_seconds, seconds_to_solve(theirs)])
            targets.append(
                Target(f"Vectorized run, {label}, ours ÷ {PEER}", rows[-1][1] / theirs.seconds, 0.2)
            )
    return table(["Seconds to close the gap", f"{OURS}, vectorized", "of that in f", PEER], rows), targets


def _sphere(x):
    return x @ x


def _bare_loop(x: np.ndarray, steps: int) -> np.ndarray:
    """The paper's Algorithm 1 on the unit ball, with its running mean and no checks."""
    rng, mean, n = np.random.default_rng(0), np.zeros(len(x)), len(x)
    for k in range(1, steps + 1):
        mean += (x - mean) / k
        u = rng.standard_normal(n)
        u /= np.sqrt(u @ u)
        delta = DELTA * k ** (-1 / 6)
        x = x - 2 / (TAU * k) * n / delta * _sphere(x + 1j * delta * u).imag * u
        x /= max(1.0, np.sqrt(x @ x))
    return mean


def _paper_step(runner: Runner) -> tuple[str, list[Target]]:
    rows, targets = [], []
    steps = 1000 if runner.quick else 10_000
    options = {"algorithm": StronglyConvex(TAU, delta=DELTA), "domain": Ball(1), "maxfev": steps, "rng": 0}
    for n in (10, 1000):
        x0 = np.full(n, 0.5 / n**0.5)
        # Steps, not calls, so that a run that ends early cannot look quick.
        taken = minimize(_sphere, x0, method=cszo, options=options).nit
        runs = (
            lambda x=x0: minimize(_sphere, x, method=cszo, options=options),
            lambda x=x0: _bare_loop(x, steps),
        )
        ours, bare = (1e6 * min(timeit.repeat(run, number=1, repeat=_repeats(runner, 1))) for run in runs)
        rows.append([f"n = {n}", ours / taken, bare / steps])
        targets.append(Target(f"Paper's step, n = {n}, ours ÷ bare loop", ours / taken / (bare / steps), 2))
    return table(["µs a step", "`StronglyConvex`", "bare NumPy loop"], rows), targets


def run(runner: Runner) -> Report:
    parts = [_overhead(runner), _vectorized(runner), _paper_step(runner)]
    return Report([block for block, _ in parts], [target for _, targets in parts for target in targets])
