"""An encoded document as plain data, whichever classes wrote it."""

from typing import Any

from ..codec import Json, decode


def decode_plain(document: dict[str, Json]) -> Any:
    """Decode {"tree", "buffers"} without building any of the library's classes.

    An object becomes a dict of its fields, with its kind under "@", and a member of an enum its name.
    Arrays, numbers, tuples, lists and dicts come back as they were. A malformed document is a ValueError.
    """
    return decode(document, _plain)


def _plain(kind: str, fields: dict[str, Any]) -> Any:
    return fields["of"] if fields.keys() == {"of"} else {"@": kind, **fields}
