"""The calls since a checkpoint was last written whole, one line a ticket.

The engine is deterministic, so telling it the same answers again rebuilds its state. Each line is a
CRC-32 of all lines so far, a space and a JSON value.
"""

import json
import time
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._common.arrays import Matrix, Points, Vector
from .._common.validation import numbers
from .._evaluation.answers import Answers
from . import format1
from .buffers import checksum_of, from_text, numeric_dtype, to_text
from .errors import StorageError
from .files import MOST_BYTES, opened

# A journal takes in about 100 MB a second, so this many bytes for each second of the run, after the
# first few, keep it to a small share of the time.
BYTES_PER_SECOND = 1e6
FIRST_BYTES = 2**17


@dataclass(slots=True)
class Entry:
    values: np.ndarray
    """One call an entry, or a row if the objective returns arrays."""
    constraints: np.ndarray | None = None
    complaint: str = ""
    points: Points | int = 0
    """Where they would cost too much, a checksum of the last one."""
    iterations: int = 0
    """The run's, once it had these answers."""

    @classmethod
    def of(cls, answers: Answers) -> "Entry":
        are_scalars = all(issubclass(kind, (float, complex)) for kind in set(map(type, answers.values)))
        values = np.array(answers.values) if are_scalars else _rows(answers.values)
        return cls(
            values, None if answers.constraints is None else _rows(answers.constraints), answers.complaint
        )

    def answers(self) -> Answers:
        rows = None if self.constraints is None else list(self.constraints)
        return Answers(list(self.values), rows, complaint=self.complaint)

    def answers_to(self, points: Points) -> bool:
        """Another release, or hardware that rounds differently, may ask for other points."""
        mark = self.points if isinstance(self.points, int) else checksum_of(self.points[-1])
        return len(points) == len(self.values) and checksum_of(points[-1]) == mark

    def last_outputs(self) -> Vector:
        is_plain = self.values.ndim == 1 and self.constraints is None
        return np.asarray((self.values[-1:] if is_plain else self.outputs(slice(-1, None))[0]).real, float)

    def outputs(self, calls: slice = slice(None)) -> Matrix:
        """The objective and the constraints, one call a row. Of residuals it is their sum of squares."""
        values = self.values[calls]
        if values.ndim == 1:
            values = values[:, None]
        elif values.shape[1] > 1:
            values = np.einsum("ij,ij->i", values, values)[:, None]
        return values if self.constraints is None else np.hstack([values, self.constraints[calls]])


class Journal:
    def __init__(self, checkpoint: Path) -> None:
        self._path = checkpoint.with_name(checkpoint.name + ".journal")
        self._name = f"The journal {self._path}"
        self._file: BinaryIO | None = None
        self._crc = self._size = 0
        self._began = 0.0
        self._has_gap = False
        self.has_entries = False
        """Whether calls have come since the file was written, even ones that were too large to keep."""

    @property
    def is_open(self) -> bool:
        return self._file is not None

    def begin(self, checksum: str) -> None:
        """Start an empty journal that follows the file with this checksum."""
        self.close()
        self._crc, self._size, self._began, self._has_gap = 0, 0, time.monotonic(), False
        # Unbuffered, so that each line is with the system before the next call begins.
        self._file = self._path.open("wb", buffering=0)
        self._write(json.dumps(checksum))

    def has_room_for(self, points: Points) -> bool:
        """Points may take half of the room, since the answers matter more."""
        return not self._has_gap and 2 * points.nbytes <= self._room()

    def append(self, entry: Entry) -> None:
        """An entry that would cost too much ends the journal, and the next whole write takes over."""
        self.has_entries = True
        size = entry.values.nbytes + (0 if entry.constraints is None else entry.constraints.nbytes)
        self._has_gap = self._has_gap or size > self._room()
        if not self._has_gap:
            # By hand, since json.dumps would cost as much as a cheap call.
            complaint = json.dumps(entry.complaint) if entry.complaint else '""'
            tables = f"{_as_json(entry.values)},{_as_json(entry.constraints)},{_as_json(entry.points)}"
            self._write(f"[{entry.iterations},{complaint},{tables}]")

    def entries(self, checksum: str) -> list[Entry]:
        """Return what follows the file with this checksum. A damaged line is a StorageError."""
        contents = self._contents()
        if next(contents, None) != checksum:
            return []
        return [
            Entry(_as_array(values), _as_array(constraints), complaint, _as_array(points), iterations)
            for iterations, complaint, values, constraints, points in contents
        ]

    def version_1_calls(self, checksum: str) -> int:
        return format1.count_journal_calls(self._lines(), checksum)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file, self.has_entries = None, False

    def remove(self) -> None:
        self.close()
        self._path.unlink(missing_ok=True)

    def _room(self) -> float:
        allowed = FIRST_BYTES + BYTES_PER_SECOND * (time.monotonic() - self._began)
        # Base64 makes the last entry longer than its numbers.
        return min(allowed, MOST_BYTES / 2) - self._size

    def _write(self, content: str) -> None:
        assert self._file is not None
        text = content.encode()
        self._crc = zlib.crc32(text, self._crc)
        self._size += self._file.write(b"%08x %b\n" % (self._crc, text))

    def _lines(self) -> Iterator[bytes]:
        """Up to where a crash cut the last line short, or a power cut left zeros in place of data."""
        if self._path.exists():
            with opened(self._path, self._name) as file:
                for line in file:
                    if not line.endswith(b"\n") or b"\0\0" in line:
                        return
                    yield line[:-1]

    def _contents(self) -> Iterator[Any]:
        crc = 0
        for number, line in enumerate(self._lines(), 1):
            if number == 1 and format1.is_journal_header(line):
                return
            crc = zlib.crc32(line[9:], crc)
            if line[:9] != b"%08x " % crc:
                raise StorageError(
                    f"{self._name} is damaged: the checksum of line {number} is wrong. It was left "
                    "untouched; restore it from a copy, or remove it alone to have its calls made again."
                )
            yield json.loads(line[9:])


def _rows(answers: list[Any]) -> np.ndarray:
    """A failed call may have given one NaN in place of a row."""
    rows = [numbers("An answer", answer) for answer in answers]
    return np.array(rows if len({row.size for row in rows}) == 1 else np.broadcast_arrays(*rows))


def _as_json(table: np.ndarray | int | None) -> str:
    if not isinstance(table, np.ndarray):
        return "null" if table is None else str(table)
    return f'["{table.dtype.str}",{list(table.shape)},"{to_text(table.tobytes())}"]'


def _as_array(stored: Any) -> Any:
    if not isinstance(stored, list):
        return stored
    kind, shape, text = stored
    return np.frombuffer(from_text(text), numeric_dtype(kind)).reshape(shape)
