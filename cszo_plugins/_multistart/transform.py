"""The coordinates in which a run's engine sees the continuous parameters."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Indices, Mask, Points, Vector
from .._common.saved import saved
from .._problem.settings import Bounds
from .messages import Source
from .space import Space

# Auto takes |x0| for a variable's size. Below this fraction of a typical move (or of 1, if that is less),
# a value that the user did not choose is near zero by chance, and says nothing of the size. Nor does
# any value that the exploration chose.
ACCIDENTALLY_SMALL = 0.1


@saved("search-transform")
@dataclass(frozen=True, eq=False)
class VariableTransform:
    """A parameter, or its logarithm, is `origin + unit * x`."""

    variables: Indices
    log: Mask
    lower: Vector
    upper: Vector
    origin: Vector
    unit: Vector

    @classmethod
    def plain(cls, space: Space, values: Vector) -> "VariableTransform":
        """The user's own units, in which τ, L, δ, a noise's slope and a domain are stated."""
        which = space.movable(values, discrete=False)
        lower, upper = space.lower[which], space.upper[which]
        return cls(which, space.log[which], lower, upper, np.zeros(which.size), np.ones(which.size))

    @classmethod
    def fitted(cls, space: Space, values: Vector, source: Source) -> "VariableTransform":
        """Units of a typical move, about the start wherever its magnitude would mislead."""
        plain = cls.plain(space, values)
        start, moves = plain.coordinates(values), space.typical_moves()[plain.variables]
        is_small = np.abs(start) < ACCIDENTALLY_SMALL * np.minimum(moves, 1.0) * (source is not Source.USER)
        misleading = plain.log | is_small | (source is Source.EXPLORATION)
        # Scaling by a power of two loses no digit.
        unit = np.exp2(np.round(np.log2(moves)))
        return cls(plain.variables, plain.log, plain.lower, plain.upper, start * misleading, unit)

    @property
    def bounds(self) -> Bounds:
        return self._inward(self.lower), self._inward(self.upper)

    def coordinates(self, values: Vector) -> Vector:
        return self._inward(values[self.variables])

    def real_values(self, x: Vector, base: Vector) -> Vector:
        """The values at x, with those of `base` for the other parameters. A bound is met exactly."""
        lower, upper = self.bounds
        inside = np.clip(self._outward(x), self.lower, self.upper)
        values = base.copy()
        values[self.variables] = np.where(x <= lower, self.lower, np.where(x >= upper, self.upper, inside))
        return values

    def stepped_values(self, point: Points, real_values: Vector) -> Points:
        """The exact image of a complex point, given that of its real part."""
        values = real_values.astype(np.complex128)
        step, centre = 1j * self.unit * point.imag, real_values[self.variables]
        values[self.variables] = np.where(self.log, centre * np.exp(step * self.log), centre + step)
        return values

    def _inward(self, values: Vector) -> Vector:
        with np.errstate(divide="ignore"):
            return (np.log(values, out=values.copy(), where=self.log) - self.origin) / self.unit

    def _outward(self, x: Vector) -> Vector:
        position = self.origin + self.unit * x
        with np.errstate(over="ignore"):
            return np.exp(position, out=position, where=self.log)
