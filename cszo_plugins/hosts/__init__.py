"""What an adapter for a host framework needs. docs/adapters.md shows how to write one.

A host that makes its own calls drives a `Search`. A host that hands over a function gives it to a `Solver`.
"""

from .._common.arrays import Vector
from .._common.errors import BadStartError, FitStartError
from .._common.frames import warn_at_caller
from .._contract.algorithm import Algorithm
from .._driver.fit import FitSolver
from .._driver.solver import Solver
from .._evaluation.answers import Answers
from .._evaluation.calling import call_stepped
from .._fitting import Misfit
from .._multistart import Dimension, Options, Outcome, Proposal, Search, Space
from .._problem.settings import DomainLike
from . import checked, stored

__all__ = [
    "Algorithm",
    "Answers",
    "BadStartError",
    "Dimension",
    "DomainLike",
    "FitSolver",
    "FitStartError",
    "Misfit",
    "Options",
    "Outcome",
    "Proposal",
    "Search",
    "Solver",
    "Space",
    "Vector",
    "call_stepped",
    "checked",
    "stored",
    "warn_at_caller",
]
