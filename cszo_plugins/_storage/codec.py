"""Between plain data and strict JSON, exactly.

None, bools, strings, finite floats and small ints stand for themselves, and a JSON list is a tuple.
Anything else is an object whose "@" gives its kind: a built-in one in brackets, or a name from the
register of saved classes, which are the only classes that a document can bring to life. An object
that is reached twice gets a number under "#", and is referred to by it.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import MISSING, fields, is_dataclass
from enum import Enum
from functools import cache
from typing import Any

import numpy as np

from .._common.saved import SAVED_CLASSES
from .buffers import BufferReader, BufferWriter, from_text, numeric_dtype, to_text

# Many JSON readers hold every number as a double.
LARGEST_EXACT_INT = 2**53

Json = Any
Builder = Callable[[str, dict[str, Any]], Any]


class NotPlainError(TypeError):
    """A value is a function, or something else that is not plain data."""


def encode(value: Any, stand_in: Callable[[Any], Any] | None = None) -> dict[str, Json]:
    """Return a document for `decode`. `stand_in` may give plain data in place of what is not."""
    encoder = _Encoder(stand_in)
    tree = encoder.node(value)
    return {"tree": tree, "buffers": encoder.buffers.finish()}


def decode(document: dict[str, Json], build: Builder | None = None) -> Any:
    """Rebuild what was encoded, sharing nothing with the document. A malformed one is a ValueError.

    `build` makes each object from its kind and its fields, in place of the registered classes.
    """
    try:
        return _Decoder(document, build or _instance).value(document["tree"])
    except (TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
        raise ValueError(f"its data is malformed ({type(error).__name__}: {error})") from error


@cache
def field_names(cls: Any) -> tuple[str, ...]:
    """What is stored of a saved class: its fields, or an enum's members."""
    if issubclass(cls, Enum):
        return tuple(cls.__members__)
    return cls._fields if issubclass(cls, tuple) else tuple(field.name for field in fields(cls))


def defaults_of(cls: Any) -> dict[str, Any]:
    """What a saved class's fields are where a document lacks them."""
    if not is_dataclass(cls):
        return dict(cls._field_defaults)
    given = {field.name: field.default for field in fields(cls) if field.default is not MISSING}
    return given | {f.name: f.default_factory() for f in fields(cls) if f.default_factory is not MISSING}


def _instance(kind: str, values: dict[str, Any]) -> Any:
    cls: Any = SAVED_CLASSES.get(kind)
    if cls is None:
        raise ValueError(f"it names the unknown class {kind!r}")
    if issubclass(cls, Enum):
        return cls[values["of"]]
    names = set(field_names(cls))
    if values.keys() != names:
        values = defaults_of(cls) | values
    if odd := values.keys() ^ names:
        raise ValueError(f"its {kind!r} differs from ours in the fields {sorted(odd)}")
    if issubclass(cls, tuple):
        return cls(**values)
    # A constructor may convert or derive its fields, and these are final.
    instance = object.__new__(cls)
    for name, value in values.items():
        object.__setattr__(instance, name, value)
    return instance


class _Encoder:
    def __init__(self, stand_in: Callable[[Any], Any] | None) -> None:
        self.buffers = BufferWriter()
        self._stand_in = stand_in
        self._names = {cls: name for name, cls in SAVED_CLASSES.items()}
        # Each value is kept beside its node, so that its id is not given to another.
        self._seen: dict[int, tuple[Any, dict[str, Json]]] = {}
        self._shared = 0

    def node(self, value: Any) -> Json:
        kind: Any = type(value)
        if value is None or kind is bool or kind is str:
            return value
        if kind is float:
            return value if math.isfinite(value) else {"@": "(float)", "of": repr(value)}
        if kind is int:
            return value if abs(value) <= LARGEST_EXACT_INT else {"@": "(int)", "of": hex(value)}
        if kind is tuple:
            return [self.node(item) for item in value]
        if kind is complex:
            return {"@": "(complex)", "of": self.node((value.real, value.imag))}
        if isinstance(value, np.generic) and type(value.item()) in (bool, int, float, complex):
            return {"@": "(scalar)", "dtype": value.dtype.name, "of": self.node(value.item())}
        if isinstance(value, Enum) and kind in self._names:
            return {"@": self._names[kind], "of": value.name}
        if id(value) in self._seen:
            return self._reference(self._seen[id(value)][1])
        if kind in self._names:
            node = {"@": self._names[kind]} | {n: self.node(getattr(value, n)) for n in field_names(kind)}
        elif kind is np.ndarray:
            node = self.buffers.view(value)
            node["@"] = "(array)"
        elif kind is list:
            node = {"@": "(list)", "of": [self.node(item) for item in value]}
        elif kind is dict:
            node = {"@": "(dict)", "of": [self.node(item) for item in value.items()]}
        elif kind is bytearray:
            node = {"@": "(bytearray)", "of": to_text(value)}
        elif self._stand_in is not None:
            return self.node(self._stand_in(value))
        else:
            raise NotPlainError(f"{value!r} cannot be stored, as {kind.__name__} is not plain data.")
        self._seen[id(value)] = value, node
        return node

    def _reference(self, node: dict[str, Json]) -> Json:
        if "#" not in node:
            node["#"] = self._shared
            self._shared += 1
        return {"@": "(same)", "of": node["#"]}


class _Decoder:
    def __init__(self, document: dict[str, Json], build: Builder) -> None:
        self._buffers, self._build = BufferReader(document["buffers"]), build
        # JSON need not keep the order of keys, so a reference may come before what it refers to.
        self._numbered = {node["#"]: node for node in _objects(document["tree"]) if "#" in node}
        self._shared: dict[int, Any] = {}

    def value(self, node: Json) -> Any:
        if isinstance(node, list):
            return tuple(self.value(item) for item in node)
        if not isinstance(node, dict):
            return node
        if "#" not in node:
            return self._object(node)
        if node["#"] not in self._shared:
            self._shared[node["#"]] = self._object(node)
        return self._shared[node["#"]]

    def _object(self, node: dict[str, Json]) -> Any:
        match node["@"]:
            case "(same)":
                return self.value(self._numbered[node["of"]])
            case "(float)":
                return float(node["of"])
            case "(int)":
                return int(node["of"], 16)
            case "(complex)":
                return complex(*self.value(node["of"]))
            case "(scalar)":
                return numeric_dtype(node["dtype"]).type(self.value(node["of"]))
            case "(array)":
                return self._buffers.array(node)
            case "(list)":
                return list(self.value(node["of"]))
            case "(dict)":
                return dict(self.value(node["of"]))
            case "(bytearray)":
                return bytearray(from_text(node["of"]))
        return self._build(node["@"], {n: self.value(v) for n, v in node.items() if n not in ("@", "#")})


def _objects(tree: Json) -> Iterator[dict[str, Json]]:
    pending = [tree]
    while pending:
        node = pending.pop()
        if isinstance(node, dict):
            yield node
            pending.extend(node.values())
        elif isinstance(node, list):
            pending.extend(node)
