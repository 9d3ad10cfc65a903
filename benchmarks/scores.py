"""Call counts of several solvers on several problems, and the tables made of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .counting import Counter, budget
from .report import cell, geometric_mean, table
from .solvers import SOLVERS

# COBYQA needs tens of milliseconds a call on the larger problems.
PEER_CPU_SECONDS = 20
BEST_PEER = "best peer for each problem"


def score_peer(solver: str, problem, is_solved: Callable[[np.ndarray], bool]) -> dict:
    counter = Counter(problem.objective, budget(problem.n), is_solved, max_cpu_seconds=PEER_CPU_SECONDS)
    counter.run(lambda objective: SOLVERS[solver](objective, problem), f"{solver} on {problem.name}")
    return counter.score()


def score_ours(solver: str, problem, is_solved: Callable[[np.ndarray], bool]) -> dict:
    """Counted like a peer, but left to stop by itself, so that its last word can be checked too."""
    counter = Counter(problem.objective, budget(problem.n), is_solved, halt_when_solved=False)
    result = counter.run(lambda objective: SOLVERS[solver](objective, problem), f"{solver} on {problem.name}")
    return counter.score() | {
        "calls to stop": counter.calls,
        "raised": counter.raised,
        "success": result is not None and bool(result.success),
        "answer solves": result is not None and is_solved(result.x),
    }


@dataclass(frozen=True)
class Scores:
    """`results` maps (solver, problem name) to a score. A solver may lack problems that it cannot take."""

    results: dict[tuple[str, str], dict]
    ours: str
    peers: Sequence[str]

    def of(self, solver: str, problems: Sequence) -> dict[str, dict]:
        if solver == BEST_PEER:
            each = [self.of(peer, problems) for peer in self.peers]
            return {
                p.name: min((found[p.name] for found in each if p.name in found), key=lambda s: s["calls"])
                for p in problems
            }
        return {p.name: self.results[solver, p.name] for p in problems if (solver, p.name) in self.results}

    def ratio(self, peer: str, problems: Sequence) -> float:
        """Our calls over the peer's, on the problems that it takes."""
        theirs = self.of(peer, problems)
        return geometric_mean(
            self.results[self.ours, name]["calls"] / s["calls"] for name, s in theirs.items()
        )

    def count(self, solver: str, problems: Sequence, *outcomes: str) -> int:
        return sum(score["outcome"] in outcomes for score in self.of(solver, problems).values())

    def summary(self, problems: Sequence, parts: dict[str, Sequence] | None = None) -> str:
        parts = parts or {}
        header = ["Solver", "Solved", "Calls", "Ours ÷ theirs", "Where both solve", *parts]
        return table(
            header, [self._summary_row(s, problems, parts) for s in (self.ours, *self.peers, BEST_PEER)]
        )

    def _summary_row(self, solver: str, problems: Sequence, parts: dict[str, Sequence]) -> list:
        found = self.of(solver, problems)
        solved = f"{self.count(solver, problems, 'solved')} of {len(found)}"
        if cut := self.count(solver, problems, "cut short"):
            solved += f", {cut} cut short"
        row = [solver, solved, round(geometric_mean(score["calls"] for score in found.values()))]
        solved_in = [f"{self.count(solver, part, 'solved')} solved" for part in parts.values()]
        if solver == self.ours:
            return [*row, None, None, *solved_in]
        # Shows how much of the ratio comes from the price put on a miss.
        both = [
            p for p in problems if self.count(solver, [p], "solved") and self.count(self.ours, [p], "solved")
        ]
        ratios = [cell(self.ratio(solver, part)) for part in parts.values()]
        return [
            *row,
            self.ratio(solver, problems),
            self.ratio(solver, both),
            *map("{} ({})".format, ratios, solved_in),
        ]

    def endings(self, problems: Sequence) -> str:
        """What our solver said when it stopped, against what it had found."""
        found = self.of(self.ours, problems)
        calls = geometric_mean(score["calls to stop"] for score in found.values())
        successes = [name for name, score in found.items() if score["success"]]
        short = [name for name in successes if not found[name]["answer solves"]]
        raised = [name for name, score in found.items() if score["raised"]]
        return (
            f"Left to stop by itself, ours makes {calls:.0f} calls and reports success on {len(successes)} "
            f"of {len(found)} problems. Successes whose answer misses the reference minimum: "
            f"{', '.join(short) or 'none'}."
        ) + (f" It raised an error on {', '.join(raised)}." if raised else "")

    def each_problem(self, sets: dict[str, Sequence]) -> list[list]:
        def calls(solver, problem):
            score = self.results.get((solver, problem.name))
            forms = {"solved": "{}", "cut short": "≥ {}", "missed": "miss"}
            return score and forms[score["outcome"]].format(score["calls"])

        solvers = [self.ours, *self.peers]
        rows = [
            [label, p.name, p.n, *(calls(solver, p) for solver in solvers)]
            for label, problems in sets.items()
            for p in problems
        ]
        return [["Set", "Problem", "n", *solvers], *rows]
