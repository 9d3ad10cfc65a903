"""Linear algebra with the plain transpose where NumPy takes the conjugate one."""

from typing import Any

import numpy as np

from . import folding, ordering
from .elementwise import Rule, absolute, binary_scale, join, part_size, scaled

Flag = Any
"""A bool that is passed on to `sum`, for which NumPy's stubs accept only a literal."""


def unconjugated(function: Rule, position: int) -> Rule:
    """Cancel the conjugate that `function` takes of one argument."""

    def rule(a: Any, v: Any, *arguments: Any, **options: Any) -> Any:
        pair = (np.conj(a), v) if position == 0 else (a, np.conj(v))
        return function(*pair, *arguments, **options)

    return rule


def root_sum_squares(z: np.ndarray, axis: Any, keepdims: Flag) -> np.ndarray:
    scale = binary_scale(part_size(z).max(axis, keepdims=True, initial=0))
    with np.errstate(invalid="ignore", under="ignore"):
        z = scaled(z, 1 / scale)
        real = np.sum(z.real**2 - z.imag**2, axis, keepdims=keepdims)
        imag = 2 * np.sum(z.real * z.imag, axis, keepdims=keepdims)
    return scaled(np.sqrt(join(real, np.where(np.isfinite(real), imag, 0))), scale.reshape(real.shape))


def _extreme(z: np.ndarray, order: float, axis: Any, keepdims: bool) -> np.ndarray:
    return folding.reduce(ordering.maximum if order > 0 else ordering.minimum, z, axis, keepdims)


def vector_norm(x: np.ndarray, *, axis: Any = None, keepdims: Flag = False, ord: Any = 2) -> Any:
    if isinstance(ord, str):
        raise ValueError(f"Invalid norm order '{ord}' for vectors")
    if ord is None or ord == 2:
        return root_sum_squares(x, axis, keepdims)
    if ord == 0:
        return np.sum(x.real != 0, axis, complex, keepdims=keepdims)
    sizes = absolute(x)
    if ord == 1:
        return sizes.sum(axis, keepdims=keepdims)
    if np.isinf(ord):
        return _extreme(sizes, ord, axis, keepdims)
    scale = binary_scale((np.max if ord > 0 else np.min)(part_size(x), axis, keepdims=True))
    total = np.sum(scaled(sizes, 1 / scale) ** ord, axis, keepdims=keepdims)
    return scaled(total ** (1 / ord), scale.reshape(total.shape))


def matrix_norm(x: np.ndarray, *, keepdims: bool = False, ord: Any = "fro") -> np.ndarray:
    if ord in (None, "fro", "f"):
        result = root_sum_squares(x, (-2, -1), False)
    elif ord == "nuc":
        result = svdvals(x).sum(-1)
    elif ord in (2, -2):
        result = svdvals(x)[..., 0 if ord > 0 else -1]
    elif ord in (1, -1, np.inf, -np.inf):
        result = _extreme(absolute(x).sum(-1 if np.isinf(ord) else -2), ord, -1, False)
    else:
        raise ValueError("Invalid norm order for matrices.")
    return result[..., None, None] if keepdims else result


def norm(x: np.ndarray, ord: Any = None, axis: Any = None, keepdims: bool = False) -> np.ndarray:
    axes = tuple(range(x.ndim)) if axis is None else tuple(np.atleast_1d(axis))
    if len(axes) == 1 or (ord is None and axis is None):
        return vector_norm(x, axis=axes, keepdims=keepdims, ord=ord)
    if len(axes) != 2:
        raise ValueError("Improper number of dimensions to norm.")
    result = matrix_norm(np.moveaxis(x, axes, (-2, -1)), ord=ord)
    return np.expand_dims(result, axes) if keepdims else result


def slogdet(a: np.ndarray) -> Any:
    real = np.linalg.slogdet(a.real)
    phase, magnitude = np.linalg.slogdet(a)
    logarithm = np.where(real.sign == 0, real.logabsdet, join(magnitude, np.angle(phase * real.sign)))
    return real._replace(logabsdet=logarithm[()])


def cholesky(a: np.ndarray, *, upper: bool = False) -> np.ndarray:
    if upper:
        return cholesky(a.mT).mT
    np.linalg.cholesky(a.real)  # Raises where the real call would, as complex roots always exist.
    factor = np.zeros_like(a)
    for j in range(a.shape[-1]):
        column = a[..., j:, j] - (factor[..., j:, :j] @ factor[..., j, :j, None])[..., 0]
        factor[..., j:, j] = column / np.sqrt(column[..., :1])
    return factor


# Complex eigensolvers round the step away. Perturbation theory gives the slope and the curvature
# from the decomposition of the real part.
def _repulsion(coupling: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """Sum coupling²/gap over each row, where the gap is wide enough for that series to hold."""
    ratio = np.divide(coupling, gap, out=np.zeros_like(coupling), where=np.abs(gap) > np.abs(coupling))
    return np.sum(coupling * ratio, -1)


def eigvalsh(a: np.ndarray, UPLO: Any = "L") -> np.ndarray:
    values, vectors = np.linalg.eigh(a.real, UPLO)
    lower = np.tril(a.imag if UPLO.upper() == "L" else a.imag.mT)
    step = vectors.mT @ (lower + np.tril(lower, -1).mT) @ vectors
    bend = _repulsion(step, values[..., :, None] - values[..., None, :])
    return join(values - bend, np.linalg.diagonal(step))


def svdvals(x: np.ndarray) -> np.ndarray:
    tall = x if x.shape[-2] >= x.shape[-1] else x.mT
    left, values, right = np.linalg.svd(tall.real, full_matrices=False)
    moved = tall.imag @ right.mT
    step = left.mT @ moved
    own, other = values[..., :, None], values[..., None, :]
    bend = _repulsion((step + step.mT) / 2, own - other) + _repulsion((step - step.mT) / 2, own + other)
    bend += _repulsion((moved - left @ step).mT, 2 * own)
    return join(values - bend, np.linalg.diagonal(step))
