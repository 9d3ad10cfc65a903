"""What version 1 wrote into the trials of an Optuna study, turned into version 2. Nothing is replayed."""

import json
import re
import zlib
from typing import Any

from ..codec import Json
from .plain import decode_plain
from .search import search_snapshot

# The fields that each option's repr showed, in order.
FIELDS = {
    "Auto": (),
    "StronglyConvex": (
        *("directions", "ellipsoid", "tau", "delta"),
        *("quadratic", "lipschitz", "anytime", "averaging"),
    ),
    "Online": ("directions", "ellipsoid", "tau", "delta"),
    "Nonconvex": ("directions", "ellipsoid", "lipschitz", "delta"),
    "Scheduled": ("directions", "ellipsoid", "step", "smoothing", "averaging"),
    "EstimatedTau": ("lower", "program", "pattern"),
    "Noise": ("real", "imaginary", "slope"),
}


def options_checksums(algorithm: Any, oracle: str, noise: Any, sign: float) -> set[int]:
    """The keys that version 1 may have given to the records of a sampler with these options."""
    algorithms = {_repr(algorithm)}
    if algorithms & {"None", "Auto()"}:
        algorithms = {"None", "Auto()"}
    others = f"oracle={oracle!r}, noise={_repr(noise)}, domain=None, admits=None"
    texts = (f"(Options(algorithm={text}, {others}), {sign})" for text in algorithms)
    return {zlib.crc32(re.sub(r" at 0x\w+", "", text).encode()) for text in texts}


def upgraded_record(record: dict[str, Json]) -> dict[str, Json]:
    return {"fingerprint" if name == "mark" else name: value for name, value in record.items()}


def upgraded_snapshot(text: str) -> dict[str, Json]:
    document = json.loads(text)
    search = document["search"]
    state, courses = decode_plain(search["search"])
    kept = {name: document[name] for name in ("sources", "changes", "seen", "untold", "recent")}
    return kept | {"fixed": document["pins"], "search": search_snapshot(state, courses, search["engines"])}


def _repr(option: Any) -> str:
    names = FIELDS.get(type(option).__name__)
    if names is None:
        return repr(option)
    return f"{type(option).__qualname__}({', '.join(f'{n}={_repr(getattr(option, n))}' for n in names)})"
