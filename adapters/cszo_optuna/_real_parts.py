"""Removing the complex step from whatever the objective stores in its trial."""

import copy
import dataclasses
from collections import deque
from types import SimpleNamespace
from typing import Any

import numpy as np


def real_parts(value: Any) -> Any:
    """Return the value with each complex number replaced by its real part, in containers of the same type."""
    if isinstance(value, float | int | str):
        return value
    if isinstance(value, complex | np.complexfloating):
        return complex(value).real
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "O":
            return np.frompyfunc(real_parts, 1, 1)(value)
        return np.asarray(value).real.copy() if value.dtype.kind == "c" else value
    if isinstance(value, dict):
        return {key: real_parts(item) for key, item in value.items()}
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(real_parts, value))
    if type(value) in (list, tuple, set, frozenset, deque):
        return type(value)(map(real_parts, value))
    if isinstance(value, SimpleNamespace):
        return SimpleNamespace(**real_parts(vars(value)))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return _with_real_fields(value)
    # Known by their module, since pandas need not be installed.
    is_pandas = any(cls.__module__.partition(".")[0] == "pandas" for cls in type(value).__mro__)
    return value.map(real_parts) if is_pandas and hasattr(value, "map") else value


def _with_real_fields(instance: Any) -> Any:
    real = copy.copy(instance)
    for field in dataclasses.fields(instance):
        if hasattr(instance, field.name):
            # It may be frozen, and its constructor may derive fields from others.
            object.__setattr__(real, field.name, real_parts(getattr(instance, field.name)))
    return real
