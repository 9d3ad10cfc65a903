from dataclasses import dataclass

import numpy as np

from .._common.arrays import Outputs, Points, Vector
from .._common.saved import saved
from .round import PERSISTENT_ATTEMPTS, Axes, Directions, Probe, Reading


@saved("complex-steps")
@dataclass(slots=True)
class ComplexSteps(Probe):
    """One call a direction: f(x + iδu) = f(x) − ½δ² uᵀ∇²f u + iδ uᵀ∇f + O(δ³)."""

    x: Vector
    directions: Directions
    radii: Vector
    known: Vector | None = None
    """The outputs at x, which turn real parts into curvatures."""
    value_error: float = 0.0
    attempts: int = PERSISTENT_ATTEMPTS
    imaginary_error: float = 0.0

    @property
    def size(self) -> int:
        return len(self.radii)

    def points(self, start: int, stop: int) -> Points:
        points = np.empty((stop - start, self.x.size), dtype=np.complex128)
        points[:] = self.x
        directions, radii = self.directions[start:stop], self.radii[start:stop]
        if isinstance(directions, Axes):
            points.imag[np.arange(stop - start), directions.variables] = radii * directions.lengths
        else:
            points.imag = radii[:, None] * directions
        return points

    def read(self, outputs: Outputs) -> Reading:
        radii = self.radii[:, None]
        errors = self.imaginary_error / self.radii
        if self.known is None:
            return Reading(outputs.real, outputs.imag / radii, None, errors, errors)
        gain = 2 / (radii * radii)
        curvatures = (self.known - outputs.real) * gain
        return Reading(outputs.real, outputs.imag / radii, curvatures, errors, self.value_error * gain[:, 0])
