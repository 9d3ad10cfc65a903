"""Running an engine to its end by calling the objective: in turn, vectorized or on workers."""

from typing import Any

from . import loop
from .workers import started

__all__ = ["drive"]


def drive(*arguments: Any, workers: Any = None, **options: Any) -> bool:
    """`loop.drive`, with processes of its own if `workers` is a number."""
    with started(workers) as running:
        return loop.drive(*arguments, workers=running, **options)
