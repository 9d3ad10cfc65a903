"""SciPy functions whose modules are slow to import, and so are imported at the first call."""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any


def deferred(module: str, name: str) -> Callable[..., Any]:
    find = cache(lambda: getattr(import_module(module), name))
    return lambda *arguments, **options: find()(*arguments, **options)


brentq = deferred("scipy.optimize", "brentq")
dnrm2 = deferred("scipy.linalg.blas", "dnrm2")
idct = deferred("scipy.fft", "idct")
