"""The description of a constrained test problem, in SciPy's forms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from .problem import Objective, frozen, frozen_bounds

Constraint = dict | LinearConstraint | NonlinearConstraint


@dataclass(frozen=True, eq=False)
class ConstrainedProblem:
    name: str
    objective: Objective
    x0: np.ndarray
    minimum: float
    constraints: tuple[Constraint, ...]
    bounds: Bounds | None

    @property
    def n(self) -> int:
        return len(self.x0)

    @cached_property
    def minimizer(self) -> np.ndarray:
        limits = {"bounds": self.bounds, "constraints": self.constraints}
        return frozen(minimize(self.objective, self.x0, method="SLSQP", tol=1e-12, **limits).x)

    def error(self, x: np.ndarray) -> float:
        """Distance from the optimal value: relative, or absolute where that is below 1."""
        return float(abs(self.objective(x) - self.minimum) / max(1.0, abs(self.minimum)))

    def violation(self, x: np.ndarray) -> float:
        """The most by which x breaks a bound or a constraint."""
        ranges = [_value_and_range(constraint, x) for constraint in self.constraints]
        if self.bounds is not None:
            ranges.append((x, self.bounds.lb, self.bounds.ub))
        excess = [np.max(np.maximum(lower - value, value - upper)) for value, lower, upper in ranges]
        return float(np.max([0.0, *excess]))


def _value_and_range(constraint: Constraint, x: np.ndarray) -> tuple:
    if isinstance(constraint, LinearConstraint):
        return constraint.A @ x, constraint.lb, constraint.ub
    if isinstance(constraint, NonlinearConstraint):
        return np.asarray(constraint.fun(x)), constraint.lb, constraint.ub
    return np.asarray(constraint["fun"](x)), 0.0, 0.0 if constraint["type"] == "eq" else np.inf


def constrained(name, objective, x0, minimum, *constraints, bounds=None) -> ConstrainedProblem:
    limits = frozen_bounds(bounds, len(x0))
    return ConstrainedProblem(
        name, objective, frozen(x0), float(minimum), constraints, limits and Bounds(*limits)
    )
