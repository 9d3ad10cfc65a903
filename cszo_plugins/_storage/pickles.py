"""Pickles that outlive a release: they name public paths, and hold an engine as its snapshot."""

import copyreg
from dataclasses import fields
from typing import Any

from .._common.pickling import pickled_by_name
from .._engine.engine import Engine
from .codec import defaults_of
from .problem import engine_with, settings_of
from .restoring import restore, warn_of_warm_engine
from .snapshots import snapshot

NAME = "The pickled run"


def publish(export: Any) -> None:
    """Have pickle know an export by its public name, and a dataclass by its fields alone."""
    if isinstance(export, type) and not issubclass(export, Exception):
        pickled_by_name(export)
    else:
        # A function's source is found by its code, and a traceback should show the name to catch.
        export.__module__ = "cszo_plugins"
    if hasattr(export, "__dataclass_fields__"):
        export.__getstate__, export.__setstate__ = _fields_of, _set_fields


def engine_state(engine: Engine) -> dict[str, Any]:
    """The engine as built-in types, arrays, public objects and the user's own functions."""
    return {"settings": settings_of(engine), "snapshot": snapshot(engine)}


def engine_from_state(state: dict[str, Any]) -> Engine:
    engine = engine_with(state["settings"])
    if not restore(engine, state["snapshot"], NAME):
        warn_of_warm_engine(engine, NAME)
    return engine


def engine_from_version_1(fixed: dict[str, Any], document: dict[str, Any]) -> Engine:
    settings = vars(fixed["settings"]) | {"algorithm": fixed["algorithm"]}
    return engine_from_state({"settings": settings, "snapshot": document})


def _fields_of(instance: Any) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in fields(instance)}


def _set_fields(instance: Any, state: dict[str, Any]) -> None:
    """What an earlier release cached is dropped, and a field that it lacked gets its default."""
    state = defaults_of(type(instance)) | state
    for field in fields(instance):
        object.__setattr__(instance, field.name, state[field.name])


# Left to themselves, pickle and deepcopy turn views into copies, and know nothing of versions.
copyreg.pickle(Engine, lambda engine: (engine_from_state, (engine_state(engine),)))
