"""What every domain offers, and the domain made of a user's own projection."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Vector


class Domain(ABC):
    """A closed set, known through its projection."""

    @abstractmethod
    def project(self, x: Vector) -> Vector:
        """Return the point of the set nearest to `x`, leaving `x` unchanged."""

    def _limits(self, n: int) -> tuple[Vector, Vector] | None:
        """Refuse a wrong dimension, and return the bounds that no call's real part may cross, if any."""
        return None


@dataclass(frozen=True)
class Projection(Domain):
    function: Callable[[Vector], ArrayLike]

    def project(self, x: Vector) -> Vector:
        nearest = np.array(self.function(x.copy()), dtype=np.float64, ndmin=1)
        if nearest.shape != x.shape or not np.isfinite(nearest).all():
            raise ValueError(
                f"The projection returned {nearest!r} for {x!r}, but must return a finite point of "
                f"shape {x.shape}; check it for a division by zero or a missing return."
            )
        return nearest


def as_domain(domain: Domain | Callable[[Vector], ArrayLike] | None) -> Domain | None:
    if domain is None or isinstance(domain, Domain):
        return domain
    if callable(domain):
        return Projection(domain)
    raise TypeError(
        f"domain is {domain!r}, but must be a domain or a function that projects a point; "
        "try Box(lower, upper) or Ball(radius)."
    )
