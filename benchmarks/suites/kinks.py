"""Calls until the stop on minima at kinks, our default against SciPy's, with and without complex input."""

from functools import partial
from itertools import product

from ..problems import nonsmooth
from ..report import Report, Target
from ..runner import Runner
from ..solvers import OURS, SOLVERS, scipy_default
from ..until_stop import COMPLEX, DEFAULT, REFUSING, Stops, score_stop

LABEL = "Lukšan and Vlček"
# The gaps, as shares of the minimum or of 1 where that is 0, that solve a problem and that are wrong.
SOLVED = 1e-5
WRONG = 1e-3
QUICK_SIZE = 3


def judge(problem, x) -> tuple[bool, bool]:
    gap = problem.gap(x) / (abs(problem.minimum) or 1.0)
    return gap <= SOLVED, gap > WRONG


def measure(solver: str, name: str) -> dict:
    problem = nonsmooth.BY_NAME[name]
    solve = scipy_default if solver == DEFAULT else SOLVERS[OURS]
    return score_stop(solver, solve, problem.objective, problem, partial(judge, problem))


def _problems(runner: Runner) -> list:
    return [p for p in nonsmooth.PROBLEMS if not runner.quick or p.n <= QUICK_SIZE]


def peer_results(runner: Runner) -> dict:
    return runner.peers(measure, [(DEFAULT, p.name) for p in _problems(runner)])


def run(runner: Runner) -> Report:
    problems = _problems(runner)
    ours = runner.ours(measure, product([COMPLEX, REFUSING], [p.name for p in problems]))
    stops, sets = Stops(ours | peer_results(runner)), {LABEL: problems}
    calls = [
        Target(f"Calls, {solver} ÷ SciPy's", stops.ratio(solver, problems), 1.0) for solver in stops.ours
    ]
    return Report(
        [stops.summary(sets)], calls + stops.reliability(problems), {"kinks": stops.each_problem(sets)}
    )
