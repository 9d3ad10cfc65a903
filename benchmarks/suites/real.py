"""Calls on the smooth set when every solver has real calls only."""

from ..report import Report, Target
from ..runner import Runner
from ..solvers import OURS_REAL
from . import smooth

PEERS = ("L-BFGS-B", "NEWUOA/BOBYQA", "COBYQA")


def peer_results(runner: Runner) -> dict:
    return smooth.peer_results(runner, PEERS)


def run(runner: Runner) -> Report:
    scores, chosen = smooth.scores_of(runner, OURS_REAL, PEERS), smooth.problems(runner)
    return Report(
        [scores.summary(chosen, smooth.halves(runner)), scores.endings(chosen)],
        [Target("Calls, ours ÷ L-BFGS-B", scores.ratio("L-BFGS-B", chosen), 1)],
        {"real": scores.each_problem(smooth.halves(runner))},
        packages=("nlopt",),
    )
