"""Solvers for noisy problems, each called as `solve(objective, problem, calls, seed)` and returning a point.

Peers that need a first step or gains get them from the true problem, which a user could not do.
"""

from contextlib import suppress
from functools import cache, partial
from itertools import product

import numpy as np
from scipy.optimize import minimize

from .counting import Halt
from .problems.noisy import NoisyProblem
from .problems.reference import gradient
from .solvers import TIGHT, cszo_solver


def _distance(problem: NoisyProblem) -> float:
    return float(np.linalg.norm(problem.minimizer - problem.x0))


def _spread(problem: NoisyProblem) -> float:
    """Half of how far a typical variable must travel."""
    return _distance(problem) / problem.n**0.5 / 2


@cache
def _largest_safe_gain(problem: NoisyProblem) -> float:
    """Steps along random directions diverge near the minimum from about twice 1 / trace(∇²f)."""
    step = 1e-6 * np.eye(problem.n)
    return 1e-6 / np.trace([gradient(problem.objective, problem.minimizer + row) for row in step])


def auto(objective, problem, calls, seed):
    return cszo_solver(maxfev=calls, rng=seed)(objective, problem).x


def paper(objective, problem, calls, seed, *, delta):
    """The schedule that the problem's true constants allow, on a ball that holds the minimum."""
    from cszo_plugins import Ball, Nonconvex, StronglyConvex

    if problem.tau is None:
        algorithm = Nonconvex(problem.lipschitz, delta=delta)
    else:
        algorithm = StronglyConvex(problem.tau, delta=delta, quadratic=problem.quadratic)
    domain = Ball(1.5 * _distance(problem), center=problem.x0)
    return cszo_solver(algorithm=algorithm, domain=domain, maxfev=calls, rng=seed)(objective, problem).x


def cma_es(objective, problem, calls, seed):
    """Returns the distribution's mean, which under noise is far better than its best sample."""
    import cma

    rng = np.random.default_rng(seed)
    options = {"verbose": -9, "seed": np.nan, "randn": lambda *shape: rng.standard_normal(shape)}
    strategy = cma.CMAEvolutionStrategy(problem.x0.copy(), _spread(problem), options)
    for _ in range(calls // strategy.popsize):
        points = strategy.ask()
        strategy.tell(points, [float(objective(point)) for point in points])
    return strategy.mean


def py_bobyqa(objective, problem, calls, seed):
    import pybobyqa

    np.random.seed(seed)  # noqa: NPY002 (its restarts draw from the global generator)
    settings = {"maxfun": calls, "rhobeg": _spread(problem), "objfun_has_noise": True, "do_logging": False}
    return pybobyqa.solve(objective, problem.x0.copy(), **settings).x


def tbpsa(objective, problem, calls, seed):
    import nevergrad as ng

    space = ng.p.Array(init=problem.x0.copy()).set_mutation(sigma=_spread(problem))
    space.random_state.seed(seed)
    return ng.optimizers.TBPSA(space, budget=calls).minimize(objective).value


def l_bfgs_b(objective, problem, calls, seed):
    iterates = [problem.x0.copy()]
    with suppress(Halt):
        minimize(
            objective,
            iterates[0],
            method="L-BFGS-B",
            jac="cs",
            callback=iterates.append,
            options=TIGHT["L-BFGS-B"],
        )
    return iterates[-1]


def _stochastic_descent(problem, steps, move):
    """Two answers for the tuning to choose from: the last iterate, and the mean of the later half."""
    x, total, longest = problem.x0.copy(), np.zeros(problem.n), _spread(problem) / 2
    for k in range(steps):
        step = move(x, k)
        # Without a limit, a gain that suits the minimum diverges from a steep start.
        x = x - step * longest / max(longest, (step @ step) ** 0.5)
        if k >= steps // 2:
            total += x
    return np.array([x, total / (steps - steps // 2)])


def spsa(objective, problem, calls, seed, *, gain, width):
    """With Spall's exponents."""
    steps = calls // 2
    k = np.arange(steps)
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], (steps, problem.n))
    gains = gain * _largest_safe_gain(problem) / (1 + 10 * k / steps) ** 0.602
    widths = width * _spread(problem) / (k + 1) ** 0.101

    def move(x, k):
        offset = widths[k] * signs[k]
        return gains[k] * (objective(x + offset) - objective(x - offset)) / (2 * widths[k]) * signs[k]

    return _stochastic_descent(problem, steps, move)


def complex_sgd(objective, problem, calls, seed, *, gain, decay):
    """One complex step along a random direction for each move. The gain falls by 1 + `decay` over the run."""
    directions = np.random.default_rng(seed).standard_normal((calls, problem.n))
    directions *= problem.n**0.5 / np.linalg.norm(directions, axis=1, keepdims=True)
    gains = gain * _largest_safe_gain(problem) / (1 + decay * np.arange(calls) / calls)

    def move(x, k):
        return gains[k] * objective(x + 1e-20j * directions[k]).imag / 1e-20 * directions[k]

    return _stochastic_descent(problem, calls, move)


def _variants(solver, **choices) -> list:
    return [
        partial(solver, **dict(zip(choices, values, strict=True))) for values in product(*choices.values())
    ]


# The variants of each peer. Where there are several, the best is picked for each problem and noise.
PEERS = {
    "L-BFGS-B cs": [l_bfgs_b],
    "SPSA": _variants(spsa, gain=(0.1, 0.5, 1.5, 4), width=(0.004, 0.02, 0.08, 0.3, 1)),
    "CMA-ES": [cma_es],
    "complex SGD": _variants(complex_sgd, gain=(0.1, 0.5, 1.5, 4), decay=(0, 10, 100)),
    "TBPSA": [tbpsa],
    "Py-BOBYQA": [py_bobyqa],
}
