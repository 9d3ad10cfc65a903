"""What a user pays and gets: the calls until a solver stops by itself, and the answer that it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .counting import Counter, budget
from .report import Target, geometric_mean, table

COMPLEX, REFUSING, DEFAULT = "cszo", "cszo, complex input refused", "SciPy's default"
HEADER = ["Problems", "Solver", "Solved", "Wrong successes", "Calls", "÷ SciPy's, where both solve"]


def refusing_complex(objective: Callable) -> Callable:
    def real_only(x):
        if np.iscomplexobj(x):
            raise TypeError("complex input is not supported")
        return objective(x)

    return real_only


def score_stop(solver: str, solve: Callable, objective: Callable, problem, judge: Callable) -> dict:
    """`judge(x)` tells whether an answer solves the problem, and whether it is wrong."""
    counter = Counter(refusing_complex(objective) if solver == REFUSING else objective, budget(problem.n))
    result = counter.run(lambda counted: solve(counted, problem), f"{solver} on {problem.name}")
    if result is None:
        return {"calls": counter.calls, "solved": False, "success": False, "wrong": False, "oracle": None}
    solved, wrong = judge(result.x)
    return {
        "calls": counter.calls,
        "solved": bool(solved),
        "success": bool(result.success),
        "wrong": bool(result.success and wrong),
        "oracle": result.get("oracle"),
    }


@dataclass(frozen=True)
class Stops:
    """`results` maps (solver, problem name) to what `score_stop` returned."""

    results: dict[tuple[str, str], dict]
    ours: Sequence[str] = (COMPLEX, REFUSING)

    def count(self, solver: str, problems: Sequence, field: str) -> int:
        return sum(self.results[solver, p.name][field] for p in problems)

    def ratio(self, solver: str, problems: Sequence) -> float:
        """The solver's calls over those of SciPy's default, where both solve."""
        pairs = [(self.results[solver, p.name], self.results[DEFAULT, p.name]) for p in problems]
        return geometric_mean(a["calls"] / b["calls"] for a, b in pairs if a["solved"] and b["solved"])

    def summary(self, sets: dict[str, Sequence]) -> str:
        rows = [
            [
                label if solver == self.ours[0] else "",
                solver,
                f"{self.count(solver, problems, 'solved')} of {len(problems)}",
                self.count(solver, problems, "wrong"),
                round(geometric_mean(max(1, self.results[solver, p.name]["calls"]) for p in problems)),
                None if solver == DEFAULT else self.ratio(solver, problems),
            ]
            for label, problems in sets.items()
            if problems
            for solver in (*self.ours, DEFAULT)
        ]
        return table(HEADER, rows)

    def reliability(self, problems: Sequence) -> list[Target]:
        """No fewer solved than SciPy's default, and no wrong success."""
        theirs = self.count(DEFAULT, problems, "solved")
        solved = [
            Target(f"Problems solved, {s}", self.count(s, problems, "solved"), theirs, at_least=True)
            for s in self.ours
        ]
        wrong = sum(self.count(solver, problems, "wrong") for solver in self.ours)
        return [*solved, Target("Our wrong successes", wrong, 0)]

    def each_problem(self, sets: dict[str, Sequence]) -> list[list]:
        fields = ("calls", "solved", "success", "wrong", "oracle")
        rows = [
            [label, p.name, p.n, solver, *(self.results[solver, p.name][field] for field in fields)]
            for label, problems in sets.items()
            for p in problems
            for solver in (*self.ours, DEFAULT)
        ]
        return [["Set", "Problem", "n", "Solver", *map(str.capitalize, fields)], *rows]
