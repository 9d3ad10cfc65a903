"""Whole-run time on costly objectives, where a complex call takes longer than a real one."""

from ..problems.realistic import MAKERS
from ..report import Report, table
from ..runner import Runner
from ..solvers import OURS, OURS_REAL, SOLVERS
from ..stopwatch import fastest_run, seconds_to_solve

PEER = "L-BFGS-B"


def run(runner: Runner) -> Report:
    rows = []
    for make in MAKERS:
        problem = make()
        repeats = 1 if runner.quick else 2
        runs = {
            s: fastest_run(SOLVERS[s], problem, repeats, 200 * problem.n) for s in (OURS, OURS_REAL, PEER)
        }
        for solver, counter in runs.items():
            seconds = seconds_to_solve(counter)
            label = f"{problem.name}, n = {problem.n}" if solver == OURS else ""
            each_call = 1e3 * counter.objective_seconds / counter.calls
            rows.append([label, solver, counter.solved_at, each_call, seconds, seconds / runs[PEER].seconds])
    return Report(
        [table(["Objective", "Solver", "Calls", "ms a call", "Seconds", f"Time ÷ {PEER}"], rows)], []
    )
