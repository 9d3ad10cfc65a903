"""The algorithms of *Imaginary Zeroth-Order Optimization*: one iteration, and a schedule for each theorem."""

from .algorithms import Nonconvex, Online, Scheduled, StronglyConvex
from .smoothing import estimate_gradient, smoothed_value

__all__ = ["Nonconvex", "Online", "Scheduled", "StronglyConvex", "estimate_gradient", "smoothed_value"]
