"""The mathematics of a fit around the minimisation: weights, robust losses, Jacobians and covariances."""

from .covariance import parameter_covariance
from .jacobian import measured_jacobian
from .losses import Loss
from .weights import Weights

__all__ = ["Loss", "Weights", "measured_jacobian", "parameter_covariance"]
