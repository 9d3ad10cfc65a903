"""Analytic continuations of real ufuncs. The real part alone picks every branch."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from .._common.deferred import deferred

Rule = Callable[..., Any]

# From here on, five terms of Stirling's series are exact to rounding.
_STIRLING_FROM = 20.0
_STIRLING_SERIES = (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)


def join(real: Any, imag: Any) -> np.ndarray:
    """Return real + i·imag, without the NaN that 1j * inf would put in the other part."""
    joined = np.empty(np.broadcast(real, imag).shape, complex)
    joined.real, joined.imag = real, imag
    return joined


def scaled(z: Any, factor: Any) -> np.ndarray:
    """Multiply by a real factor, keeping an infinite part out of the other part."""
    return join(z.real * factor, z.imag * factor)


def binary_scale(size: Any) -> np.ndarray:
    """Return a power of two near `size`, whose reciprocal is finite too."""
    return np.ldexp(1.0, np.clip(np.frexp(size)[1], -1022, 1022))


def part_size(z: Any) -> np.ndarray:
    return np.maximum(np.abs(z.real), np.abs(z.imag))


def _continues(real_function: Rule) -> Callable[[Rule], Rule]:
    """Give a rule the infinities, NaNs and warnings of the real function, and no others."""

    def decorate(rule: Rule) -> Rule:
        @functools.wraps(rule)
        def continued(*arguments: np.ndarray) -> Any:
            value = real_function(*(np.asarray(z.real, float) for z in arguments))
            with np.errstate(all="ignore"):
                result = rule(*(np.asarray(z, complex) for z in arguments))
            return np.where(np.isfinite(value), result, value)

        return continued

    return decorate


def of_real_parts(function: Rule) -> Rule:
    """Continue a piecewise constant function. Its results stay real, so they can serve as indices."""
    return lambda *arguments, **options: function(*map(np.real, arguments), **options)


def absolute(z: np.ndarray) -> np.ndarray:
    # Zero takes a branch, rather than the slope 0, so that abs(x)**2 keeps its curvature there.
    return np.where(z.real < 0, -z, z)


def sign(z: np.ndarray) -> np.ndarray:
    return join(np.sign(z.real), 0)


def copysign(magnitude: np.ndarray, signed: np.ndarray) -> np.ndarray:
    return scaled(absolute(magnitude), np.copysign(1.0, signed.real))


def heaviside(z: np.ndarray, at_zero: np.ndarray) -> np.ndarray:
    return np.where(z.real == 0, at_zero, np.heaviside(z.real, 0))


def _remainder_like(function: Rule) -> Rule:
    @_continues(function)
    def rule(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        rest = function(a.real, b.real)
        return join(rest, a.imag - np.rint((a.real - rest) / b.real) * b.imag)

    return rule


remainder = _remainder_like(np.remainder)
fmod = _remainder_like(np.fmod)


@_continues(np.hypot)
def hypot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    scale = binary_scale(np.maximum(part_size(a), part_size(b)))
    return np.sqrt((a / scale) ** 2 + (b / scale) ** 2) * scale


@_continues(np.arctan2)
def arctan2(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    # Measured from the real point's own direction, the angle is small and far from any cut.
    radius = np.hypot(x.real, y.real)
    cos, sin = x.real / radius, y.real / radius
    turn = np.arctan(1j * (cos * y.imag - sin * x.imag) / (cos * x + sin * y))
    return np.arctan2(y.real, x.real) + np.where(np.isfinite(turn), turn, 0)


@_continues(np.cbrt)
def cbrt(z: np.ndarray) -> np.ndarray:
    root = np.cbrt(z.real) * join(1, z.imag / z.real) ** (1 / 3)
    return np.where(z.real == 0, join(0, np.cbrt(z.imag)), root)


def exp(z: np.ndarray) -> np.ndarray:
    # After an overflow both parts are infinite, and 1 / (1 + exp(z)) would be NaN instead of 0.
    result = np.exp(z)
    overflowed = result.real == np.inf
    return np.where(overflowed, np.inf, result) if overflowed.any() else result


@_continues(np.log1p)
def log1p(z: np.ndarray) -> np.ndarray:
    # NumPy's complex version forms 1 + z, which loses a small z.
    return scipy.special.log1p(z)


@_continues(np.logaddexp)
def logaddexp(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    ordered = a.real >= b.real
    high, low = np.where(ordered, a, b), np.where(ordered, b, a)
    return high + scipy.special.log1p(np.exp(low - high))


def logaddexp2(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return scaled(logaddexp(scaled(a, np.log(2)), scaled(b, np.log(2))), 1 / np.log(2))


@_continues(deferred("scipy.special", "expit"))
def expit(z: np.ndarray) -> np.ndarray:
    small = np.exp(-absolute(z))
    return np.where(z.real < 0, small, 1) / (1 + small)


def log_expit(z: np.ndarray) -> np.ndarray:
    return -logaddexp(np.zeros(()), -z)


@_continues(deferred("scipy.special", "logit"))
def logit(p: np.ndarray) -> np.ndarray:
    # The two logarithms cancel near ½, and 2p − 1 loses a small p.
    return np.where(
        np.abs(p.real - 0.5) < 0.25, 2 * np.arctanh(2 * p - 1), np.log(p) - scipy.special.log1p(-p)
    )


@_continues(deferred("scipy.special", "gammaln"))
def gammaln(z: np.ndarray) -> np.ndarray:
    # Left of zero loggamma adds multiples of iπ, which would swamp the step, so reflect.
    negative = z.real < 0
    right = scipy.special.loggamma(np.where(negative, 1 - z, z))
    sine = absolute(np.sin(np.pi * (z - np.rint(z.real))))
    return np.where(negative, np.log(np.pi) - np.log(sine) - right, right)


def _stirling_tail(z: np.ndarray) -> np.ndarray:
    return np.polyval(_STIRLING_SERIES, (1 / z) ** 2) / z


@_continues(deferred("scipy.special", "betaln"))
def betaln(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    ordered = a.real >= b.real
    high, low = np.where(ordered, a, b), np.where(ordered, b, a)
    total = a + b
    # gammaln(high) − gammaln(total), with the large terms cancelled on paper.
    stirling = low * (1 - np.log(total)) - (high - 0.5) * scipy.special.log1p(low / high)
    stirling += _stirling_tail(high) - _stirling_tail(total)
    large = np.minimum(high.real, total.real) >= _STIRLING_FROM
    return gammaln(low) + np.where(large, stirling, gammaln(high) - gammaln(total))
