"""Sets that the iterates stay in."""

from .ball import Ball
from .base import Domain, as_domain
from .box import Box
from .convex_set import ConvexSet
from .intersection import intersect
from .polytope import Polytope
from .simplex import Simplex

__all__ = ["Ball", "Box", "ConvexSet", "Domain", "Polytope", "Simplex", "as_domain", "intersect"]
