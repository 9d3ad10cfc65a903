"""Complex-step zeroth-order optimization: one call at x + iδu gives a value and an exact slope."""

from ._auto import Auto
from ._domains import Ball, Box
from ._errors import ComplexStepError, ComplexStepWarning
from ._noise import Noise
from ._optimizer import Optimizer, Query
from ._result import Result
from ._status import Status
from ._tau import EstimatedTau, estimate_tau

__all__ = [
    "Auto",
    "Ball",
    "Box",
    "ComplexStepError",
    "ComplexStepWarning",
    "EstimatedTau",
    "Noise",
    "Optimizer",
    "Query",
    "Result",
    "Status",
    "estimate_tau",
]
