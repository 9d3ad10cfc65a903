"""Which rule answers which NumPy call. Arguments and results are plain here.

A call that no rule covers gets NotImplemented, and is then left to NumPy's complex version.
"""

import functools
import inspect
from typing import Any

import numpy as np

from . import elementwise, folding, linalg, ordering, statistics
from .elementwise import Rule, of_real_parts, scaled

_PIECEWISE_CONSTANT = (
    *(np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal),
    *(np.floor, np.ceil, np.trunc, np.rint, np.floor_divide, np.signbit),
)

# Keyed by name, since SciPy may hide its ufuncs behind wrappers and NumPy does not export `clip`'s.
_UFUNCS: dict[str, Rule] = {
    **{ufunc.__name__: of_real_parts(ufunc) for ufunc in _PIECEWISE_CONSTANT},
    **dict.fromkeys(("absolute", "fabs"), elementwise.absolute),
    **dict.fromkeys(("deg2rad", "radians"), lambda z: scaled(z, np.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda z: scaled(z, 180 / np.pi)),
    "arctan2": elementwise.arctan2,
    "betaln": elementwise.betaln,
    "cbrt": elementwise.cbrt,
    "clip": ordering.clip,
    "conjugate": np.copy,
    "copysign": elementwise.copysign,
    "exp": elementwise.exp,
    "expit": elementwise.expit,
    "fmax": ordering.fmax,
    "fmin": ordering.fmin,
    "fmod": elementwise.fmod,
    "gammaln": elementwise.gammaln,
    "heaviside": elementwise.heaviside,
    "hypot": elementwise.hypot,
    "log1p": elementwise.log1p,
    "log_expit": elementwise.log_expit,
    "logaddexp": elementwise.logaddexp,
    "logaddexp2": elementwise.logaddexp2,
    "logit": elementwise.logit,
    "maximum": ordering.maximum,
    "minimum": ordering.minimum,
    "remainder": elementwise.remainder,
    "sign": elementwise.sign,
}
_ASSOCIATIVE = {"maximum", "minimum", "fmax", "fmin", "hypot", "logaddexp", "logaddexp2"}
_CONJUGATING = {"vecdot", "vecmat"}


def _reduction(rule: Rule) -> Rule:
    def reduce(a: Any, axis: Any = None, out: Any = None, keepdims: bool = False, initial: Any = None) -> Any:
        return folding.reduce(rule, np.asarray(a), axis, keepdims, initial)

    return reduce


_FUNCTIONS: dict[Rule, Rule] = {
    **{f: of_real_parts(f) for f in (np.argmax, np.argmin, np.isclose, np.allclose, np.digitize)},
    **dict.fromkeys((np.max, np.amax), _reduction(ordering.maximum)),
    **dict.fromkeys((np.min, np.amin), _reduction(ordering.minimum)),
    np.argsort: ordering.argsort,
    np.clip: ordering.clip,
    np.corrcoef: statistics.corrcoef,
    np.correlate: linalg.unconjugated(np.correlate, 1),
    np.cov: statistics.cov,
    np.interp: ordering.interp,
    np.linalg.cholesky: linalg.cholesky,
    np.linalg.eigvalsh: linalg.eigvalsh,
    np.linalg.matrix_norm: linalg.matrix_norm,
    np.linalg.norm: linalg.norm,
    np.linalg.slogdet: linalg.slogdet,
    np.linalg.svdvals: linalg.svdvals,
    np.linalg.vecdot: linalg.unconjugated(np.linalg.vecdot, 0),
    np.linalg.vector_norm: linalg.vector_norm,
    np.median: ordering.median,
    np.nanmax: _reduction(ordering.fmax),
    np.nanmin: _reduction(ordering.fmin),
    np.nanstd: statistics.nanstd,
    np.nanvar: statistics.nanvar,
    np.percentile: ordering.percentile,
    np.ptp: ordering.ptp,
    np.quantile: ordering.quantile,
    np.sort: ordering.sort,
    np.std: statistics.std,
    np.var: statistics.var,
    np.vdot: linalg.unconjugated(np.vdot, 0),
}

_signature = functools.cache(inspect.signature)


def scalar_if_0d(result: Any) -> Any:
    return result[()] if isinstance(result, np.ndarray) and result.ndim == 0 else result


def _deliver(result: Any, out: np.ndarray | None, where: Any = True) -> Any:
    if result is NotImplemented or out is None:
        return scalar_if_0d(result)
    np.copyto(out, result, where=where)
    return out


def apply_ufunc(ufunc: np.ufunc, method: str, inputs: tuple, options: dict[str, Any]) -> Any:
    name = ufunc.__name__
    if name in _CONJUGATING:
        return linalg.unconjugated(ufunc, 0)(*inputs, **options)
    rule = _UFUNCS.get(name)
    if rule is None or not any(map(np.iscomplexobj, inputs)):
        return NotImplemented
    arrays = [np.asanyarray(value) for value in inputs]
    if any(type(array) is not np.ndarray or array.dtype.kind not in "biufc" for array in arrays):
        return NotImplemented
    out, where = options.get("out", (None,))[0], options.get("where", True)
    if method == "__call__":
        return _deliver(rule(*arrays), out, where)
    if method == "outer":
        return _deliver(folding.outer(rule, *arrays), out, where)
    if method in ("reduce", "accumulate") and name in _ASSOCIATIVE and where is True and arrays[0].size:
        settings = {key: options[key] for key in ("axis", "keepdims", "initial") if key in options}
        if name == "hypot" and method == "reduce":
            settings.setdefault("initial", 0.0)  # As in NumPy, a single element gives its size.
        return _deliver(getattr(folding, method)(rule, arrays[0], **settings), out)
    return NotImplemented


def apply_function(function: Rule, arguments: tuple, options: dict[str, Any]) -> Any:
    rule = _FUNCTIONS.get(function)
    if rule is None or not any(map(np.iscomplexobj, (*arguments, *options.values()))):
        return NotImplemented
    if arguments and np.size(arguments[0]) == 0:
        return NotImplemented
    others = {key: value for key, value in options.items() if key != "out"}
    try:
        call = _signature(rule).bind(*arguments, **others)
    except TypeError:
        return NotImplemented
    return _deliver(rule(*arguments, **others), options.get("out", call.arguments.get("out")))
