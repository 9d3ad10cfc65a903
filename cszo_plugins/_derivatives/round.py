"""A round: calls that do not depend on one another, and so can be made in any order or all at once."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._common.arrays import Indices, Matrix, Outputs, Points, Vector
from .._common.saved import saved

# A failure that repeats three times is no accident, even where one call in twenty fails at random.
PERSISTENT_ATTEMPTS = 3


@saved("axes")
@dataclass(slots=True)
class Axes:
    """Directions along coordinate axes, held in O(n) memory."""

    variables: Indices
    lengths: Vector

    def __len__(self) -> int:
        return len(self.variables)

    def __getitem__(self, which: slice | Indices) -> "Axes":
        return Axes(self.variables[which], self.lengths[which])


Directions = Matrix | Axes
"""One direction a row. They need not have unit length: slopes are per unit of the row."""


def direction_rows(directions: Directions, n: int) -> Matrix:
    if not isinstance(directions, Axes):
        return directions
    rows = np.zeros((len(directions), n))
    rows[np.arange(len(directions)), directions.variables] = directions.lengths
    return rows


@dataclass(slots=True)
class Reading:
    """What a probe measured. Rows are directions, columns are outputs, and NaN marks a failure."""

    values: Matrix
    """The value at x as each direction saw it."""
    slopes: Matrix
    curvatures: Matrix | None
    """None unless the value at x was known or the probe finds it."""
    slope_errors: Vector
    """Standard errors, for the objective."""
    curvature_errors: Vector


class Round(ABC):
    __slots__ = ()

    attempts: int
    """How often a failing call is made before the failure is believed."""
    needs_residuals: ClassVar[bool] = False
    """Whether the residuals of its complex calls are of use, and not just their sums of squares."""

    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def points(self, start: int, stop: int) -> Points:
        """Make the points of some calls, in a fresh array. Doing so on demand keeps memory linear in n."""


class Probe(Round):
    """A round that measures along some directions from one point."""

    __slots__ = ()

    @abstractmethod
    def read(self, outputs: Outputs) -> Reading: ...


@dataclass(slots=True)
class GivenPoints(Round):
    """Points given outright."""

    locations: Points
    attempts: int = PERSISTENT_ATTEMPTS

    @property
    def size(self) -> int:
        return len(self.locations)

    def points(self, start: int, stop: int) -> Points:
        return self.locations[start:stop].copy()


@saved("calls")
@dataclass(slots=True)
class Calls(GivenPoints):
    """A few points in the domain."""


@saved("axis-calls")
@dataclass(slots=True)
class AxisCalls(Round):
    """Real points that each differ from x in one variable, held in O(n) memory."""

    x: Vector
    variables: Indices
    targets: Vector
    attempts: int = 1

    @property
    def size(self) -> int:
        return len(self.variables)

    def points(self, start: int, stop: int) -> Points:
        points = np.tile(self.x, (stop - start, 1))
        points[np.arange(stop - start), self.variables[start:stop]] = self.targets[start:stop]
        return points


@saved("residual-calls")
@dataclass(slots=True)
class ResidualCalls(GivenPoints):
    """Points whose residuals are wanted. As differences may, they can leave a domain that is not a box."""

    needs_residuals: ClassVar[bool] = True
