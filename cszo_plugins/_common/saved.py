"""The register of classes that a stored run may hold.

Progress is plain data: dataclasses whose fields are numbers, strings, enums, NumPy arrays, other
registered classes, and lists, tuples and dicts of those. It never holds settings or callables.
Algorithms and domains are registered too, and are stored whenever they happen to be plain. The names
and fields of those and of the record are part of the stored format. The rest may change with the
revision: see CONTRIBUTING.md.
"""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T", bound=type)

SAVED_CLASSES: dict[str, type] = {}


def saved(name: str) -> Callable[[T], T]:
    """Register a dataclass, named tuple or enum under the name that stored files know it by."""

    def register(cls: T) -> T:
        other = SAVED_CLASSES.get(name, cls)
        if (other.__module__, other.__qualname__) != (cls.__module__, cls.__qualname__):
            raise ValueError(f"{cls} cannot be saved as {name!r}, since {other} is; choose another name.")
        SAVED_CLASSES[name] = cls
        return cls

    return register
