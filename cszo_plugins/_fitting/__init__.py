"""The mathematics of a fit around the minimisation: weights, robust losses, Jacobians and covariances."""

from .covariance import parameter_covariance
from .influence import idle_parameters
from .jacobian import measured_jacobian
from .losses import Loss
from .misfit import Misfit
from .residual_function import ResidualFunction
from .summary import FitSummary
from .weights import Weights

__all__ = [
    "FitSummary",
    "Loss",
    "Misfit",
    "ResidualFunction",
    "Weights",
    "idle_parameters",
    "measured_jacobian",
    "parameter_covariance",
]
