"""What the sampler keeps in a trial's system attributes: strict, versioned JSON.

The records of a study form a chain. Each names the record before it and the trials whose results were
taken in between, so replaying them from the latest snapshot rebuilds the search in any process. Another
revision cannot replay them, and goes on from the snapshot's record and the later trials' values.
"""

import base64
import json
import math
import zlib
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from optuna.study import Study
from optuna.trial import FrozenTrial, Trial

from cszo_plugins import StorageError
from cszo_plugins.hosts import (
    Answers,
    Vector,
    stored,
)

from ._private import write

# Raise it also when the core's format does, so that an older release refuses the new snapshots.
VERSION = 3

RECORD = "cszo:record"
ANSWER = "cszo:answer"
FIXED = "cszo:pinned"
SNAPSHOT = "cszo:snapshot:{}"

# MySQL's TEXT column holds 65,535 bytes.
PIECE_LENGTH = 60_000
# A snapshot is not unpacked beyond this many bytes. The Hessian factors of 64 runs in 200 floats take 27 MB.
LARGEST_SNAPSHOT = 2**29


@dataclass(frozen=True)
class Record:
    number: int
    """Its trial's, since retrying a trial or adding it to another study copies its attributes."""
    options: int
    """The key of the sampler's options. Samplers that differ in them keep separate chains."""
    link: int
    """The record's place in its chain."""
    parent: int | None
    """The trial with the record before."""
    told: list[int]
    """The trials whose results were taken in since then."""
    asked: str
    """What the trial could take: "complex", "real", or "nothing" if the user chose its point."""
    fingerprint: list[float]
    """Sums over the proposal, which show whether a replay proposes the same."""
    pieces: int
    """The pieces of the snapshot that goes with the record, taken after its ask; mostly 0."""
    model: list[str] = field(default_factory=list)
    """What the model contributed to the proposal, so that a replay need not fit it again."""
    version: int = VERSION


def model_texts(results: list[Vector]) -> list[str]:
    return [_to_text(result.astype("<f8").tobytes()) for result in results]


def model_results_of(record: Record) -> list[Vector]:
    return [np.frombuffer(_from_text(text), "<f8").astype(float) for text in record.model]


def write_record(study: Study, trial: FrozenTrial, record: Record) -> None:
    write(study, trial, RECORD, asdict(record))


def read_record(trial: FrozenTrial) -> Record | None:
    """Return a trial's record, or None if it has no readable one of its own."""
    attribute = trial.system_attrs.get(RECORD)
    if not isinstance(attribute, dict) or not isinstance(version := attribute.get("version"), int):
        return None
    if version > VERSION:
        raise StorageError(
            f"Trial {trial.number} of this study has a CSZOSampler record of version {version}, which is "
            f"newer than the {VERSION} that this release reads; upgrade cszo-plugins. The records were "
            "left untouched."
        )
    try:
        record = Record(**stored.from_version_1("record", attribute) if version == 1 else attribute)
    except TypeError:
        return None
    return record if record.number == trial.number and isinstance(record.link, int) else None


def has_own_record(trial: FrozenTrial) -> bool:
    """Whether it has one, readable or not, that was not copied from another trial."""
    attribute = trial.system_attrs.get(RECORD)
    return attribute is not None and not (
        isinstance(attribute, dict) and attribute.get("number", trial.number) != trial.number
    )


def write_snapshot(study: Study, trial: FrozenTrial, document: dict[str, Any]) -> int:
    """Store a document compressed, and return its stored length."""
    text = _to_text(zlib.compress(json.dumps(document, separators=(",", ":"), allow_nan=False).encode()))
    for index in range(count_pieces(len(text))):
        write(study, trial, SNAPSHOT.format(index), text[index * PIECE_LENGTH : (index + 1) * PIECE_LENGTH])
    return len(text)


def count_pieces(length: int) -> int:
    return math.ceil(length / PIECE_LENGTH)


def read_snapshot(trial: FrozenTrial, record: Record) -> tuple[dict[str, Any], int]:
    """Return the document in the present version, and its stored length."""
    text = "".join(trial.system_attrs[SNAPSHOT.format(index)] for index in range(record.pieces))
    if record.version == 1:
        return stored.from_version_1("snapshot", text), len(text)
    return json.loads(zlib.decompressobj().decompress(_from_text(text), LARGEST_SNAPSHOT)), len(text)


def write_answers(trial: Trial, answers: Answers, step: np.ndarray) -> None:
    """Store what a complex step returned or raised. Numbers go as text, since they may be NaN.

    `step` is what was added to the trial's params that are floats, in the order of their names. With it a
    later release has the call's exact point, whatever algorithm chose it.
    """
    attribute: dict[str, Any] = {"version": VERSION}
    if answers.error is not None:
        attribute["error"] = [type(answers.error).__name__, str(answers.error)[:1000]]
    else:
        outputs = [answers.values[0], *(answers.constraints[0] if answers.constraints else ())]
        attribute["outputs"] = [repr(complex(v) if np.iscomplexobj(v) else float(v)) for v in outputs]
        parts = [step.imag, step.real] if step.real.any() else [step.imag]
        attribute["step"] = [_to_text(part.astype("<f8").tobytes()) for part in parts]
    if answers.complaint:
        attribute["complaint"] = answers.complaint
    write(trial.study, trial, ANSWER, attribute)


def read_answers(trial: FrozenTrial) -> Answers | None:
    attribute = trial.system_attrs.get(ANSWER)
    if attribute is None:
        return None
    try:
        complaint = str(attribute.get("complaint", ""))
        if "error" in attribute:
            # Only errors that were blamed on the step are stored, and a TypeError always is.
            name, text = attribute["error"]
            return Answers([], None, type(name, (TypeError,), {})(text), complaint)
        value, *constraints = (complex(text) if "j" in text else float(text) for text in attribute["outputs"])
    except (AttributeError, LookupError, TypeError, ValueError):
        return None
    return Answers([value], [constraints] if constraints else None, None, complaint)


def _to_text(data: bytes) -> str:
    return base64.b64encode(data).decode("ascii")


def _from_text(text: str) -> bytes:
    return base64.b64decode(text, validate=True)
