"""Second differences from one complex call or two real ones a step."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Matrix, Outputs, Points, Vector
from .._common.saved import saved
from .._derivatives import PERSISTENT_ATTEMPTS, Round
from .._problem.settings import Settings
from .free_directions import shares_that_fit


@saved("second-differences")
@dataclass(slots=True)
class SecondDifferences(Round):
    """f(x + iu) = f + i uᵀ∇f − ½ uᵀ∇²f u + …, and f(x ± u) = f ± uᵀ∇f + ½ uᵀ∇²f u + …"""

    locations: Points
    shares: Vector
    """Of each step, as much as the domain has room for."""
    attempts: int = PERSISTENT_ATTEMPTS

    @classmethod
    def along(cls, x: Vector, steps: Matrix, is_complex: bool, settings: Settings) -> "SecondDifferences":
        if is_complex:
            return cls(x + 1j * steps, np.ones(len(steps)))
        shares = shares_that_fit(x, steps, settings)
        moves = shares[:, None] * steps
        return cls(np.array([settings.project(point) for point in (*(x + moves), *(x - moves))]), shares)

    @property
    def size(self) -> int:
        return len(self.locations)

    def points(self, start: int, stop: int) -> Points:
        return self.locations[start:stop].copy()

    def read(self, outputs: Outputs, at_x: Vector) -> tuple[Matrix, Matrix]:
        """Return uᵀ∇f and uᵀ∇²f u, with a row for each step and a column for each output."""
        if self.locations.dtype.kind == "c":
            return outputs.imag, 2 * (at_x - outputs.real)
        (ahead, behind), shares = np.split(outputs.real - at_x, 2), self.shares[:, None]
        return (ahead - behind) / (2 * shares), (ahead + behind) / shares**2
