"""The quadratic programs behind projections and constrained steps. None of them calls the objective."""

from .faces import Factor, solve_by_faces
from .on_set import boundary_curvature, minimize_on_set
from .quadratic import Minimum, Rows, minimize
from .subproblem import Program, Solution, Subproblem

__all__ = [
    "Factor",
    "Minimum",
    "Program",
    "Rows",
    "Solution",
    "Subproblem",
    "boundary_curvature",
    "minimize",
    "minimize_on_set",
    "solve_by_faces",
]
