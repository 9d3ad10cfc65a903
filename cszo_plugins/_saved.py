"""The register of classes that make up a run's progress.

Progress is plain data: dataclasses whose fields are numbers, strings, enums, NumPy arrays, other
registered classes, and lists, tuples and dicts of those. It never holds settings or callables. The
names given here and the classes' fields are part of the stored format.
"""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T", bound=type)

SAVED_CLASSES: dict[str, type] = {}


def saved(name: str) -> Callable[[T], T]:
    """Register a dataclass or enum under the name that stored files know it by."""

    def register(cls: T) -> T:
        SAVED_CLASSES[name] = cls
        return cls

    return register
