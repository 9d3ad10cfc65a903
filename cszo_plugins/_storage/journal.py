"""The answers since a checkpoint was last written whole, one line of JSON a ticket.

A line holds a few numbers a call where the state holds up to n², and the engine is deterministic, so
telling it the same answers again rebuilds the state.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from .._common.validation import numbers, one_number
from .._evaluation.answers import Answers
from .buffers import checksum_of, from_text, numeric_dtype, to_text


@dataclass(slots=True)
class Entry:
    mark: int
    """Of the ticket's last point. Other hardware may round differently, and then ask for other points."""
    values: np.ndarray
    constraints: np.ndarray | None
    complaint: str

    @classmethod
    def of(cls, last_point: np.ndarray, answers: Answers) -> "Entry":
        values = np.array([one_number(value) for value in answers.values])
        rows = answers.constraints
        constraints = None if rows is None else np.array([numbers("A constraint", row) for row in rows])
        return cls(checksum_of(last_point), values, constraints, answers.complaint)

    def answers(self) -> Answers:
        rows = None if self.constraints is None else list(self.constraints)
        return Answers(list(self.values), rows, complaint=self.complaint)

    def last_outputs(self) -> np.ndarray:
        last = self.values[-1:]
        return (last if self.constraints is None else np.append(last, self.constraints[-1])).real


class Journal:
    def __init__(self, checkpoint: Path) -> None:
        self._path = checkpoint.with_name(checkpoint.name + ".journal")
        self._file: BinaryIO | None = None
        self.has_entries = False

    @property
    def is_open(self) -> bool:
        return self._file is not None

    def begin(self, checksum: str) -> None:
        """Start an empty journal that follows the file with this checksum."""
        self.close()
        # Unbuffered, so that each line is with the system before the next call begins.
        self._file = self._path.open("wb", buffering=0)
        self._write(checksum)

    def append(self, entry: Entry) -> None:
        tables = [entry.values] if entry.constraints is None else [entry.values, entry.constraints]
        texts = [(table.dtype.str, to_text(table.tobytes())) for table in tables]
        self._write([entry.mark, entry.complaint, *texts])
        self.has_entries = True

    def entries(self, checksum: str) -> Iterator[Entry]:
        """Yield what follows the file with this checksum, up to the first line that a crash cut short."""
        lines = self._path.read_bytes().splitlines() if self._path.exists() else []
        try:
            if not lines or json.loads(lines[0]) != checksum:
                return
            for line in lines[1:]:
                mark, complaint, *texts = json.loads(line)
                values, *rest = [np.frombuffer(from_text(text), numeric_dtype(kind)) for kind, text in texts]
                yield Entry(mark, values, rest[0].reshape(len(values), -1) if rest else None, complaint)
        except (ValueError, TypeError):
            return

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file, self.has_entries = None, False

    def remove(self) -> None:
        self.close()
        self._path.unlink(missing_ok=True)

    def _write(self, content: object) -> None:
        assert self._file is not None
        self._file.write(json.dumps(content).encode() + b"\n")
