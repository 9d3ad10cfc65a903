"""All that relies on parts of SciPy that its manual does not promise. A test names any that has gone."""

from collections.abc import Callable
from typing import Any

# The name under which `shgo` lists the arguments of a method that is a function.
CUSTOM_METHOD = "_custom"


def uncached(fun: Callable[..., Any]) -> Callable[..., Any] | None:
    """The user's function of value and gradient, if `fun` is the cache that `jac=True` puts round it."""
    return getattr(fun, "fun", None) if type(fun).__name__ == "MemoizeJac" else None
