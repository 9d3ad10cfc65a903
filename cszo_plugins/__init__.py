"""Complex-step zeroth-order optimization: one call at x + iδu gives a value and an exact slope."""

from ._auto import Auto
from ._diagnosis import CheckReport, check
from ._domains import Ball, Box, ConvexSet, Polytope, Simplex
from ._errors import ComplexStepError, ComplexStepWarning
from ._noise import Noise
from ._optimizer import Optimizer, Query
from ._paper import Nonconvex, Online, Scheduled, StronglyConvex, estimate_gradient, smoothed_value
from ._plotting import plot_convergence
from ._result import Result
from ._status import Status
from ._storage import StorageError
from ._tau import EstimatedTau, estimate_tau

__all__ = [
    "Auto",
    "Ball",
    "Box",
    "CheckReport",
    "ComplexStepError",
    "ComplexStepWarning",
    "ConvexSet",
    "EstimatedTau",
    "Noise",
    "Nonconvex",
    "Online",
    "Optimizer",
    "Polytope",
    "Query",
    "Result",
    "Scheduled",
    "Simplex",
    "Status",
    "StorageError",
    "StronglyConvex",
    "check",
    "estimate_gradient",
    "estimate_tau",
    "plot_convergence",
    "smoothed_value",
]
