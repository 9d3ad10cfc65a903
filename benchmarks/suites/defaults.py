"""Calls until the stop, our default against SciPy's, with and without complex input."""

from functools import partial
from itertools import product

from ..judges import judge_constrained, judge_smooth
from ..problems import hock_schittkowski, smooth
from ..report import Report, Target
from ..runner import Runner
from ..solvers import OURS, SOLVERS, scipy_default
from ..until_stop import COMPLEX, DEFAULT, REFUSING, Stops, score_stop

HELD_OUT, TUNING, CONSTRAINED = "Smooth, held-out half", "Smooth, tuning half", "Constrained, tuned on"
SETS = {HELD_OUT: smooth.HELD_OUT, TUNING: smooth.TUNING, CONSTRAINED: hock_schittkowski.PROBLEMS}
MOST_CALLS = {COMPLEX: 0.6, REFUSING: 1.0}
MOST_CALLS_CONSTRAINED = {COMPLEX: 1.1, REFUSING: 1.5}


def measure(solver: str, name: str) -> dict:
    is_smooth = name in smooth.BY_NAME
    problem = (smooth if is_smooth else hock_schittkowski).BY_NAME[name]
    judge = partial(judge_smooth if is_smooth else judge_constrained, problem)
    solve = scipy_default if solver == DEFAULT else SOLVERS[OURS]
    return score_stop(solver, solve, problem.objective, problem, judge)


def _sets(runner: Runner) -> dict:
    return {label: problems for label, problems in SETS.items() if not (runner.quick and label == HELD_OUT)}


def _problems(runner: Runner) -> list:
    return [p for problems in _sets(runner).values() for p in problems]


def peer_results(runner: Runner) -> dict:
    return runner.peers(measure, [(DEFAULT, p.name) for p in _problems(runner)])


def run(runner: Runner) -> Report:
    sets, problems = _sets(runner), _problems(runner)
    ours = runner.ours(measure, product([COMPLEX, REFUSING], [p.name for p in problems]))
    stops = Stops(ours | peer_results(runner))
    limits = {TUNING if runner.quick else HELD_OUT: MOST_CALLS, CONSTRAINED: MOST_CALLS_CONSTRAINED}
    targets = [
        Target(f"{label}: calls, {solver} ÷ SciPy's", stops.ratio(solver, sets[label]), limit)
        for label, most in limits.items()
        for solver, limit in most.items()
    ]
    return Report(
        [stops.summary(sets)], targets + stops.reliability(problems), {"defaults": stops.each_problem(sets)}
    )
