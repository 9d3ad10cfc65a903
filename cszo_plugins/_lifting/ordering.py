"""Selection by real part.

NumPy breaks a tie by the imaginary part, so the direction of the step picks the branch and the slopes
belong to no single gradient. Here a variable wins a tie with a constant, and otherwise the first wins.
"""

from typing import Any

import numpy as np

from . import folding
from .elementwise import Rule, join


def _selector(beats: np.ufunc, *, skip_nan: bool) -> Rule:
    def select(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        if not np.iscomplexobj(first):
            first, second = second, first
        nan_decides = np.isnan(first.real if skip_nan else second.real)
        return np.where(beats(second.real, first.real) | nan_decides, second, first)

    return select


maximum = _selector(np.greater, skip_nan=False)
minimum = _selector(np.less, skip_nan=False)
fmax = _selector(np.greater, skip_nan=True)
fmin = _selector(np.less, skip_nan=True)


def clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> np.ndarray:
    clipped = np.array(a)
    for select, limit in ((maximum, a_min), (maximum, min), (minimum, a_max), (minimum, max)):
        if limit is not None:
            clipped = select(clipped, np.asarray(limit))
    return clipped


def argsort(a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> np.ndarray:
    return np.argsort(a.real, axis, stable=True)


def sort(a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> np.ndarray:
    return np.take_along_axis(a, argsort(a, axis), axis)


def ptp(a: np.ndarray, axis: Any = None, out: Any = None, keepdims: bool = False) -> np.ndarray:
    return folding.reduce(maximum, a, axis, keepdims) - folding.reduce(minimum, a, axis, keepdims)


def quantile(a: Any, q: Any, axis: Any = None, *, keepdims: bool = False) -> np.ndarray:
    value = np.quantile(np.real(a), q, axis, keepdims=keepdims)
    rows = sort(folding.gather_axes(np.asarray(a), axis, keepdims)[0], 0)
    position = np.multiply(q, len(rows) - 1)
    below, above = rows[np.floor(position).astype(int)], rows[np.ceil(position).astype(int)]
    share = np.reshape(position % 1, np.shape(q) + (1,) * (rows.ndim - 1))
    return join(value, np.reshape(below.imag + share * (above.imag - below.imag), value.shape))


def percentile(a: Any, q: Any, axis: Any = None, *, keepdims: bool = False) -> np.ndarray:
    return quantile(a, np.divide(q, 100), axis, keepdims=keepdims)


def median(a: np.ndarray, axis: Any = None, *, keepdims: bool = False) -> np.ndarray:
    with np.errstate(invalid="ignore"):  # The quantile's real part is NaN beside an infinity.
        step = quantile(a, 0.5, axis, keepdims=keepdims).imag
    return join(np.median(a.real, axis, keepdims=keepdims), step)


def interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> np.ndarray:
    x, xp, fp = np.asarray(x), np.asarray(xp), np.asarray(fp)
    np.interp(x.real, xp.real, fp.real)  # Raises NumPy's own errors for a malformed table.
    end = np.minimum(np.maximum(np.searchsorted(xp.real, x.real, side="right"), 1), len(xp) - 1)
    start = np.maximum(end - 1, 0)
    width = xp[end] - xp[start]
    with np.errstate(all="ignore"):
        inside = np.where(
            width.real == 0, fp[end], fp[start] + (x - xp[start]) / width * (fp[end] - fp[start])
        )
    outside = [fp[0] if left is None else left, fp[-1] if right is None else right]
    return np.select([x.real < xp[0].real, x.real > xp[-1].real], outside, inside)
