"""Sets that the iterates stay in."""

from .ball import Ball
from .base import Domain, as_domain
from .box import Box

__all__ = ["Ball", "Box", "Domain", "as_domain"]
