"""Random unit directions, and the ellipsoid that stretches them (Lemma 3.8)."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._common.arrays import EPS, Indices, Matrix, Vector
from .._common.deferred import idct
from .._common.saved import saved

DIRECTION_KINDS = ("independent", "orthogonal")

# Numbers drawn at once: enough to spread NumPy's overhead thin, few enough to keep a checkpoint small.
BLOCK_NUMBERS = 2048
# Beyond this many variables a dense basis takes too much memory, and its factorisation too much time.
LARGEST_DENSE_BASIS = 256
# A computed inverse or covariance is symmetric to about half the digits.
SYMMETRY_TOLERANCE = 1e-8


@saved("paper-directions")
@dataclass(slots=True)
class DirectionSource:
    """Unit vectors with E[uuᵀ] = I/n: independent ones, or sweeps through random orthonormal bases."""

    n: int
    orthogonal: bool
    block: Matrix = field(default_factory=lambda: np.empty((0, 0)))
    used: int = 0
    signs: Vector | None = None
    waves: Indices | None = None
    """With `signs`, what is left of a large basis: cosine waves, with a random sign for each variable."""

    def draw(self, rng: np.random.Generator) -> Matrix:
        """The next direction, as a matrix of one row."""
        if self.used == len(self.block):
            self.block, self.used = self._next_block(rng), 0
        self.used += 1
        return self.block[self.used - 1 : self.used]

    def _next_block(self, rng: np.random.Generator) -> Matrix:
        rows = max(1, BLOCK_NUMBERS // self.n)
        if not self.orthogonal:
            block = rng.standard_normal((rows, self.n))
            block *= np.einsum("ij,ij->i", block, block)[:, None] ** -0.5
            return block
        if self.n <= LARGEST_DENSE_BASIS:
            basis, triangle = np.linalg.qr(rng.standard_normal((self.n, self.n)))
            # Without these signs the basis is not uniformly distributed.
            return np.ascontiguousarray((basis * np.copysign(1, np.diag(triangle))).T)
        if self.waves is None or not len(self.waves):
            self.signs, self.waves = rng.choice((-1.0, 1.0), self.n), rng.permutation(self.n)
        waves, self.waves = self.waves[:rows], self.waves[rows:]
        spikes = np.zeros((len(waves), self.n))
        spikes[np.arange(len(waves)), waves] = 1
        return idct(spikes, norm="ortho") * self.signs


class Ellipsoid:
    """The solid Q^(1/2)·B, for a positive definite Q or its diagonal."""

    def __init__(self, given: Any) -> None:
        advice = "pass a symmetric positive definite matrix, or a list of its positive diagonal entries"
        try:
            self.matrix = np.asarray(given).astype(np.float64, casting="same_kind")
        except (TypeError, ValueError) as error:
            raise TypeError(f"ellipsoid is {given!r:.80}, which is not a real array; {advice}.") from error
        matrix = self.matrix
        if matrix.ndim not in (1, 2) or len(set(matrix.shape)) > 1 or not matrix.size:
            raise ValueError(f"ellipsoid has shape {matrix.shape}, but must be square; {advice}.")
        if not np.isfinite(matrix).all():
            raise ValueError(f"ellipsoid holds NaN or inf, but must be finite; {advice}.")
        if np.abs(matrix - matrix.T).max() > SYMMETRY_TOLERANCE * np.abs(matrix).max():
            raise ValueError(f"ellipsoid is not symmetric; {advice}.")
        squares, axes = (matrix, None) if matrix.ndim == 1 else np.linalg.eigh(matrix)
        if squares.min() <= (0 if axes is None else EPS * squares.max()):
            raise ValueError(f"ellipsoid's least eigenvalue is {squares.min():.3g}, too small; {advice}.")
        self._root = np.sqrt(squares) if axes is None else axes * np.sqrt(squares) @ axes.T
        self._inverse = 1 / squares if axes is None else axes / squares @ axes.T

    def require_size(self, n: int) -> None:
        if len(self.matrix) != n:
            raise ValueError(
                f"ellipsoid is for {len(self.matrix)} variables, but x has {n}; give a row for each."
            )

    def stretch(self, directions: Matrix) -> Matrix:
        """From u to Q^(1/2) u, along which f is probed."""
        return directions * self._root if self._root.ndim == 1 else directions @ self._root

    def dual(self, stretched: Vector) -> Vector:
        """From Q^(1/2) u to Q^(-1/2) u, along which the estimate of the gradient points."""
        return stretched * self._inverse if self._inverse.ndim == 1 else stretched @ self._inverse
