"""Keeping a run as strict JSON, exactly and without pickle.

`codec` and `buffers` translate plain data, `snapshots` an engine's progress, and `files` a whole run
with its `problem`. A `checkpoint` is such a file, a `journal` of the answers since, and a `witness`.
"""

from .codec import decode, encode
from .snapshots import FORMAT_VERSION, StorageError, restore, snapshot

__all__ = ["FORMAT_VERSION", "StorageError", "decode", "encode", "restore", "snapshot"]
