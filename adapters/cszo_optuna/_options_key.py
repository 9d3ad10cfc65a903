"""The number that tells which records were written under a sampler's options."""

import json
import zlib
from dataclasses import fields, is_dataclass
from numbers import Real
from typing import Any

import numpy as np

from cszo_plugins import Auto
from cszo_plugins.hosts import (
    Options,
)


def options_key(options: Options, sign: float) -> int:
    """It rests on public names and values alone, so it is the same in every process and release."""
    algorithm = Auto() if options.algorithm is None else options.algorithm
    return zlib.crc32(
        json.dumps(_meaning([algorithm, options.oracle, options.noise, sign]), sort_keys=True).encode()
    )


def _meaning(value: Any) -> Any:
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, np.ndarray):
        return _meaning(value.tolist())
    if isinstance(value, list | tuple):
        return [_meaning(item) for item in value]
    if is_dataclass(value):
        # Defaults are left out, so that a new option changes no key.
        given = ((f.name, _meaning(getattr(value, f.name)), _meaning(f.default)) for f in fields(value))
        return [type(value).__name__, {name: part for name, part, default in given if part != default}]
    # A schedule is known by its name.
    return getattr(value, "__qualname__", type(value).__qualname__)
