"""The progress of an engine as a versioned document: a lasting record, and a cache of the exact state."""

from contextlib import suppress
from typing import Any

from .._engine.engine import Engine
from .._engine.warm_start import exact_state, record_of, set_exact_state
from .codec import Json, decode, encode
from .errors import StorageError, damaged
from .revision import REVISION

FORMAT_VERSION = 3


def snapshot(engine: Engine) -> dict[str, Json]:
    """Return the engine's progress, but not its settings, as strict JSON data."""
    # Encoded together, the cache only refers to the arrays that the record holds.
    progress = encode((record_of(engine), exact_state(engine)))
    return {"version": FORMAT_VERSION, "revision": REVISION, "progress": progress}


def restore_exactly(engine: Engine, document: dict[str, Json], name: str) -> bool:
    """Put the cache into an engine if it is of this revision and whole, and return whether it was."""
    if version_of(document, name) == FORMAT_VERSION and document.get("revision") == REVISION:
        # The record stands in for a cache that cannot be read, and reports any damage.
        with suppress(ValueError, LookupError, AttributeError, TypeError):
            record, state = decode(document["progress"])
            if state is not None:
                set_exact_state(engine, state, record.generator)
                return True
    return False


def version_of(document: Any, name: str) -> int:
    """Return the version of a document, if this release can read it."""
    version = document.get("version") if isinstance(document, dict) else None
    if type(version) is not int or version < 1:
        raise damaged(name, "it has no version")
    if version > FORMAT_VERSION:
        raise StorageError(
            f"{name} has format version {version}, which is newer than the {FORMAT_VERSION} that this "
            "release reads; upgrade cszo-plugins. It was left untouched."
        )
    return version
