"""Continuous, stepped and unordered parameters, side by side in one vector of values."""

import zlib
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Indices, Mask, Vector
from .._common.saved import saved

# A bounded parameter's typical move is this fraction of its range.
TYPICAL_MOVE_FRACTION = 1 / 4
# An ordered parameter's neighbours lie 1, 3, 9, … steps away, so a long range is crossed in a few moves.
STRIDE_GROWTH = 3


class Dimension(NamedTuple):
    """One parameter or, where the fields are arrays, several."""

    lower: ArrayLike
    upper: ArrayLike
    step: ArrayLike = 0.0
    """0 for a continuous parameter."""
    log: bool = False
    unordered: bool = False
    spread: ArrayLike = 1.0
    """A typical move, on the parameter's scale. It matters only where a side is open."""


@saved("search-space")
@dataclass(frozen=True, eq=False)
class Space:
    """A host may describe more parameters as it meets them. Among values, NaN marks an unused one."""

    lower: Vector
    upper: Vector
    step: Vector
    log: Mask
    unordered: Mask
    spread: Vector

    @classmethod
    def of(cls, dimensions: list[Dimension]) -> "Space":
        blocks = [np.broadcast_arrays(*map(np.atleast_1d, dimension)) for dimension in dimensions]
        columns: dict[str, Any] = {
            field.name: np.concatenate([np.empty(0), *(block[index].ravel() for block in blocks)])
            for index, field in enumerate(fields(cls))
        }
        return cls(**columns | {name: columns[name] != 0 for name in ("log", "unordered")})

    @property
    def size(self) -> int:
        return self.lower.size

    @property
    def has_floats(self) -> bool:
        return bool(((self.step == 0) & (self.lower < self.upper)).any())

    def padded(self, values: Vector) -> Vector:
        """Extend a vector that was made before the latest parameters were known."""
        missing = self.size - values.size
        return np.concatenate([values, np.full(missing, np.nan)]) if missing else values

    def filled(self, values: Vector, fallback: Vector) -> Vector:
        values = self.padded(values)
        return np.where(np.isnan(values), self.padded(fallback), values)

    def movable(self, values: Vector, *, discrete: bool) -> Indices:
        """The parameters of one kind that a point uses and that have more than one value."""
        used = ~np.isnan(self.padded(values))
        return np.flatnonzero(used & (self.lower < self.upper) & ((self.step > 0) == discrete))

    def setting(self, values: Vector) -> int:
        """A checksum of a point's discrete values."""
        which = self.movable(values, discrete=True)
        return zlib.crc32(np.concatenate([which, values[which] + 0.0]).tobytes())

    def scaled(self, values: Vector) -> Vector:
        """Take the logarithm where that is the parameter's scale."""
        if not self.log.any():
            return values.copy()
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(values, out=values.copy(), where=self.log)

    def typical_moves(self) -> Vector:
        width = self.scaled(self.upper) - self.scaled(self.lower)
        return np.where(np.isfinite(width), TYPICAL_MOVE_FRACTION * width, self.spread)

    def nearest(self, values: Vector) -> Vector:
        """The nearest valid values."""
        origin = np.where(np.isfinite(self.lower), self.lower, 0.0)
        steps = np.round((values - origin) / np.where(self.step > 0, self.step, 1.0))
        return np.clip(np.where(self.step > 0, origin + steps * self.step, values), self.lower, self.upper)

    def at_fractions(self, fractions: Vector) -> Vector:
        """The values at these fractions of each range, which are NaN where a side is open."""
        lower, upper = self.scaled(self.lower - self.step / 2), self.scaled(self.upper + self.step / 2)
        with np.errstate(invalid="ignore"):
            position = (1 - fractions) * lower + fractions * upper
        return self.unscaled(np.where(np.isfinite(position), position, np.nan))

    def moved(self, values: Vector, moves: Vector) -> Vector:
        """Move each parameter by a multiple of its typical move."""
        return self.unscaled(self.scaled(values) + moves * self.typical_moves())

    def neighbour_steps(self, index: int) -> list[int]:
        """The numbers of steps that lead from a discrete parameter's value to its neighbours."""
        steps = (self.upper[index] - self.lower[index]) / self.step[index]
        if self.unordered[index]:
            return list(range(1, round(steps) + 1))
        longest = steps if np.isfinite(steps) else STRIDE_GROWTH * self.spread[index] / self.step[index]
        strides = [1]
        while strides[-1] * STRIDE_GROWTH <= longest:
            strides.append(strides[-1] * STRIDE_GROWTH)
        return [sign * stride for stride in strides for sign in (1, -1)]

    def neighbour(self, values: Vector, index: int, steps: int) -> Vector:
        moved = values.copy()
        moved[index] += steps * self.step[index]
        if self.unordered[index]:
            moved[index] %= self.upper[index] + 1
        moved[index] = self.nearest(moved)[index]
        return moved

    def unscaled(self, position: Vector) -> Vector:
        """The nearest valid values. It overwrites its argument."""
        with np.errstate(over="ignore"):
            return self.nearest(np.exp(position, out=position, where=self.log))
