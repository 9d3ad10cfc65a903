"""The default algorithm: a quasi-Newton method that reads curvature off the calls that give its slopes."""

from .algorithm import Auto

__all__ = ["Auto"]
