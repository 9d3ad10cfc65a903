"""The true gap at the returned point, under three kinds of noise."""

from functools import partial
from itertools import product

import numpy as np

from .. import noisy_solvers
from ..counting import Counter
from ..noisy_solvers import PEERS
from ..problems.noisy import BY_NAME, NOISES, PROBLEMS
from ..report import Report, Target, geometric_mean, table
from ..runner import Runner
from ..solvers import OURS

BOTH, SAMPLED, REAL = NOISES
SIGMAS = (1e-4, 1e-2, 1e-1)
CALLS_PER_VARIABLE, SEEDS = 300, 10
PAPER, SGD, BEST_PEER = "paper's algorithms", "complex SGD", "best peer for each problem"
RIVALS = ("CMA-ES", "Py-BOBYQA", "TBPSA", "SPSA", "L-BFGS-B cs")
# These take milliseconds a call: (seeds, largest n).
CAPS = {"TBPSA": (3, 15), "Py-BOBYQA": (3, 5)}
TUNING_SEEDS = (100, 101, 102)
RATE_PROBLEMS, RATE_SIGMA, RATE_BUDGETS = ("cauchy_well_3", "logistic_5"), 1e-2, (100, 10_000)
# Gaps below this share of the starting gap are rounding, and may be zero or negative.
FLOOR = 1e-16


def _gaps(solve, name, kind, sigma, seed, calls_per_variable=CALLS_PER_VARIABLE) -> np.ndarray:
    """The gap at each point that the solver offers as its answer."""
    problem = BY_NAME[name]
    calls = calls_per_variable * problem.n
    # The noise and the solver must not share a stream.
    counter = Counter(NOISES[kind](problem, sigma, 1000 + seed), calls)
    points = counter.run(lambda f: solve(f, problem, calls, seed), f"{name}, noise {sigma}: {kind}")
    with np.errstate(all="ignore"):
        gaps = np.array([np.inf] if points is None else [problem.gap(x) for x in np.atleast_2d(points)])
    return np.maximum(np.where(np.isnan(gaps), np.inf, gaps), FLOOR * problem.gap(problem.x0))


def _tune(variants: list, gaps_of) -> tuple:
    """The best variant and which of its answers to take, judged on seeds that are not reported."""
    if len(variants) == 1:
        return variants[0], 0
    first, *others = TUNING_SEEDS
    finalists = sorted(variants, key=lambda variant: gaps_of(variant, first).min())[:3]
    scores = np.array([np.mean([np.log(gaps_of(v, seed)) for seed in others], axis=0) for v in finalists])
    best, answer = np.unravel_index(np.argmin(scores), scores.shape)
    return finalists[best], answer


def measure_peer(solver: str, name: str, kind: str, sigma: float) -> float:
    def gaps_of(variant, seed):
        return _gaps(variant, name, kind, sigma, seed)

    variant, answer = _tune(PEERS[solver], gaps_of)
    seeds = CAPS[solver][0] if solver in CAPS else SEEDS
    median = float(np.median([gaps_of(variant, seed)[answer] for seed in range(seeds)]))
    # One diverging problem would otherwise hide how well a peer does on the rest.
    return min(median, BY_NAME[name].gap(BY_NAME[name].x0))


def measure_ours(solver, name, kind, sigma, seeds, calls_per_variable=CALLS_PER_VARIABLE) -> float:
    # Only noise on the imaginary part calls for a wide step.
    paper = partial(noisy_solvers.paper, delta=0.5 if kind == BOTH else 1e-8)
    solve = paper if solver == PAPER else noisy_solvers.auto
    return float(
        np.median([_gaps(solve, name, kind, sigma, seed, calls_per_variable) for seed in range(seeds)])
    )


def _sigmas(runner: Runner) -> tuple[float, ...]:
    return (1e-2,) if runner.quick else SIGMAS


def peer_results(runner: Runner) -> dict:
    def measured_as(peer, kind):
        # Real calls cannot tell these two kinds apart, so one run serves both.
        return BOTH if kind == REAL and peer != "L-BFGS-B cs" else kind

    cases = {
        (peer, p.name, kind, sigma): (peer, p.name, measured_as(peer, kind), sigma)
        for peer, p, kind, sigma in product(PEERS, PROBLEMS, NOISES, _sigmas(runner))
        if (peer not in CAPS or p.n <= CAPS[peer][1]) and (peer != SGD or kind == SAMPLED)
    }
    results = runner.peers(measure_peer, dict.fromkeys(cases.values()))
    return {case: results[measured] for case, measured in cases.items()}


