"""A run as one JSON file, which is replaced whole or not at all."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from .._engine.engine import Engine
from .codec import Json
from .limits import Limits
from .snapshots import FORMAT_VERSION, damaged, snapshot, upgraded

FORMAT_NAME = "cszo-plugins run"

PathLike = str | os.PathLike[str]


def as_path(path: Any, name: str) -> Path:
    if not isinstance(path, (str, os.PathLike)) or not os.fspath(path):
        raise TypeError(f'{name} is {path!r}, but must be the path of a file, such as "run.json".')
    # The objective may change the working directory.
    return Path(path).absolute()


def write_run(path: Path, engine: Engine, **sections: Json) -> str:
    """Store the engine's progress with some further sections, and return the file's checksum."""
    document = {"format": FORMAT_NAME, **snapshot(engine), "limits": Limits.of(engine), **sections}
    document["checksum"] = checksum = _checksum(document)
    _replace(path, json.dumps(document, allow_nan=False, separators=(",", ":")) + "\n")
    return checksum


def read_run(path: Path, name: str) -> dict[str, Json]:
    """Return a file's document in the present version, or raise a StorageError that names the file."""
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise damaged(name, f"it is not complete JSON ({error})") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT_NAME:
        raise damaged(name, f"its format is not {FORMAT_NAME!r}")
    version = document.get("version")
    is_newer = isinstance(version, int) and version > FORMAT_VERSION
    if not is_newer and document.get("checksum") != _checksum(document):
        raise damaged(name, "its checksum is wrong")
    return upgraded(document, name)


def _checksum(document: dict[str, Json]) -> str:
    content = {key: value for key, value in document.items() if key != "checksum"}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _replace(path: Path, text: str) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"{path} cannot be written, as its folder does not exist; create it first.")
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
