"""What every domain offers, and the domain made of a user's own projection."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Matrix, Vector
from .._common.pickling import pickled_by_name
from .._common.saved import saved
from .._qp import Minimum, Program, Rows, boundary_curvature, minimize_on_set


class Domain(ABC):
    """A closed set, known through its projection."""

    _is_curved: ClassVar[bool] = True
    """False if `_limits` and `_rows` describe the whole set."""
    _is_convex: ClassVar[bool] = True
    """False if it may not be."""

    @abstractmethod
    def project(self, x: Vector) -> Vector:
        """Return the point of the set nearest to `x`, leaving `x` unchanged."""

    def _limits(self, n: int) -> tuple[Vector, Vector] | None:
        """Refuse a wrong dimension, and return the bounds that no call's real part may cross, if any."""
        return None

    def _rows(self, n: int) -> Rows:
        """The linear constraints that the set's points obey, apart from its bounds."""
        return Rows.none(n)

    def _is_bounded(self, n: int, flat: "Domain | None" = None) -> bool:
        """Whether the set is, or its part within `flat`. A user's projection has to be taken on trust."""
        return True

    def _minimize(self, program: Program) -> Minimum | None:
        """Solve a program over the set. Its rows include the set's own, and its bounds."""
        return minimize_on_set(self.project, program)

    def _bend(self, x: Vector, force: Vector) -> Matrix | None:
        """The boundary's term in the Lagrangian's Hessian, if x is on it; None if that is unknown."""
        return boundary_curvature(self.project, x, force)


@pickled_by_name
@saved("projection")
@dataclass(frozen=True)
class Projection(Domain):
    function: Callable[[Vector], ArrayLike]
    _is_convex = False

    def project(self, x: Vector) -> Vector:
        returned = self.function(x.copy())
        try:
            nearest = np.array(returned, dtype=np.float64, ndmin=1)
        except (TypeError, ValueError):
            nearest = np.zeros(0)
        if nearest.shape != x.shape or not np.isfinite(nearest).all():
            raise ValueError(
                f"The projection returned {returned!r} for {x!r}, but must return a finite point of "
                f"shape {x.shape}; check it for a division by zero or a missing return."
            )
        return nearest


def opposite_ways(n: int) -> tuple[Vector, Vector]:
    """Two directions in general position. A convex set that is unbounded is so along one of them."""
    way = np.random.default_rng(0).standard_normal(n)
    return way, -way


def as_domain(domain: Domain | Callable[[Vector], ArrayLike] | None) -> Domain | None:
    if domain is None or isinstance(domain, Domain):
        return domain
    if callable(domain) and not isinstance(domain, type):
        return Projection(domain)
    raise TypeError(
        f"domain is {domain!r}, but must be a domain or a function that projects a point; "
        "try Box(lower, upper) or Ball(radius)."
    )
