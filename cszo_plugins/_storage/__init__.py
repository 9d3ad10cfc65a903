"""Keeping a run as strict JSON, exactly and without pickle."""

from .codec import decode, encode
from .snapshots import FORMAT_VERSION, StorageError, restore, snapshot

__all__ = ["FORMAT_VERSION", "StorageError", "decode", "encode", "restore", "snapshot"]
