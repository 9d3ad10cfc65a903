"""A version 1 journal has neither points nor checksums of its answers, so its calls are made again."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress

from ..buffers import from_text, numeric_dtype


def is_journal_header(line: bytes) -> bool:
    return re.fullmatch(rb'"[0-9a-f]{64}"', line) is not None


def count_journal_calls(lines: Iterable[bytes], checksum: str) -> int:
    """Count the calls that follow the file with this checksum, up to the first line that cannot be read."""
    calls, entries = 0, map(json.loads, lines)
    with suppress(ValueError, TypeError, RecursionError):
        if next(entries, None) == checksum:
            for _, _, (kind, values), *_ in entries:
                calls += len(from_text(values)) // numeric_dtype(kind).itemsize
    return calls
