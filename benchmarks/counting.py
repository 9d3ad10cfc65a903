"""The wrapper that counts and times every solver's calls, so that no solver reports on itself."""

import math
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np

from .problems.problem import Objective, Problem

GAP_LEFT = 1e-7


def budget(n: int) -> int:
    """The calls allowed, which is also what a miss counts as."""
    return 1000 * (n + 1)


def closes_gap(problem: Problem, gap_left: float = GAP_LEFT) -> Callable[[np.ndarray], bool]:
    """A test of whether a real point is in the bounds and leaves no more than this share of the gap."""
    allowed = gap_left * problem.gap(problem.x0)
    lower, upper = problem.bounds or (-np.inf, np.inf)
    # Solvers that rescale the variables land on a bound only to rounding.
    lower, upper = lower - 1e-12 * (1 + np.abs(lower)), upper + 1e-12 * (1 + np.abs(upper))
    return lambda x: bool(np.all((lower <= x) & (x <= upper)) and problem.gap(x) <= allowed)


class Halt(BaseException):
    """Ends a run from inside the objective. As an `Exception`, it could be taken for a failed call."""


class Counter:
    """Counts calls, real or complex alike, and notes the first whose real point passes `is_solved`.

    A matrix is one call for each column, and is judged by its best column.
    """

    def __init__(
        self,
        objective: Objective,
        max_calls: float,
        is_solved: Callable[[np.ndarray], bool] = lambda x: False,
        *,
        halt_when_solved: bool = True,
        max_cpu_seconds: float = math.inf,
    ):
        self._objective = objective
        self._max_calls = max_calls
        self._is_solved = is_solved
        self._halt_when_solved = halt_when_solved
        self._max_cpu_seconds = max_cpu_seconds
        self._cpu_start = time.process_time()
        self._last_judged = None
        self.calls = 0
        self.solved_at: int | None = None
        self.out_of_time = False
        self.raised = False
        self.objective_seconds = 0.0
        self.solver_seconds = 0.0
        self._wrapper_seconds = 0.0

    def __call__(self, x):
        entered = time.perf_counter()
        try:
            self._admit(x.shape[1] if x.ndim == 2 else 1)
            started = time.perf_counter()
            value = self._objective(x)
            self.objective_seconds += time.perf_counter() - started
            if self.solved_at is None:
                self._judge(x[:, np.argmin(np.real(value))] if x.ndim == 2 else x)
            return value
        finally:
            self._wrapper_seconds += time.perf_counter() - entered

    def _admit(self, calls: int) -> None:
        if self.calls + calls > self._max_calls:
            raise Halt
        if self._max_cpu_seconds < math.inf and time.process_time() - self._cpu_start > self._max_cpu_seconds:
            self.out_of_time = True
            raise Halt
        self.calls += calls

    def _judge(self, x) -> None:
        # Never the call's own real part: a complex step lowers it by ½δ² times the curvature.
        point = np.array(np.asarray(x).real, dtype=float)
        if np.array_equal(point, self._last_judged):
            return
        self._last_judged = point
        if self._is_solved(point):
            self.solved_at = self.calls
            if self._halt_when_solved:
                raise Halt

    def run(self, solve: Callable[["Counter"], object], label: str):
        """Give `solve` this objective and return its answer, or None if it was halted or it raised."""
        started = time.perf_counter()
        try:
            with warnings.catch_warnings(action="ignore"):
                return solve(self)
        except Halt:
            return None
        except Exception as error:
            self.raised = True
            print(f"{label} raised after {self.calls} calls: {error!r}", file=sys.stderr)
            return None
        finally:
            self.solver_seconds = time.perf_counter() - started - self._wrapper_seconds

    @property
    def seconds(self) -> float:
        """The whole run, without the wrapper's own work."""
        return self.solver_seconds + self.objective_seconds

    def score(self) -> dict:
        """A run that ran out of time counts as if its next call had solved the problem."""
        if self.solved_at is not None:
            return {"calls": self.solved_at, "outcome": "solved"}
        if self.out_of_time:
            return {"calls": self.calls + 1, "outcome": "cut short"}
        return {"calls": self._max_calls, "outcome": "missed"}
