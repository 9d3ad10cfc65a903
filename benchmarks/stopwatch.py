"""Timed runs, shared by the suites that read the clock."""

from collections.abc import Callable

from .counting import Counter, budget, closes_gap
from .problems.problem import Problem


def fastest_run(solve: Callable, problem: Problem, repeats: int, max_calls: int | None = None) -> Counter:
    """The quickest of some runs, each until the gap is closed or the calls are spent.

    Other work on the machine only ever adds time, so the least is the best estimate.
    """

    def run() -> Counter:
        counter = Counter(problem.objective, max_calls or budget(problem.n), closes_gap(problem))
        counter.run(lambda objective: solve(objective, problem), problem.name)
        return counter

    return min((run() for _ in range(repeats)), key=lambda counter: counter.seconds)


def seconds_to_solve(counter: Counter) -> float:
    return float("inf") if counter.solved_at is None else counter.seconds


def overhead_microseconds(counter: Counter) -> float:
    """The time outside the objective, for each call."""
    return 1e6 * counter.solver_seconds / counter.calls
