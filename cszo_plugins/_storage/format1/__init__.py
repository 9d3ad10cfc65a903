"""Reading what version 1 of the format stored. It was a dump of private classes, which are read as dicts."""

from .journal import count_journal_calls, is_journal_header
from .plain import decode_plain
from .record import read_identity, read_record
from .retired_paths import StandIn, retire

__all__ = [
    "StandIn",
    "count_journal_calls",
    "decode_plain",
    "is_journal_header",
    "read_identity",
    "read_record",
    "retire",
]
