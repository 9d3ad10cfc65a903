"""Keeping a run as strict JSON, without pickle: exactly within a release, and by its record across them.

`codec` and `buffers` translate plain data, `snapshots` and `restoring` an engine's progress, and `files` a
whole run with its `problem`. A `checkpoint` is such a file, a `journal` of the calls since, and a `witness`.
`format1` reads what the first release stored.
"""

from .codec import decode, encode
from .errors import StorageError, StorageWarning, warn_of_warm_start
from .restoring import restore
from .revision import REVISION
from .snapshots import FORMAT_VERSION, snapshot

__all__ = [
    "FORMAT_VERSION",
    "REVISION",
    "StorageError",
    "StorageWarning",
    "decode",
    "encode",
    "restore",
    "snapshot",
    "warn_of_warm_start",
]
