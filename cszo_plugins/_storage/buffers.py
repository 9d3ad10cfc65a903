"""Arrays as views of stored memory.

Which arrays overlap decides what an update in place changes, and strides decide the order in which
BLAS adds. Both must come back as they were for a run to go on bit for bit.
"""

import base64
import binascii
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds

NUMERIC_KINDS = "biufc"
# Trimming a buffer by whole multiples of the widest number keeps every view of it aligned.
ALIGNMENT = 16


@dataclass(slots=True)
class _Span:
    """The part of an array's memory that some stored view reaches, in bytes from its beginning."""

    index: int
    owner: np.ndarray
    address: int
    start: int
    stop: int = 0
    views: list[dict[str, Any]] = field(default_factory=list)


class BufferWriter:
    def __init__(self) -> None:
        self._spans: dict[int, _Span] = {}

    def view(self, array: np.ndarray) -> dict[str, Any]:
        """Describe an array. Its offset is final only after `finish`."""
        if array.dtype.kind not in NUMERIC_KINDS:
            raise TypeError(f"An array of {array.dtype} cannot be stored; only numeric ones can.")
        writeable = array.flags.writeable
        owner = array
        while isinstance(owner.base, np.ndarray):
            owner = owner.base
        if not array.size or not (owner.flags.owndata or owner.flags.forc):
            array = owner = array.copy(order="K")
        span = self._spans.get(id(owner))
        if span is None:
            span = self._spans[id(owner)] = _Span(len(self._spans), owner, owner.ctypes.data, owner.nbytes)
        node = {"dtype": array.dtype.str, "shape": list(array.shape), "buffer": span.index}
        if array is owner:
            span.start, span.stop = 0, owner.nbytes
        else:
            low, high = byte_bounds(array)
            span.start = min(span.start, (low - span.address) // ALIGNMENT * ALIGNMENT)
            span.stop = max(span.stop, high - span.address)
            node["offset"] = array.ctypes.data - span.address
            span.views.append(node)
        if not array.flags.c_contiguous:
            node["strides"] = list(array.strides)
        if not writeable:
            node["read-only"] = True
        return node

    def finish(self) -> list[str]:
        texts = []
        for span in self._spans.values():
            for node in span.views:
                node["offset"] -= span.start
            memory = np.asarray(span.owner).ravel(order="K").view(np.uint8)
            texts.append(to_text(memory[span.start : span.stop].tobytes()))
        return texts


class BufferReader:
    def __init__(self, texts: list[str]) -> None:
        self._buffers = [np.frombuffer(from_text(text), np.uint8).copy() for text in texts]

    def array(self, node: dict[str, Any]) -> np.ndarray:
        dtype = numeric_dtype(node["dtype"])
        buffer = self._buffers[node["buffer"]]
        array = np.ndarray(node["shape"], dtype, buffer, node.get("offset", 0), node.get("strides"))
        # NumPy's own check lets negative offsets and empty buffers through.
        (low, high), (start, stop) = byte_bounds(array), byte_bounds(buffer)
        if array.size and not start <= low <= high <= stop:
            raise ValueError("it holds an array that reaches outside its buffer")
        array.flags.writeable = not node.get("read-only")
        return array


def numeric_dtype(name: str) -> np.dtype:
    dtype = np.dtype(name)
    if dtype.kind not in NUMERIC_KINDS:
        raise ValueError(f"it holds data of type {dtype}")
    return dtype


def checksum_of(array: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(array).data)


def to_text(data: bytes | bytearray) -> str:
    return binascii.b2a_base64(data, newline=False).decode("ascii")


def from_text(text: str) -> bytes:
    return base64.b64decode(text, validate=True)
