"""Keeping off stderr the errors that compiled code prints when a callback hands it complex numbers."""

import sys
from collections.abc import Callable
from typing import Any

# `PyErr_Print` calls the first, as in SciPy's `fsolve` and `odeint`. Cython and ctypes call the second.
HOOKS = ("excepthook", "unraisablehook")


class _Muffled:
    def __init__(self, hook: Callable[..., Any], is_silent: Callable[[], bool]) -> None:
        self.hook, self._is_silent = hook, is_silent

    def __call__(self, *arguments: Any) -> None:
        if not self._is_silent():
            self.hook(*arguments)


def muffle(is_silent: Callable[[], bool]) -> None:
    for name in HOOKS:
        setattr(sys, name, _Muffled(getattr(sys, name), is_silent))


def unmuffle() -> None:
    """A hook that the objective has set meanwhile stays."""
    for name in HOOKS:
        if isinstance(hook := getattr(sys, name), _Muffled):
            setattr(sys, name, hook.hook)
