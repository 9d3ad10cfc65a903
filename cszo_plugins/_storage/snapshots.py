"""The progress of an engine as a versioned document: a lasting record, and a cache of the exact state."""

from contextlib import suppress
from typing import Any

from .._contract.record import Record
from .._engine.engine import Engine
from .._engine.warm_start import exact_state, is_too_large, record_of, set_exact_state, start_warm
from . import format1
from .codec import Json, decode, encode
from .errors import StorageError, damaged, warn_of_warm_start
from .revision import REVISION

FORMAT_VERSION = 2


def snapshot(engine: Engine) -> dict[str, Json]:
    """Return the engine's progress, but not its settings, as strict JSON data."""
    # Encoded together, the cache only refers to the arrays that the record holds.
    progress = encode((record_of(engine), exact_state(engine)))
    return {"version": FORMAT_VERSION, "revision": REVISION, "progress": progress}


def restore(engine: Engine, document: dict[str, Json], name: str = "The stored run") -> bool:
    """Put a snapshot of any version into an engine with the same settings, and with the limits it had.

    Return whether the run goes on bit for bit. If not, it starts warm from the record, which the caller
    should tell the user with `warn_of_warm_engine`. After a StorageError the engine is as it was.
    """
    if version_of(document, name) == FORMAT_VERSION and document.get("revision") == REVISION:
        # The record stands in for a cache that cannot be read, and reports any damage.
        with suppress(ValueError, LookupError, AttributeError, TypeError):
            record, state = decode(document["progress"])
            if state is not None:
                set_exact_state(engine, state, record.generator)
                return True
    start_warm(engine, _read_record(document, engine, name))
    return False


def warn_of_warm_engine(engine: Engine, name: str, detail: str = "") -> None:
    """A run that is too large to store whole starts warm in every release, which is no news."""
    if not is_too_large(engine):
        warn_of_warm_start(name, detail)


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


def _read_record(document: dict[str, Json], engine: Engine, name: str) -> Record:
    try:
        progress = document["progress"]
        if document["version"] == 1:
            record = format1.read_record(progress, engine.settings, engine.algorithm._fixed_objective)
        else:
            record = decode(progress | {"tree": progress["tree"][0]})
    except (TypeError, ValueError, LookupError) as error:
        raise damaged(name, str(error)) from error
    if not isinstance(record, Record) or record.x.size != engine.settings.n:
        raise damaged(name, f"it holds no run in {engine.settings.n} variables")
    return record
