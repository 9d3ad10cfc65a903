"""Running an engine to its end by calling the objective."""

from .loop import drive

__all__ = ["drive"]
