"""Memory and time as the variables and the steps grow."""

import multiprocessing
import resource
import sys
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.optimize import minimize

from cszo_plugins import Auto, Ball, StronglyConvex
from cszo_scipy import cszo

from ..problems.large import broyden_tridiagonal
from ..report import Report, Target, table
from ..runner import Runner
from ..solvers import OURS, SOLVERS
from ..stopwatch import fastest_run, overhead_microseconds

# Allows for the allocator, and for a history that is bounded but not yet full.
SAME_MEMORY = 1.1


def _solve(n: int) -> list:
    counter = fastest_run(SOLVERS[OURS], broyden_tridiagonal(n), repeats=1, max_calls=50 * n)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e6 / 1024
    )
    return [n, counter.solved_at, counter.seconds, overhead_microseconds(counter), megabytes]


def _solve_in_new_process(n: int) -> list:
    # A spawned process would inherit this one's peak memory; a fork server's child starts afresh.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_solve, n).result()


def _peak_bytes(objective, x0: np.ndarray, **options) -> int:
    tracemalloc.start()
    try:
        minimize(objective, x0, method=cszo, options=options | {"rng": 0})
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _paper_bytes(n: int, calls: int) -> int:
    settings = {"algorithm": StronglyConvex(2), "domain": Ball(1), "maxfev": calls}
    return _peak_bytes(lambda x: x @ x, np.full(n, 0.5 / n**0.5), **settings)


def _auto_bytes(n: int, calls: int) -> int:
    """Noise keeps the run going for all of its calls."""
    rng = np.random.default_rng(0)
    return _peak_bytes(
        lambda x: x @ x + rng.normal(0, 0.1, n) @ x, np.ones(n), algorithm=Auto(), maxfev=calls
    )


def run(runner: Runner) -> Report:
    shrink = 10 if runner.quick else 1
    rows = [_solve_in_new_process(n // shrink) for n in (100, 1000, 10_000)]
    (middle, _, _, middle_time, _), (largest, solved_at, _, largest_time, megabytes) = rows[1:]

    small, large = 10**5 // shrink, 10**6 // shrink
    paper = {(n, calls): _paper_bytes(n, calls) for n, calls in ((small, 50), (small, 500), (large, 50))}
    auto = {(200, calls): _auto_bytes(200, calls) for calls in (10_000 // shrink, 40_000 // shrink)}
    memory = [["`StronglyConvex`", *case, peak / 1e6] for case, peak in paper.items()]
    memory += [["`Auto`, under noise", *case, peak / 1e6] for case, peak in auto.items()]
    auto_short, auto_long = auto.values()

    return Report(
        [
            table(["`Auto`: n", "Calls", "Seconds", "µs a call outside f", "Peak MB of the process"], rows),
            table(["Algorithm", "n", "Calls", "Peak MB allocated"], memory),
        ],
        [
            Target(f"`Auto`, MB to solve n = {largest}", megabytes if solved_at else np.inf, 300),
            Target(f"`Auto`, time a call, n = {largest} ÷ n = {middle}", largest_time / middle_time, 10),
            Target("`Auto`, memory at 4 times the calls", auto_long / auto_short, SAME_MEMORY),
            Target("Paper, memory at 10 times n", paper[large, 50] / paper[small, 50], 10 * SAME_MEMORY),
            Target("Paper, memory at 10 times the calls", paper[small, 500] / paper[small, 50], SAME_MEMORY),
        ],
    )
