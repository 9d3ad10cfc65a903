"""Which entries of the model's Hessian P are free, and how large that makes the fit."""

from numbers import Integral
from typing import Any

import numpy as np
import scipy

# None (dense), "diagonal", a half-bandwidth, or ("mask", n, rows, columns) of entries above the diagonal.
Pattern = str | int | tuple[str, int, tuple[int, ...], tuple[int, ...]] | None

# The fit holds about five square arrays of this order: 9 GB at the limit.
MAX_COEFFICIENTS = 15_000

_CHOICES = (
    'None (dense), "diagonal", an integer half-bandwidth (1 is tridiagonal), '
    "or a square mask, dense or SciPy sparse, that is nonzero where the Hessian may be"
)


def plain_pattern(pattern: Any) -> Pattern:
    """Validate a user's pattern and return it as hashable plain data, which is itself a valid pattern."""
    if pattern is None or (isinstance(pattern, str) and pattern == "diagonal"):
        return pattern
    if isinstance(pattern, Integral) and not isinstance(pattern, bool) and int(pattern) >= 0:
        return int(pattern)
    try:
        mask = _as_mask(pattern)
    except (TypeError, ValueError) as error:
        received = f"an array of shape {pattern.shape}" if np.ndim(getattr(pattern, "shape", 0)) else pattern
        raise ValueError(f"pattern must be {_CHOICES}; got {received!r:.80}.") from error
    upper = scipy.sparse.triu(mask + mask.T, k=1).tocsr().sorted_indices()
    rows, columns = upper.nonzero()
    return "mask", int(mask.shape[0]), tuple(rows.tolist()), tuple(columns.tolist())


def _as_mask(pattern: Any) -> Any:
    if isinstance(pattern, tuple | list) and pattern and isinstance(pattern[0], str) and pattern[0] == "mask":
        _, n, rows, columns = pattern
        return scipy.sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape=(n, n))
    mask = pattern if scipy.sparse.issparse(pattern) else np.asarray(pattern)
    if mask.ndim != 2 or mask.shape[0] != mask.shape[1] or mask.dtype.kind not in "biuf":
        raise ValueError("not a square matrix of numbers")
    return scipy.sparse.csr_array(mask != 0)


def count_coefficients(pattern: Pattern, n: int) -> int:
    """The number of unknowns in (P, q, r). Refuses, without allocating, a model too large to fit."""
    if isinstance(pattern, tuple):
        if pattern[1] != n:
            raise ValueError(
                f"pattern is a {pattern[1]} × {pattern[1]} mask but there are {n} variables; "
                f"pass a {n} × {n} mask."
            )
        off_diagonal = len(pattern[2])
    else:
        width = _bandwidth(pattern, n)
        off_diagonal = width * n - width * (width + 1) // 2
    count = off_diagonal + 2 * n + 1
    if count > MAX_COEFFICIENTS:
        raise ValueError(
            f"Estimating tau in {n} variables with {'a dense Hessian' if pattern is None else 'this pattern'}"
            f" is too large to solve: the model has {count} coefficients and the limit is {MAX_COEFFICIENTS}."
            ' Pass a sparsity pattern with fewer entries (pattern="diagonal", an integer half-bandwidth or '
            "a mask), or use a known value of tau."
        )
    return count


def free_entries(pattern: Pattern, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns of the free entries in P's upper triangle, the diagonal first."""
    diagonal = np.arange(n)
    if isinstance(pattern, tuple):
        rows, columns = (np.array(indices, dtype=int) for indices in pattern[2:])
        return np.concatenate([diagonal, rows]), np.concatenate([diagonal, columns])
    offsets = range(_bandwidth(pattern, n) + 1)
    return (
        np.concatenate([diagonal[: n - offset] for offset in offsets]),
        np.concatenate([diagonal[offset:] for offset in offsets]),
    )


def _bandwidth(pattern: str | int | None, n: int) -> int:
    if pattern is None:
        return n - 1
    return 0 if isinstance(pattern, str) else min(pattern, n - 1)
