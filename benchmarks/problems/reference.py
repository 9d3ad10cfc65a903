"""Remake minima.json with SciPy alone: `python -m benchmarks.problems.reference`.

A reference minimum is the lowest value that any of several local methods reaches from the standard start.
"""

import json
import warnings

import numpy as np
from scipy.optimize import Bounds, minimize

from .problem import MINIMA_FILE, REFERENCE_MINIMA, Problem

COMMAND = "python -m benchmarks.problems.reference"
METHODS = {
    "L-BFGS-B": {"ftol": 0, "gtol": 0, "maxcor": 50, "maxiter": 2000},
    "SLSQP": {"ftol": 1e-30, "maxiter": 500},
    "TNC": {"ftol": 0, "xtol": 0, "gtol": 0, "maxfun": 500},
    "BFGS": {"gtol": 0, "maxiter": 2000},
}
RESTARTS = 3


def gradient(objective, x: np.ndarray) -> np.ndarray:
    return np.array([objective(point).imag for point in x + 1e-30j * np.eye(len(x))]) / 1e-30


def _descend(problem: Problem, method: str, x: np.ndarray, units: np.ndarray) -> np.ndarray:
    def objective(y):
        return problem.objective(y * units)

    bounds = problem.bounds and Bounds(problem.bounds[0] / units, problem.bounds[1] / units)
    result = minimize(
        objective,
        x / units,
        jac=lambda y: gradient(objective, y),
        method=method,
        bounds=bounds,
        options=METHODS[method],
    )
    found = np.clip(result.x * units, *(problem.bounds or (-np.inf, np.inf)))
    return found if problem.objective(found) < problem.objective(x) else x


def solve(problem: Problem) -> np.ndarray:
    """The best point of each method's descent, in the given units and in the start's, after polishing."""
    methods = [method for method in METHODS if not (problem.bounds and method == "BFGS")]

    def own_units(x):
        return np.where(np.abs(x) > 1e-12, np.abs(x), 1.0)

    with warnings.catch_warnings(action="ignore"):
        ends = [
            _descend(problem, method, problem.x0, units)
            for method in methods
            for units in (np.ones(problem.n), own_units(problem.x0))
        ]
        best = min(ends, key=problem.objective)
        for method in methods * RESTARTS:
            best = _descend(problem, method, best, own_units(best))
    return best


def main() -> None:
    # With no stored minima, exactly the problems that need one have NaN.
    REFERENCE_MINIMA.clear()
    from .smooth import ALL

    minima = {p.name: float(p.objective(solve(p))) for p in ALL if np.isnan(p.minimum)}
    MINIMA_FILE.write_text(
        json.dumps({"command": COMMAND, "minima": minima}, indent=1, sort_keys=True) + "\n"
    )


if __name__ == "__main__":
    main()
