"""Least-squares solvers, each called as `solve(residuals, problem)`."""

import dfols
import numpy as np
from scipy.optimize import least_squares

from .counting import budget
from .solvers import NEVER, OURS, cszo_solver

# The tightest that `lm` accepts is just above the machine epsilon.
TIGHT = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "max_nfev": NEVER}


def scipy_solver(**options):
    return lambda residuals, problem: least_squares(residuals, problem.x0.copy(), **options)


def dfo_ls(residuals, problem):
    """In units of the start, since DFO-LS expects its user to scale the variables."""
    units = np.where(problem.x0 == 0, 1, np.abs(problem.x0))
    options = {"rhoend": 1e-14, "maxfun": budget(problem.n), "user_params": {"model.abs_tol": 0.0}}
    dfols.solve(lambda y: residuals(y * units), problem.x0 / units, do_logging=False, **options)


SOLVERS = {
    OURS: cszo_solver(residuals=True, rng=0),
    "lm": scipy_solver(method="lm", **TIGHT),
    "trf cs": scipy_solver(method="trf", jac="cs", **TIGHT),
    "DFO-LS": dfo_ls,
}
