"""A look at a checkpoint before its engine is made, for a host whose options once meant other settings."""

from pathlib import Path

from .codec import decode
from .errors import StorageError
from .files import PathLike, read_run


def has_setting(path: PathLike | None, name: str) -> bool:
    """False also if the file cannot be read. Opening it as a checkpoint then says why."""
    if path is None:
        return False
    try:
        document = read_run(Path(path), "")
        return decode(document["problem"]["settings"]).get(name) is not None
    except (StorageError, OSError, KeyError, TypeError, ValueError):
        return False
