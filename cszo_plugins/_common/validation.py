"""Checks on what users pass in, each with an error that says what to try."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Vector

# An imaginary part this small beside the real one, from a real call, is the rounding of an FFT or the like.
REAL_ENOUGH = 1e-8


def start_vector(x0: ArrayLike, name: str = "x0") -> Vector:
    """Return a float64 copy of a starting point."""
    advice = "pass a flat list of finite real numbers, such as [0.0, 1.0]"
    try:
        given = np.atleast_1d(np.asarray(x0))
        x = given.real.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} is {x0!r}, which is not an array of numbers; {advice}.") from error
    if np.iscomplexobj(given):
        raise TypeError(f"{name} is complex, but the search is over real numbers; {advice}.")
    if x.ndim != 1 or x.size == 0:
        raise ValueError(f"{name} has shape {x.shape}, but needs one axis and an entry or more; {advice}.")
    if not np.isfinite(x).all():
        index = int(np.argmin(np.isfinite(x)))
        raise ValueError(f"{name}[{index}] is {x[index]}, which is not finite; {advice}.")
    return x


def positive_number(name: str, value: Any, *, or_zero: bool = False) -> float:
    """Return a finite number above zero as a float."""
    value = _unwrapped(value)
    needed = "a finite number of 0 or more" if or_zero else "a finite number above 0"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} is {value!r}, but must be {needed}, such as 0.1.")
    number = float(value)
    if not math.isfinite(number) or number < 0 or (number == 0 and not or_zero):
        raise ValueError(f"{name} is {value!r}, but must be {needed}, such as 0.1.")
    return number


def whole_number(name: str, value: Any, *, least: int = 1) -> int:
    """Return a count as an int. Whole floats such as 1e4 are welcome."""
    value = _unwrapped(value)
    message = f"{name} is {value!r}, but must be a whole number of {least} or more, such as 1000."
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(message)
    if not float(value).is_integer() or float(value) < least:
        raise ValueError(message)
    return int(value)  # type: ignore[call-overload]


def _unwrapped(value: Any) -> Any:
    return value[()] if isinstance(value, np.ndarray) and value.ndim == 0 else value


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} is {value!r}, but must be one of {', '.join(map(repr, choices))}.")
    return value


def generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng is {rng!r}, but must be a whole number of 0 or more, a NumPy generator or None; try rng=0."
        ) from error


def numbers(name: str, value: Any, *, masked_as_nan: bool = False) -> np.ndarray:
    """Return what a call gave as a flat numeric array, real or complex as it came.

    Masked entries are left out, unless that leaves none.
    """
    if type(value) is not np.ndarray and isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        if masked_as_nan:
            return np.where(value.mask.reshape(-1), np.nan, numbers(name, value.data))
        value = value.compressed() if value.count() else np.nan
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and all(entry is not None for entry in array.flat):
            # Fractions, decimals and the like: numbers that NumPy does not know.
            array = np.real_if_close(array.astype(np.complex128), tol=0)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "biufc":
        raise TypeError(
            f"{name} is {value!r}, but must be numeric; check that the function returns its result."
        )
    return array.reshape(-1)


def one_number(value: Any) -> Any:
    """Return an objective's result as a scalar, real or complex as it came."""
    if isinstance(value, (float, complex)):
        return value
    array = numbers("The objective's value", value)
    if array.size != 1:
        raise ValueError(
            f"The objective returned {array.size} numbers, but must return one; "
            "sum them, or pick the one to minimise."
        )
    return array[0]


def real_number(result: Any) -> float:
    """The result of a real call. One that has left the reals, as a Python power may, is NaN."""
    value = complex(one_number(result))
    return math.nan if abs(value.imag) > REAL_ENOUGH * abs(value.real) else value.real
