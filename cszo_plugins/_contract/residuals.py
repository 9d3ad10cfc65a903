"""The vectors behind a sum of squares, which travel beside the scalar outputs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.arrays import Vector
from .._common.saved import saved
from .._derivatives import Round

# Real calls whose vectors are kept after the run has moved on, since it may fall back to one of them.
EARLIER_CALLS = 3

ResidualVector = NDArray[Any]
"""Complex only at a complex point."""


@saved("residuals")
@dataclass(slots=True)
class Residuals:
    length: int | None = None
    """As the objective returns them, once a call has shown it."""
    is_complex_typed: bool = False
    """Whether that call, at a real point, returned a complex type."""
    has_two_parts: bool = False
    """Whether they are complex by nature. A vector then holds the real parts and the imaginary parts."""
    known: list[tuple[Vector, Vector]] = field(default_factory=list)
    """Real calls that may become the answer, as points and vectors, oldest first."""
    of_round: dict[int, ResidualVector] = field(default_factory=dict)
    """By call, while a round is being received."""

    def at(self, x: Vector) -> Vector | None:
        for point, vector in reversed(self.known):
            if np.array_equal(point, x):
                return vector
        return None

    def open(self, round: Round, vectors: dict[int, ResidualVector]) -> None:
        self.of_round = vectors
        for index, vector in sorted(vectors.items()):
            if vector.dtype.kind == "f" and (point := round.points(index, index + 1)[0]).dtype.kind == "f":
                self.known.append((point, vector))

    def close(self, wanted: Callable[[], list[Vector]], earlier: int) -> None:
        """Keep the calls at the wanted points, and the last few of the first `earlier` known."""
        self.of_round = {}
        if len(self.known) == earlier <= EARLIER_CALLS:
            return
        keys = {x.tobytes() for x in wanted()}
        kept = {
            point.tobytes(): (point, vector)
            for index, (point, vector) in enumerate(self.known)
            if earlier - EARLIER_CALLS <= index < earlier or point.tobytes() in keys
        }
        self.known = list(kept.values())
