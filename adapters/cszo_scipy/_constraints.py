"""From SciPy's bounds and constraints to the core's domain and constraint values."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from cszo_plugins import Box
from cszo_plugins._settings import DomainLike

from ._bounds import as_box


@dataclass(frozen=True)
class Region:
    domain: DomainLike
    constraints: Callable[[Any], Any] | None = None
    constraint_bounds: Box | None = None


def feasible_region(x0: ArrayLike, bounds: Any, constraints: Any, domain: DomainLike) -> Region:
    box = as_box(bounds)
    if constraints:
        raise ValueError("constraints are not supported; pass bounds or a domain.")
    if box is not None and domain is not None:
        raise ValueError("Both bounds and a domain were given, but only one can be used; drop one.")
    return Region(box or domain)
