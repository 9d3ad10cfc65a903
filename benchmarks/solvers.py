"""Solvers for problems without noise, each called as `solve(objective, problem)`.

Except in `scipy_default`, the peers' tolerances are so tight that they stop only when stuck.
Ours keeps its defaults.
"""

from contextlib import suppress

import numpy as np
from scipy.optimize import Bounds, minimize

OURS = "cszo"
OURS_REAL = 'cszo, `oracle="real"`'
NEVER = 10**9
TIGHT = {
    "L-BFGS-B": {"ftol": 0, "gtol": 0, "maxiter": NEVER, "maxfun": NEVER},
    "BFGS": {"gtol": 0, "maxiter": NEVER},
    "SLSQP": {"ftol": 1e-30, "maxiter": 10**5},
    "COBYQA": {"final_tr_radius": 1e-14, "feasibility_tol": 1e-9, "maxiter": NEVER, "maxfev": NEVER},
    "trust-constr": {"gtol": 1e-14, "xtol": 1e-14, "barrier_tol": 1e-14, "maxiter": 10**4},
}


def _limits(problem) -> dict:
    bounds, constraints = getattr(problem, "bounds", None), getattr(problem, "constraints", ())
    return {"bounds": Bounds(*bounds) if isinstance(bounds, tuple) else bounds, "constraints": constraints}


def cszo_solver(**options):
    def solve(objective, problem):
        # Imported late, so that the peers' results never depend on our code.
        from cszo_scipy import cszo

        return minimize(objective, problem.x0.copy(), method=cszo, options=options, **_limits(problem))

    return solve


def scipy_solver(method: str, jac: str | None = None, **options):
    def solve(objective, problem):
        settings = TIGHT[method] | options
        start = problem.x0.copy()
        return minimize(objective, start, method=method, jac=jac, options=settings, **_limits(problem))

    return solve


def scipy_default(objective, problem):
    method = "SLSQP" if getattr(problem, "constraints", ()) else "L-BFGS-B"
    return minimize(objective, problem.x0.copy(), method=method, **_limits(problem))


def powell_solver(objective, problem):
    """NLopt's NEWUOA, or its BOBYQA where there are bounds."""
    import nlopt

    optimizer = nlopt.opt(nlopt.LN_BOBYQA if problem.bounds else nlopt.LN_NEWUOA, problem.n)
    if problem.bounds:
        optimizer.set_lower_bounds(np.array(problem.bounds[0]))
        optimizer.set_upper_bounds(np.array(problem.bounds[1]))
    optimizer.set_xtol_rel(1e-15)
    optimizer.set_min_objective(lambda x, _: float(objective(x)))
    with suppress(nlopt.RoundoffLimited):
        optimizer.optimize(problem.x0.copy())


SOLVERS = {
    OURS: cszo_solver(rng=0),
    OURS_REAL: cszo_solver(oracle="real", rng=0),
    "L-BFGS-B cs": scipy_solver("L-BFGS-B", "cs"),
    "BFGS cs": scipy_solver("BFGS", "cs"),
    "SLSQP cs": scipy_solver("SLSQP", "cs"),
    "NEWUOA/BOBYQA": powell_solver,
    "COBYQA": scipy_solver("COBYQA"),
    "L-BFGS-B": scipy_solver("L-BFGS-B"),
    "SLSQP": scipy_solver("SLSQP"),
    "trust-constr": scipy_solver("trust-constr"),
}