def _medians(runner: Runner) -> dict:
    """(solver, problem, kind, sigma) → the median gap."""
    seeds = 2 if runner.quick else SEEDS
    cases = list(product([OURS], BY_NAME, NOISES, _sigmas(runner), [seeds]))
    if not runner.quick:
        with_constants = [p.name for p in PROBLEMS if p.lipschitz is not None]
        cases += product([PAPER], with_constants, NOISES, SIGMAS, [seeds])
    gaps = {case[:4]: gap for case, gap in runner.ours(measure_ours, cases).items()} | peer_results(runner)
    for case in product(BY_NAME, NOISES, _sigmas(runner)):
        gaps[BEST_PEER, *case] = min(gaps.get((peer, *case), np.inf) for peer in RIVALS)
    return gaps


def _select(gaps: dict, solver: str, kind: str, sigmas) -> dict:
    return {case: gaps[solver, *case] for case in product(BY_NAME, [kind], sigmas) if (solver, *case) in gaps}


def _ratio(gaps: dict, solver: str, kind: str, sigmas) -> float:
    """Our gap over the solver's, on the problems that it ran."""
    return geometric_mean(
        gaps[OURS, *case] / gap for case, gap in _select(gaps, solver, kind, sigmas).items()
    )


def _summary(gaps: dict, kind: str, sigmas) -> str:
    rows = []
    for solver in (OURS, PAPER, SGD, *RIVALS, BEST_PEER):
        if count := len(_select(gaps, solver, kind, sigmas[:1])):
            means = [geometric_mean(_select(gaps, solver, kind, [sigma]).values()) for sigma in sigmas]
            rows.append(
                [solver, count, *means, None if solver == OURS else _ratio(gaps, solver, kind, sigmas)]
            )
    return table(
        [f"Noise: {kind}", "Problems", *(f"σ = {sigma:g}" for sigma in sigmas), "ours ÷ theirs"], rows
    )


def _each_problem(gaps: dict, sigmas) -> list[list]:
    solvers = (OURS, PAPER, SGD, *RIVALS)
    rows = [
        [kind, name, sigma, *(gaps.get((solver, name, kind, sigma)) for solver in solvers)]
        for kind, name, sigma in product(NOISES, BY_NAME, sigmas)
    ]
    return [["Noise", "Problem", "σ", *solvers], *rows]


def _rates(runner: Runner) -> list[Target]:
    cases = product([OURS], RATE_PROBLEMS, [BOTH], [RATE_SIGMA], [SEEDS], RATE_BUDGETS)
    gaps = np.reshape(list(runner.ours(measure_ours, cases).values()), (len(RATE_PROBLEMS), 2))
    powers = np.log(gaps[:, 0] / gaps[:, 1]) / np.log(RATE_BUDGETS[1] / RATE_BUDGETS[0])
    return [
        Target(f"{BOTH}: p in gap ∝ K⁻ᵖ from 100n to 10,000n calls, {name}", power, 0.85, at_least=True)
        for name, power in zip(RATE_PROBLEMS, powers, strict=True)
    ]


def run(runner: Runner) -> Report:
    gaps, sigmas = _medians(runner), _sigmas(runner)

    def against_best(kind):
        best = max(RIVALS, key=lambda peer: _ratio(gaps, peer, kind, sigmas))
        return Target(f"{kind}: ours ÷ the best peer, {best}", _ratio(gaps, best, kind, sigmas), 0.1)

    left = [gap / BY_NAME[n].gap(BY_NAME[n].x0) for (n, *_), gap in _select(gaps, OURS, REAL, sigmas).items()]
    targets = [
        against_best(BOTH),
        Target(f"{BOTH}: ours ÷ CMA-ES", _ratio(gaps, "CMA-ES", BOTH, sigmas), 0.02),
        *([] if runner.quick else _rates(runner)),
        against_best(SAMPLED),
        Target(f"{SAMPLED}: ours ÷ {SGD}", _ratio(gaps, SGD, SAMPLED, sigmas), 2),
        Target(f"{REAL}: share of the starting gap left", geometric_mean(left), 1e-12),
    ]
    return Report(
        [_summary(gaps, BOTH, sigmas)],
        targets,
        {"noise": _each_problem(gaps, sigmas)},
        packages=("cma", "Py-BOBYQA", "nevergrad"),
        further=tuple(_summary(gaps, kind, sigmas) for kind in NOISES if kind != BOTH),
    )
