"""The progress of an engine as a versioned document."""

import copyreg
from collections.abc import Callable
from typing import Any

import numpy as np

from .._engine.engine import Engine, State
from .codec import Json, decode, encode

FORMAT_VERSION = 1

MIGRATIONS: dict[int, Callable[[dict[str, Json]], dict[str, Json]]] = {}
"""For each earlier version, what turns a document of it into one of the next."""


class StorageError(ValueError):
    """A stored run is damaged, comes from a newer version, or belongs to another problem."""


def snapshot(engine: Engine) -> dict[str, Json]:
    """Return the engine's state and generator, but not its settings, as strict JSON data."""
    return {"version": FORMAT_VERSION, "progress": encode((engine.state, engine.rng.bit_generator.state))}


def restore(engine: Engine, document: dict[str, Json], name: str = "The stored run") -> None:
    """Put a snapshot into an engine with the same settings. After a StorageError the engine is as it was."""
    document = upgraded(document, name)
    rng = np.random.default_rng(0)
    try:
        state, rng.bit_generator.state = decode(document["progress"])
    except (TypeError, ValueError, LookupError) as error:
        raise damaged(name, str(error)) from error
    if not isinstance(state, State):
        raise damaged(name, "it holds no run")
    engine.state, engine.rng = state, rng


def upgraded(document: Any, name: str) -> dict[str, Json]:
    """Return a document in the present version of the format."""
    version = document.get("version") if isinstance(document, dict) else None
    if type(version) is not int or version < 1:
        raise damaged(name, "it has no version")
    if version > FORMAT_VERSION:
        raise StorageError(
            f"{name} has format version {version}, which is newer than the {FORMAT_VERSION} that this "
            "release reads; upgrade cszo-plugins. It was left untouched."
        )
    for old in range(version, FORMAT_VERSION):
        document = MIGRATIONS[old](document) | {"version": old + 1}
    return document


def damaged(name: str, reason: str) -> StorageError:
    return StorageError(
        f"{name} is truncated, damaged or not a saved run: {reason}. It was left untouched; "
        "restore it from a copy, or remove it to start afresh."
    )


def _reduce(engine: Engine) -> tuple[Any, ...]:
    fixed = {name: value for name, value in vars(engine).items() if name not in ("state", "rng")}
    return _unpickle, (fixed, snapshot(engine))


def _unpickle(fixed: dict[str, Any], document: dict[str, Json]) -> Engine:
    engine = object.__new__(Engine)
    vars(engine).update(fixed)
    restore(engine, document, "The pickled run")
    return engine


# Left to themselves, pickle and deepcopy turn views into copies, and know nothing of versions.
copyreg.pickle(Engine, _reduce)
