"""What a record keeps of a global search under way. Its fields are part of the stored format."""

from dataclasses import dataclass

from .._common.arrays import Vector
from .._common.saved import saved
from .record import Iterates, LocalModel


@saved("record-search")
@dataclass(kw_only=True)
class SearchRecord:
    x: Vector
    """The best point so far, and its outputs."""
    outputs: Vector
    bands: Vector
    """How far each constraint's limits are widened."""
    search: str
    """A snapshot in JSON, as the hosts store it."""


Learnt = LocalModel | Iterates | SearchRecord
