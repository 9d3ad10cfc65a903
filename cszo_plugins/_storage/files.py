"""A run as one JSON file, which is replaced whole or not at all."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from .._engine.engine import Engine
from .codec import Json
from .errors import StorageError, damaged
from .limits import Limits
from .snapshots import snapshot, version_of

FORMAT_NAME = "cszo-plugins run"
# Of a file or a journal. A run in 200 variables takes 1 MB, and a million residuals in 20 under 1 GB.
MOST_BYTES = 2**32

PathLike = str | os.PathLike[str]


def as_path(path: Any, name: str) -> Path:
    if not isinstance(path, (str, os.PathLike)) or not os.fspath(path):
        raise TypeError(f'{name} is {path!r}, but must be the path of a file, such as "run.json".')
    # The objective may change the working directory.
    return Path(path).absolute()


def write_run(path: Path, engine: Engine, **sections: Json) -> str:
    """Store the engine's progress with some further sections, and return the file's checksum.

    The caller holds the path's lock.
    """
    document = {"format": FORMAT_NAME, **snapshot(engine), "limits": Limits.of(engine), **sections}
    document["checksum"] = checksum = _checksum(document)
    _replace(path, json.dumps(document, allow_nan=False, separators=(",", ":")) + "\n")
    return checksum


def read_run(path: Path, name: str) -> dict[str, Json]:
    """Return a file's document, in any version that can be read, or raise a StorageError that names it."""
    with opened(path, name) as file:
        try:
            document = json.load(file)
        except (ValueError, RecursionError) as error:
            raise damaged(name, f"it is not complete JSON ({error})") from error
        if not isinstance(document, dict) or document.get("format") != FORMAT_NAME:
            raise damaged(name, f"its format is not {FORMAT_NAME!r}")
        version_of(document, name)
        if document.get("checksum") != _checksum(document):
            raise damaged(name, "its checksum is wrong")
    return document


@contextmanager
def opened(path: Path, name: str) -> Iterator[BinaryIO]:
    """Open a file to read, unless it is too large to be ours or to fit in memory."""
    size = path.stat().st_size
    if not path.is_file():
        raise damaged(name, "it is not an ordinary file")
    if size > MOST_BYTES:
        raise damaged(name, f"it has {size:,} bytes, and a stored run has at most {MOST_BYTES:,}")
    try:
        with path.open("rb") as file:
            yield file
    except MemoryError as error:
        raise StorageError(
            f"{name} has {size:,} bytes, which are too many to read in the memory available. It was left "
            "untouched; open it with about five times as much memory as that."
        ) from error


def _checksum(document: dict[str, Json]) -> str:
    content = {key: value for key, value in document.items() if key != "checksum"}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _replace(path: Path, text: str) -> None:
    if len(text) > MOST_BYTES:
        raise StorageError(
            f"{path} cannot be written: the run takes {len(text):,} bytes, and at most {MOST_BYTES:,} can be "
            "read back. It was left untouched; run without storing it."
        )
    # Writing through a link keeps the link.
    path = path.resolve()
    draft = path.with_name(path.name + ".tmp")
    try:
        with draft.open("w", encoding="ascii") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
