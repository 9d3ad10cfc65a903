"""NumPy and SciPy functions that carry a complex step correctly.

A run repairs `np.abs`, `np.linalg.norm` and the like by passing an array subclass. Use these functions where
your code drops that subclass, as `np.asarray(x)` and `np.array([x[0], x[1]])` do.

On real input each calls NumPy's or SciPy's function of the same name. On complex input it returns the
analytic continuation of the real function, not the usual complex one: `abs(-3 + 4j)` is `3 - 4j`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ._lifting import is_lifted, lift, strip

__all__ = [
    "abs",
    "arctan2",
    "clip",
    "expit",
    "gammaln",
    "hypot",
    "log_expit",
    "logaddexp",
    "maximum",
    "minimum",
    "norm",
    "sign",
    "slogdet",
    "std",
    "var",
    "vdot",
]

_Axis = int | tuple[int, ...] | None


def _call(function: Callable[..., Any], *arrays: Any, **options: Any) -> Any:
    """Lift the complex arguments for one call. The result is lifted only if an argument already was."""
    result = function(*(lift(array) if np.iscomplexobj(array) else array for array in arrays), **options)
    return result if any(map(is_lifted, arrays)) else strip(result)


def abs(x: ArrayLike) -> Any:
    """`numpy.abs`: `-x` where the real part is negative, and `x` elsewhere."""
    return _call(np.abs, x)


def sign(x: ArrayLike) -> Any:
    """`numpy.sign` of the real part, with slope 0."""
    return _call(np.sign, x)


def norm(x: ArrayLike, ord: float | str | None = None, axis: _Axis = None, keepdims: bool = False) -> Any:
    """`numpy.linalg.norm`, for every order of vector and matrix norm."""
    return _call(np.linalg.norm, x, ord=ord, axis=axis, keepdims=keepdims)


def var(a: ArrayLike, axis: _Axis = None, *, ddof: float = 0, keepdims: bool = False) -> Any:
    """`numpy.var`, from the squares of the deviations and not their moduli."""
    return _call(np.var, a, axis=axis, ddof=ddof, keepdims=keepdims)


def std(a: ArrayLike, axis: _Axis = None, *, ddof: float = 0, keepdims: bool = False) -> Any:
    """`numpy.std`: the square root of `var`."""
    return _call(np.std, a, axis=axis, ddof=ddof, keepdims=keepdims)


def vdot(a: ArrayLike, b: ArrayLike) -> Any:
    """`numpy.vdot`, without conjugating `a`."""
    return _call(np.vdot, a, b)


def hypot(x1: ArrayLike, x2: ArrayLike) -> Any:
    """`numpy.hypot`: `sqrt(x1**2 + x2**2)` without overflow."""
    return _call(np.hypot, x1, x2)


def arctan2(x1: ArrayLike, x2: ArrayLike) -> Any:
    """`numpy.arctan2`: the angle of the point (x2, x1), in the quadrant of the real parts."""
    return _call(np.arctan2, x1, x2)


def logaddexp(x1: ArrayLike, x2: ArrayLike) -> Any:
    """`numpy.logaddexp`: `log(exp(x1) + exp(x2))` without overflow."""
    return _call(np.logaddexp, x1, x2)


def maximum(x1: ArrayLike, x2: ArrayLike) -> Any:
    """`numpy.maximum` by real part. At a tie a complex argument wins over a real one, or else `x1` wins."""
    return _call(np.maximum, x1, x2)


def minimum(x1: ArrayLike, x2: ArrayLike) -> Any:
    """`numpy.minimum` by real part, with ties settled as in `maximum`."""
    return _call(np.minimum, x1, x2)


def clip(a: ArrayLike, a_min: ArrayLike | None, a_max: ArrayLike | None) -> Any:
    """`numpy.clip` by real part. An element that lies on a limit keeps its slope."""
    return _call(np.clip, a, a_min, a_max)


def slogdet(a: ArrayLike) -> Any:
    """`numpy.linalg.slogdet`. The sign is real, and the logarithm carries the slope."""
    return _call(np.linalg.slogdet, a)


def expit(x: ArrayLike) -> Any:
    """`scipy.special.expit`: `1 / (1 + exp(-x))` without overflow."""
    return _call(scipy.special.expit, x)


def log_expit(x: ArrayLike) -> Any:
    """`scipy.special.log_expit`: `log(expit(x))`, accurate in both tails."""
    return _call(scipy.special.log_expit, x)


def gammaln(x: ArrayLike) -> Any:
    """`scipy.special.gammaln`: the logarithm of |Γ(x)|, for negative `x` too."""
    return _call(scipy.special.gammaln, x)
