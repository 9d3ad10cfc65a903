"""Pickles that name no private module, so that files can move. They hold a class's bare name."""

import copyreg
from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any, TypeVar

T = TypeVar("T", bound=type)

# Where each private class that users' pickles hold is now. Its name here never changes.
HOMES = {
    "Answers": "cszo_plugins._evaluation.answers",
    "BadStartError": "cszo_plugins._common.errors",
    "FitStartError": "cszo_plugins._common.errors",
    "Intersection": "cszo_plugins._domains.intersection",
    "InverseHessianOperator": "cszo_plugins._hessian.operator",
    "LiftedArray": "cszo_plugins._lifting.values",
    "LiftedScalar": "cszo_plugins._lifting.values",
    "Projection": "cszo_plugins._domains.base",
}


def present_path(name: str) -> str:
    return f"{HOMES.get(name, 'cszo_plugins')}:{name}"


def pickled_by_name(cls: T) -> T:
    """For an export or a class in `HOMES`. A new `__module__` would hide its source from `inspect`."""
    copyreg.pickle(cls, lambda instance: by_name(cls, instance.__reduce_ex__(2)))
    return cls


def by_name(cls: type, reduced: Any) -> tuple[Any, ...]:
    """`reduced` is what pickle would store anyway, which calls the class or passes it first to a function."""
    function, arguments, *rest = reduced
    call = (None, *arguments) if function is cls else (function, *arguments[1:])
    return _rebuild, (cls.__name__, *call), *rest


def _rebuild(name: str, function: Callable[..., Any] | None, *arguments: Any) -> Any:
    cls = resolve_name(present_path(name))
    return cls(*arguments) if function is None else function(cls, *arguments)


_rebuild.__module__ = "cszo_plugins"
