"""Putting a snapshot of any version into an engine: exactly if that can be done, and otherwise warm."""

from .._contract.record import Record
from .._engine.engine import Engine
from .._engine.warm_start import is_too_large, start_warm
from . import format1
from .codec import Json, decode
from .errors import damaged, warn_of_warm_start
from .snapshots import restore_exactly


def restore(engine: Engine, document: dict[str, Json], name: str = "The stored run") -> bool:
    """Put a snapshot of any version into an engine with the same settings, and with the limits it had.

    Return whether the run goes on bit for bit. If not, it starts warm from the record, which the caller
    should tell the user with `warn_of_warm_engine`. After a StorageError the engine is as it was.
    """
    if restore_exactly(engine, document, name):
        return True
    start_warm(engine, _read_record(document, engine, name))
    return False


def warn_of_warm_engine(engine: Engine, name: str, detail: str = "") -> None:
    """A run that is too large to store whole starts warm in every release, which is no news."""
    if not is_too_large(engine):
        warn_of_warm_start(name, detail)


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
