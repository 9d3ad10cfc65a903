"""The quadratic programs behind projections and constrained steps. None of them calls the objective."""

from .faces import Factor, solve_by_faces
from .on_set import minimize_on_set
from .quadratic import Minimum, Rows, minimize
from .subproblem import Solution, Subproblem

__all__ = [
    "Factor",
    "Minimum",
    "Rows",
    "Solution",
    "Subproblem",
    "minimize",
    "minimize_on_set",
    "solve_by_faces",
]
