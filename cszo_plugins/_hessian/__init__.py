"""The inverse Hessian at the answer: the model's estimate, or a measurement fit for standard errors."""

from .estimate import estimated_inverse
from .measurement import NOT_MEASURED, HessianMeasurement

__all__ = ["NOT_MEASURED", "HessianMeasurement", "estimated_inverse"]
