"""Array aliases and the constants of double precision."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Points = NDArray[Any]
"""One point a row, real or complex."""
Outputs = NDArray[np.complex128]
"""One call a row. Column 0 is the objective, the rest are constraints. A failed call is NaN."""

EPS = float(np.finfo(np.float64).eps)
TINY = float(np.finfo(np.float64).tiny)
# Up to this many variables a dense model costs less per call than the bookkeeping does.
DENSE_LIMIT = 200
# Long arrays are worked on in blocks of this many numbers, so that temporary ones stay in the cache.
BLOCK = 2**15


def natural_scale(x: Vector, width: Vector | None = None) -> Vector:
    """Guess each variable's size from its start: its magnitude, or 1 at zero, within its bounds' width."""
    scale = np.where(x != 0, np.abs(x), 1.0)
    return scale if width is None else np.minimum(scale, width)


def euclidean(vector: Vector) -> float:
    """The norm, without the checks that cost NumPy's more than the arithmetic of a short vector."""
    return math.sqrt(vector @ vector)
