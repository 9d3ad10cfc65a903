"""Calls until the stop on objectives built on other packages, and how many need finite differences."""

from functools import partial

from ..judges import judge_smooth
from ..problems.packages import MAKERS, build, descend
from ..report import Report, Target
from ..runner import Runner
from ..solvers import OURS, SOLVERS, scipy_default
from ..until_stop import COMPLEX, DEFAULT, Stops, score_stop

# Looser than for formulas: some of these contain a solver with a tolerance of its own.
GAP_LEFT = 1e-6
ALL, FALL_BACK, STAY_COMPLEX = "All", "Those that fall back", "Those that stay complex"


def measure_minimum(name: str) -> float:
    problem = build(name)
    return float(problem.objective(descend(problem)))


def measure(solver: str, name: str, minimum: float) -> dict:
    problem = build(name, minimum)
    judge = partial(judge_smooth, problem, gap_left=GAP_LEFT, descend=descend)
    solve = scipy_default if solver == DEFAULT else SOLVERS[OURS]
    return score_stop(solver, solve, build(name).objective, problem, judge)


def _cases(runner: Runner, solver: str) -> list[tuple]:
    minima = runner.peers(measure_minimum, [(name,) for name in MAKERS])
    return [(solver, name, minimum) for (name,), minimum in minima.items()]


def peer_results(runner: Runner) -> dict:
    return runner.peers(measure, _cases(runner, DEFAULT))


def run(runner: Runner) -> Report:
    results = peer_results(runner) | runner.ours(measure, _cases(runner, COMPLEX))
    stops = Stops({case[:2]: score for case, score in results.items()}, [COMPLEX])
    problems = [build(name) for name in MAKERS]
    fallen = [p for p in problems if stops.results[COMPLEX, p.name]["oracle"] == "real"]
    parts = {FALL_BACK: fallen, STAY_COMPLEX: [p for p in problems if p not in fallen]}
    return Report(
        [
            f"{len(fallen)} of {len(problems)} objectives fall back to finite differences.",
            stops.summary({ALL: problems} | parts),
        ],
        [
            Target("Calls, ours ÷ SciPy's, those that fall back", stops.ratio(COMPLEX, fallen), 0.9),
            Target("Calls, ours ÷ SciPy's, all", stops.ratio(COMPLEX, problems), 0.6),
            *stops.reliability(problems),
        ],
        {"packages": stops.each_problem(parts)},
        packages=("statsmodels", "scikit-learn", "pandas", "lmfit"),
    )
