"""The `reduce`, `accumulate` and `outer` methods of a ufunc, built from its rule for two arguments."""

from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from .elementwise import Rule


def gather_axes(a: np.ndarray, axis: Any, keepdims: bool) -> tuple[np.ndarray, tuple[int, ...]]:
    """Return `a` with the axes to reduce merged into a first one, and the shape of the reduction."""
    axes = tuple(range(a.ndim)) if axis is None or a.ndim == 0 else normalize_axis_tuple(axis, a.ndim)
    shape = tuple(1 if i in axes else n for i, n in enumerate(a.shape) if keepdims or i not in axes)
    moved = np.moveaxis(a, axes, range(len(axes)))
    return moved.reshape(-1, *moved.shape[len(axes) :]), shape


def reduce(rule: Rule, a: np.ndarray, axis: Any = 0, keepdims: bool = False, initial: Any = None) -> Any:
    rows, shape = gather_axes(a, axis, keepdims)
    while len(rows) > 1:
        # Pairing neighbours keeps the order, so the first of several ties still wins.
        paired = len(rows) // 2 * 2
        rows = np.concatenate([rule(rows[0:paired:2], rows[1:paired:2]), rows[paired:]])
    result = rows.reshape(shape).copy()
    return result if initial is None else rule(result, np.asarray(initial))


def accumulate(rule: Rule, a: np.ndarray, axis: int = 0) -> np.ndarray:
    result = a.copy()
    rows = np.moveaxis(result, axis, 0)
    for doubling in range((len(rows) - 1).bit_length()):
        reach = 2**doubling
        rows[reach:] = rule(rows[:-reach], rows[reach:])
    return result


def outer(rule: Rule, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return rule(a.reshape(a.shape + (1,) * b.ndim), b)
