"""Running an engine to its end by calling the objective: in turn, vectorized or on workers."""

from .loop import drive

__all__ = ["drive"]
