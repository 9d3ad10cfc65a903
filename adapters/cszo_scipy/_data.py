"""From the data that `curve_fit` is given to those that take part in the fit."""

from typing import Any, NamedTuple

import numpy as np

from cszo_plugins.hosts import (
    checked,
)


class Data(NamedTuple):
    x: Any
    y: np.ndarray
    kept: np.ndarray | None
    """Which entries of the flattened y take part, unless all do."""
    sigma: Any
    """Of those entries."""

    @property
    def size(self) -> int:
        return self.y.size if self.kept is None else int(self.kept.sum())


def prepared(xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None) -> Data:
    """A masked y or sigma leaves xdata whole, since the model may need its grid, as a convolution does."""
    y, is_missing = _values_and_mask(ydata)
    is_array = isinstance(xdata, (list, tuple, np.ndarray))
    x, lacks_x = _values_and_mask(xdata) if is_array else (_widened(xdata), np.zeros(0, bool))
    if np.ma.is_masked(sigma):
        is_missing = is_missing | _masked_deviations(sigma, y.shape)
    if nan_policy is None if check_finite is None else check_finite:
        np.asarray_chkfinite(y[~is_missing])
        np.asarray_chkfinite(x[~lacks_x] if is_array else ())
    drops_points = bool(lacks_x.any())
    if nan_policy is not None:
        checked.one_of("nan_policy", nan_policy, ("raise", "omit"))
        plain, is_masked = _values_and_mask(xdata)
        if (np.isnan(plain) & ~is_masked).any() or (np.isnan(y) & ~is_missing).any():
            if nan_policy == "raise":
                raise ValueError(
                    'The data hold NaN, but nan_policy is "raise"; "omit" leaves those points out.'
                )
            x, lacks_x, is_missing = plain, is_masked | np.isnan(plain), is_missing | np.isnan(y)
            drops_points = True
    kept = ~is_missing.reshape(-1)
    if drops_points:
        x, lacks_x = (_by_point(each, y.shape) for each in (x, lacks_x))
        kept &= ~lacks_x.reshape(-1, y.size).any(axis=0)
        x, y = x[..., kept], y.reshape(-1)[kept]
    if not kept.any():
        raise ValueError("ydata is empty, or all masked or left out, but a fit needs one value or more.")
    if kept.all():
        return Data(x, y, None, sigma)
    if np.size(sigma) > 1 and np.shape(sigma) in ((kept.size,), (kept.size, kept.size)):
        sigma = np.asarray(sigma)[np.ix_(*[kept] * np.ndim(sigma))]
    return Data(x, y, None if drops_points else kept, sigma)


def _values_and_mask(given: Any) -> tuple[np.ndarray, np.ndarray]:
    kind = np.complex128 if np.iscomplexobj(given) else np.float64
    # Only NumPy's slower conversion sees the masks in a list of arrays.
    has_parts = isinstance(given, (list, tuple)) and any(map(np.ma.isMaskedArray, given))
    given = np.ma.asarray(given) if has_parts else given
    values = np.asarray(given, kind)
    return values, np.ma.getmaskarray(given if np.ma.isMaskedArray(given) else values)


def _widened(xdata: Any) -> Any:
    """A series, or a table or dict of them, in double precision, since the model would round to theirs."""
    if type(xdata) is dict:
        is_changed = any(_widened(column) is not column for column in xdata.values())
        return {name: _widened(column) for name, column in xdata.items()} if is_changed else xdata
    if not hasattr(xdata, "astype"):
        return xdata
    if hasattr(xdata, "columns") and hasattr(xdata, "dtypes"):
        wider = {name: kind for name, dtype in dict(xdata.dtypes).items() if (kind := _wider(dtype))}
        return xdata.astype(wider) if wider else xdata
    kind = _wider(getattr(xdata, "dtype", None))
    return xdata.astype(kind) if kind else xdata


def _wider(dtype: Any) -> type | None:
    kind = {"f": np.float64, "c": np.complex128}.get(getattr(dtype, "kind", ""))
    return kind if kind and getattr(dtype, "itemsize", np.inf) < np.dtype(kind).itemsize else None


def _masked_deviations(sigma: Any, shape: tuple[int, ...]) -> np.ndarray:
    mask = np.ma.getmaskarray(sigma)
    mask = mask.diagonal() if mask.shape == (np.prod(shape),) * 2 else mask
    # A wrong shape gets its error where the weights are made.
    return mask.reshape(shape) if mask.size == np.prod(shape) else np.zeros(shape, bool)


def _by_point(x: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """With one last axis for the points."""
    size = int(np.prod(shape))
    if x.shape[x.ndim - len(shape) :] == shape:
        return x.reshape(*x.shape[: x.ndim - len(shape)], size)
    if x.shape[-1:] != (size,):
        raise ValueError(
            f"xdata has shape {x.shape} and ydata {shape}, so points cannot be left out: the shape of xdata "
            "must end in that of ydata. Transpose xdata, or remove those points yourself."
        )
    return x
