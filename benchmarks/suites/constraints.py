"""Objective calls on Hock–Schittkowski problems, a minimum on a ball, and constraints under noise."""

from itertools import product

import numpy as np

from ..counting import Counter
from ..problems.hock_schittkowski import BY_NAME, PROBLEMS
from ..problems.noisy import NOISES
from ..problems.problem import problem
from ..report import Report, Target, table
from ..runner import Runner
from ..scores import Scores, score_ours, score_peer
from ..solvers import OURS, cszo_solver

PEERS = ("SLSQP", "COBYQA", "trust-constr")
ERROR, VIOLATION = 1e-7, 1e-8
NOISY = ("hs12", "hs35", "hs43", "hs71")
SIGMA, CALLS_PER_VARIABLE, SEEDS = 1e-2, 300, range(3)


def _reaches_optimum(name: str):
    return lambda x: BY_NAME[name].error(x) <= ERROR and BY_NAME[name].violation(x) < VIOLATION


def measure_peer(solver: str, name: str) -> dict:
    return score_peer(solver, BY_NAME[name], _reaches_optimum(name))


def measure_ours(solver: str, name: str) -> dict:
    return score_ours(solver, BY_NAME[name], _reaches_optimum(name))


def measure_noisy(kind: str, name: str, seed: int) -> tuple[float, float]:
    """The true error and violation at the point returned."""
    chosen = BY_NAME[name]
    calls = CALLS_PER_VARIABLE * chosen.n
    solve = cszo_solver(maxfev=calls, rng=seed)
    counter = Counter(NOISES[kind](chosen, SIGMA, seed), calls)
    result = counter.run(lambda objective: solve(objective, chosen), f"{OURS} on {name}, noise: {kind}")
    return (np.inf, np.inf) if result is None else (chosen.error(result.x), chosen.violation(result.x))


def _ball_error() -> float:
    from cszo_plugins import Ball

    slope = np.arange(1.0, 11.0)
    plane = problem("plane", lambda x: slope @ x, np.zeros(10), -2 * np.linalg.norm(slope))
    return abs(plane.gap(cszo_solver(domain=Ball(2), rng=0)(plane.objective, plane).x))


def _under_noise(runner: Runner) -> str:
    results = runner.ours(measure_noisy, product(NOISES, NOISY, SEEDS))
    rows = []
    for kind in NOISES:
        errors, violations = np.transpose([result for case, result in results.items() if case[0] == kind])
        rows.append([kind, np.median(errors), np.max(errors), np.max(violations)])
    return table(["Noise on the objective", "Median error", "Worst error", "Worst violation"], rows)


def peer_results(runner: Runner) -> dict:
    return runner.peers(measure_peer, product(PEERS, BY_NAME))


def run(runner: Runner) -> Report:
    ours = runner.ours(measure_ours, product([OURS], BY_NAME))
    scores = Scores(ours | peer_results(runner), OURS, PEERS)
    answered = sum(score["answer solves"] for score in ours.values())
    blocks = [scores.summary(PROBLEMS), scores.endings(PROBLEMS)]
    targets = [
        Target("Calls, ours ÷ SLSQP", scores.ratio("SLSQP", PROBLEMS), 1),
        Target("Problems whose returned point is the optimum", answered, 15, at_least=True),
        Target("Error for a linear objective over a ball, n = 10", _ball_error(), 1e-9),
    ]
    details = {"constraints": scores.each_problem({"Hock–Schittkowski": PROBLEMS})}
    return Report(blocks if runner.quick else [*blocks, _under_noise(runner)], targets, details)
