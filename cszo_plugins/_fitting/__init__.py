"""The mathematics of a fit around the minimisation: weights, robust losses, Jacobians and covariances."""

from .jacobian import measured_jacobian
from .losses import Loss
from .misfit import Misfit
from .residual_function import ResidualFunction
from .summary import FitSummary

__all__ = [
    "FitSummary",
    "Loss",
    "Misfit",
    "ResidualFunction",
    "measured_jacobian",
]
