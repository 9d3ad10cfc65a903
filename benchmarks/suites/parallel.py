"""The speed-up from workers, on an objective that waits as a remote simulation would."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..problems.large import extended_rosenbrock
from ..report import Report, Target, table
from ..runner import Runner
from ..solvers import cszo_solver

N, WORKERS, WAIT_SECONDS = 64, 8, 0.02


def run(runner: Runner) -> Report:
    problem = extended_rosenbrock(N)
    calls = (3 if runner.quick else 20) * N

    def objective(x):
        time.sleep(WAIT_SECONDS)
        return problem.objective(x)

    def timed(workers):
        started = time.perf_counter()
        result = cszo_solver(maxfev=calls, rng=0, workers=workers)(objective, problem)
        return time.perf_counter() - started, result

    with ThreadPoolExecutor(WORKERS) as threads:
        runs = {
            "serial": timed(1),
            f"`workers={WORKERS}`, with starting the processes": timed(WORKERS),
            f"`ThreadPoolExecutor({WORKERS})`": timed(threads),
        }
    serial_seconds, serial = runs["serial"]
    rows = [
        [name, result.nfev, result.nit, seconds, "yes" if np.array_equal(result.x, serial.x) else "no"]
        for name, (seconds, result) in runs.items()
    ]
    # By iterations, so that calls which only keep spare workers busy earn nothing.
    targets = [
        Target(f"Speed-up, {name}", serial_seconds / serial.nit / (seconds / result.nit), 5, at_least=True)
        for name, (seconds, result) in runs.items()
        if name != "serial"
    ]
    return Report(
        [table(["Workers", "Calls", "Iterations", "Seconds", "Same answer as serial"], rows)], targets
    )
