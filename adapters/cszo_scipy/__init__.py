"""Complex-step zeroth-order optimization as a SciPy method: `minimize(f, x0, method=cszo)`."""

from ._method import cszo
from ._shgo import shgo_method

__all__ = ["cszo", "shgo_method"]
