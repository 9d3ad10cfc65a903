"""The lifted array and scalar: they strip themselves, ask for a rule, and lift the result."""

import operator
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from .._common.pickling import pickled_by_name
from .dispatch import apply_function, apply_ufunc, scalar_if_0d
from .elementwise import Rule

# These hand their argument to the user's own function, which must find it still lifted.
_CALLING_BACK = (np.apply_along_axis, np.apply_over_axes, np.piecewise)
_PLAIN = np.empty(0)


class _CurrentCall(threading.local):
    is_real = False
    """Whether the objective is at a real point. A lifted value is then state from an earlier call."""


current_call = _CurrentCall()


def lift(point: Any) -> Any:
    """Return a view of a complex array, or a single number, on which real code stays analytic."""
    return wrap(np.asarray(point, np.complex128)[()])


def is_lifted(value: Any) -> bool:
    return isinstance(value, (LiftedArray, LiftedScalar))


def _map(convert: Callable[[Any], Any], items: Any) -> Any:
    return getattr(items, "_make", type(items))(map(convert, items))


def _is_container(value: Any) -> bool:
    return type(value) in (list, tuple) or (isinstance(value, tuple) and hasattr(value, "_make"))


def wrap(value: Any) -> Any:
    """Lift whatever is complex in a result."""
    kind = type(value)
    if kind is np.complex128 or kind is complex:
        return LiftedScalar(value)
    if kind is np.ndarray:
        return value.view(LiftedArray) if value.dtype.kind == "c" else value
    return _map(wrap, value) if _is_container(value) else value


def strip(value: Any) -> Any:
    """Undo `wrap`."""
    if isinstance(value, LiftedScalar):
        return np.complex128(complex(value))
    if isinstance(value, LiftedArray):
        return value.view(np.ndarray)
    return _map(strip, value) if _is_container(value) else value


def _strip_options(options: dict[str, Any]) -> dict[str, Any]:
    return {key: strip(value) for key, value in options.items()}


def _array_ufunc(self: Any, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    out = options.get("out", (None,))[0]
    inputs, options = strip(inputs), _strip_options(options)
    result = apply_ufunc(ufunc, method, inputs, options)
    if result is NotImplemented:
        try:
            result = getattr(ufunc, method)(*inputs, **options)
        except TypeError:
            if not current_call.is_real:
                raise
            # The ufunc takes reals only, which is what the model's state was before our calls.
            result = getattr(ufunc, method)(*map(np.real, inputs), **options)
    return out if isinstance(out, LiftedArray) and ufunc.nout == 1 else wrap(result)


def _array_function(self: Any, function: Rule, types: Any, arguments: Any, options: Any) -> Any:
    if not all(issubclass(kind, (np.ndarray, LiftedScalar)) for kind in types):
        return NotImplemented
    result = NotImplemented
    if function not in _CALLING_BACK:
        arguments, options = strip(arguments), _strip_options(options)
        result = apply_function(function, arguments, options)
    if result is NotImplemented:
        # Calling the function itself would come back here for a container that `strip` does not open.
        result = _PLAIN.__array_function__(function, (np.ndarray,), arguments, options)
    return wrap(result)


def _as_method(function: Rule) -> Any:
    return lambda self, *arguments, **options: function(self, *arguments, **options)


def _reflected(function: Rule) -> Any:
    return lambda self, other: function(other, self)


def _lifting(method: Rule) -> Any:
    return lambda self, *arguments, **options: wrap(method(self, *arguments, **options))


def _comparison(compare: Rule) -> Any:
    def method(self: Any, other: Any) -> Any:
        is_complex = isinstance(other, complex) or np.iscomplexobj(other)
        return compare(self.real, np.real(strip(other)) if is_complex else other)

    return method


def _arithmetic(name: str) -> Any:
    """Keep to NumPy's scalar arithmetic, which is many times cheaper than a ufunc."""
    inherited = getattr(np.complex128, name)
    return lambda self, other: wrap(inherited(self, other))


@pickled_by_name
class LiftedArray(np.ndarray):
    """A complex array that stands for a real one and its step."""

    __array_ufunc__ = _array_ufunc
    __array_function__: Any = _array_function
    # Above ndarray, so `plain.dot(lifted)` is lifted, and below sparse matrices, so they keep their `@`.
    __array_priority__ = 1.0

    # The methods that would reach neither hook, or would leave it with a plain scalar.
    __getitem__ = _lifting(np.ndarray.__getitem__)
    item = _lifting(np.ndarray.item)
    take = _lifting(np.ndarray.take)
    tolist = _lifting(np.ndarray.tolist)
    argmax = _as_method(np.argmax)
    argmin = _as_method(np.argmin)
    argsort = _as_method(np.argsort)
    dot = _as_method(np.dot)
    mean = _as_method(np.mean)
    std = _as_method(np.std)
    trace = _as_method(np.trace)
    var = _as_method(np.var)

    def sort(self, *arguments: Any, **options: Any) -> None:
        self[...] = np.sort(self, *arguments, **options)

    def __bool__(self) -> bool:
        return bool(strip(self).real)

    def __repr__(self) -> str:
        return repr(strip(self))

    def __str__(self) -> str:
        return str(strip(self))


@pickled_by_name
class LiftedScalar(np.complex128):
    """An element of a lifted array. It is immutable, and casts to real warn as NumPy's do."""

    __array_ufunc__ = _array_ufunc
    __array_function__ = _array_function

    __add__, __radd__ = _arithmetic("__add__"), _arithmetic("__radd__")
    __sub__, __rsub__ = _arithmetic("__sub__"), _arithmetic("__rsub__")
    __mul__, __rmul__ = _arithmetic("__mul__"), _arithmetic("__rmul__")
    __truediv__, __rtruediv__ = _arithmetic("__truediv__"), _arithmetic("__rtruediv__")
    __pow__, __rpow__ = _arithmetic("__pow__"), _arithmetic("__rpow__")
    __mod__, __rmod__ = _as_method(np.remainder), _reflected(np.remainder)
    __floordiv__, __rfloordiv__ = _as_method(np.floor_divide), _reflected(np.floor_divide)
    __neg__, __pos__ = _lifting(np.complex128.__neg__), _lifting(np.complex128.__pos__)
    __abs__ = _as_method(np.absolute)

    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)
    __eq__, __ne__ = _comparison(operator.eq), _comparison(operator.ne)
    # Unlike ==, the hash sees the step, so a memoized function does not return another direction's slope.
    __hash__ = np.complex128.__hash__
    # With `__getitem__` alone, Python would take it for a sequence.
    __iter__ = None

    def __bool__(self) -> bool:
        return bool(self.real)

    def __reduce__(self) -> tuple[type, tuple[complex]]:
        return LiftedScalar, (complex(self),)


def _through_array(name: str) -> Any:
    def method(self: LiftedScalar, *arguments: Any, **options: Any) -> Any:
        return scalar_if_0d(getattr(wrap(np.asarray(self)), name)(*arguments, **options))

    return method


# NumPy's scalars have the array's methods too, and run them on a plain array.
for _name in (
    *("__copy__", "__deepcopy__", "__getitem__", "astype", "clip", "conj", "conjugate", "copy", "flatten"),
    *("item", "max", "mean", "min", "prod", "ravel", "repeat", "reshape", "squeeze", "std", "sum", "var"),
):
    setattr(LiftedScalar, _name, _through_array(_name))
