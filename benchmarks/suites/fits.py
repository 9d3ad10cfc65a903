"""Least squares: calls to the target, calls until the stop, and digits in parameters and standard errors."""

from functools import partial
from itertools import product

import numpy as np

from ..accuracy import LIKELIHOODS, measure_curve_fit, measure_hessian
from ..counting import Counter, budget, closes_gap
from ..fit_solvers import SOLVERS, scipy_solver
from ..judges import judge_smooth
from ..problems import fits as fit_set
from ..problems.nist import REGRESSIONS
from ..report import Report, Target, table
from ..runner import Runner
from ..scores import Scores
from ..solvers import OURS
from ..until_stop import COMPLEX, DEFAULT, REFUSING, Stops, score_stop

MOST_CALLS = {"lm": 0.55, "trf cs": 0.55, "DFO-LS": 0.65}
MOST_CALLS_TO_STOP = {COMPLEX: 0.8, REFUSING: 1.0}
FEWEST_DIGITS = {"parameters": 6, "standard errors": 4}
HESSIAN_DIGITS = 5
PEER_CPU_SECONDS = 3


def measure_to_target(solver: str, name: str) -> dict:
    problem = fit_set.BY_NAME[name]
    seconds = PEER_CPU_SECONDS if solver == "DFO-LS" else np.inf
    counter = Counter(
        problem.objective.residuals, budget(problem.n), closes_gap(problem), max_cpu_seconds=seconds
    )
    counter.run(lambda residuals: SOLVERS[solver](residuals, problem), f"{solver} on {name}")
    return counter.score()


def measure_to_stop(solver: str, name: str) -> dict:
    problem = fit_set.BY_NAME[name]
    solve = scipy_solver() if solver == DEFAULT else SOLVERS[OURS]
    return score_stop(solver, solve, problem.objective.residuals, problem, partial(judge_smooth, problem))


def _problems(runner: Runner) -> list:
    return [p for half in runner.halves(fit_set).values() for p in half]


def _cases(runner: Runner, solvers) -> list[tuple]:
    return [(solver, p.name) for solver, p in product(solvers, _problems(runner))]


def _regression_cases(runner: Runner, solver: str) -> list[tuple]:
    names = {p.name for p in _problems(runner)}
    return [
        (solver, dataset, start)
        for dataset, regression in REGRESSIONS.items()
        for start, p in enumerate(regression.problems())
        if p.name in names
    ]


def peer_results(runner: Runner) -> tuple[dict, dict, dict]:
    return (
        runner.peers(measure_to_target, _cases(runner, MOST_CALLS)),
        runner.peers(measure_to_stop, _cases(runner, [DEFAULT])),
        runner.peers(measure_curve_fit, _regression_cases(runner, DEFAULT)),
    )


def _digits(fits: dict, solver: str, quantity: str) -> list[float]:
    found = [fit[quantity] for case, fit in fits.items() if case[0] == solver and fit]
    return [digits for digits in found if digits is not None] or [np.nan]


def _digits_summary(fits: dict) -> str:
    rows = []
    for solver in (OURS, DEFAULT):
        runs = [fit for case, fit in fits.items() if case[0] == solver]
        figures = [
            f(_digits(fits, solver, quantity)) for quantity in FEWEST_DIGITS for f in (np.median, np.min)
        ]
        rows.append([solver, f"{sum(map(bool, runs))} of {len(runs)}", *figures])
    columns = [f"Digits in {quantity}: {kind}" for quantity in FEWEST_DIGITS for kind in ("median", "fewest")]
    return table(["`curve_fit`", "Solved", *columns], rows)


def _digits_of_each(fits: dict) -> list[list]:
    rows = [
        [dataset, start + 1, solver, *(fit and fit[quantity] for quantity in FEWEST_DIGITS)]
        for (solver, dataset, start), fit in fits.items()
    ]
    header = ["Data set", "Start", "Solver", *(f"Digits in {quantity}" for quantity in FEWEST_DIGITS)]
    return [header, *sorted(rows, key=lambda row: row[:2])]


def run(runner: Runner) -> Report:
    halves, problems = runner.halves(fit_set), _problems(runner)
    to_target, to_stop, fits = peer_results(runner)
    scores = Scores(
        runner.ours(measure_to_target, _cases(runner, [OURS])) | to_target, OURS, list(MOST_CALLS)
    )
    stops = Stops(runner.ours(measure_to_stop, _cases(runner, MOST_CALLS_TO_STOP)) | to_stop)
    fits = runner.ours(measure_curve_fit, _regression_cases(runner, OURS)) | fits

    most = max(scores.count(peer, problems, "solved") for peer in MOST_CALLS)
    reached = scores.count(OURS, problems, "solved")
    targets = [
        *(
            Target(f"Calls to the target, ours ÷ {peer}", scores.ratio(peer, problems), limit)
            for peer, limit in MOST_CALLS.items()
        ),
        Target("Targets reached, against the most by a peer", reached, most, at_least=True),
        *(
            Target(f"Calls until the stop, {s} ÷ SciPy's", stops.ratio(s, problems), limit)
            for s, limit in MOST_CALLS_TO_STOP.items()
        ),
        *stops.reliability(problems),
        *(
            Target(f"Fewest digits in {q}", min(_digits(fits, OURS, q)), limit, at_least=True)
            for q, limit in FEWEST_DIGITS.items()
        ),
        *(
            Target(
                f"`measure_hessian`, digits for {name}", measure_hessian(name), HESSIAN_DIGITS, at_least=True
            )
            for name in LIKELIHOODS
        ),
    ]
    blocks = [
        stops.summary(halves),
        "Correct digits on NIST's data sets:",
        _digits_summary(fits),
    ]
    details = {
        "fits-to-target": scores.each_problem(halves),
        "fits-until-stop": stops.each_problem(halves),
        "fits-digits": _digits_of_each(fits),
    }
    return Report(
        blocks,
        targets,
        details,
        packages=("DFO-LS", "statsmodels"),
        further=("Calls to the target:", scores.summary(problems, halves)),
    )
