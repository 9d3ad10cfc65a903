"""Keeping a run as strict JSON, without pickle: exactly within a release, and by its record across them.

`codec` and `buffers` translate plain data, `snapshots` an engine's progress, and `files` a whole run
with its `problem`. A `checkpoint` is such a file, a `journal` of the calls since, and a `witness`.
`format1` reads what the first release stored.
"""

from .codec import decode, encode
from .errors import StorageError, StorageWarning, warn_of_warm_start
from .format1 import decode_plain
from .revision import REVISION
from .snapshots import FORMAT_VERSION, restore, snapshot

__all__ = [
    "FORMAT_VERSION",
    "REVISION",
    "StorageError",
    "StorageWarning",
    "decode",
    "decode_plain",
    "encode",
    "restore",
    "snapshot",
    "warn_of_warm_start",
]
