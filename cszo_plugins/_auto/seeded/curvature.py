"""A Hessian from second differences, each on one seed."""

import numpy as np

from ..._common.arrays import TINY, Matrix, Vector
from .sweep import SweepReading

# The logarithm of a curvature moves by at most this share of one seed's relative misfit.
CURVATURE_GAIN = 0.6
# The limits on that misfit and on that move, since a rare kink or jump can make one far too large.
CURVATURE_RANGE = 8.0
LARGEST_LOG_CHANGE = 1.0
# A piecewise linear path shows no curvature at all, so none is believed below this share of the largest.
FLATTEST_SHARE = 1e-6


def first_hessian(reading: SweepReading, weights: Vector, sizes: Vector, longest_step: float) -> Matrix:
    """The rows must be orthogonal. `weights` are the outputs' in the Lagrangian."""
    assert reading.curvatures is not None
    lengths = np.linalg.norm(reading.rows / sizes, axis=1)
    axes = reading.rows / sizes / lengths[:, None]
    # Along a straight line the first step is to be the longest that is allowed.
    least = np.abs(reading.rows @ reading.gradients[:, 0]) / lengths / longest_step
    return _definite(axes.T * np.maximum(reading.curvatures @ weights / lengths**2, least) @ axes, sizes)


def updated_hessian(
    hessian: Matrix, reading: SweepReading, weights: Vector, sizes: Vector, sweeps: int
) -> Matrix:
    """`sweeps` have measured curvature before, each in n of the Hessian's n(n + 1)/2 entries."""
    assert reading.curvatures is not None
    gain, scaled = min(CURVATURE_GAIN, (sizes.size + 1) / 2 / sweeps), hessian * np.outer(sizes, sizes)
    for row, curvature in zip(reading.rows / sizes, reading.curvatures @ weights, strict=True):
        pull = scaled @ row
        believed = float(row @ pull)
        # Jumps scatter a second difference both ways, so a limit on one side would keep stiffening it.
        misfit = np.clip(curvature / believed - 1, -CURVATURE_RANGE, CURVATURE_RANGE)
        change = np.clip(gain * misfit, -LARGEST_LOG_CHANGE, LARGEST_LOG_CHANGE)
        scaled += np.expm1(change) / believed * np.outer(pull, pull)
    return _definite(scaled, sizes)


def inverse_factor(hessian: Matrix) -> Matrix:
    """S, with SᵀS the inverse."""
    units = hessian.diagonal() ** -0.5
    return np.asarray(np.linalg.inv(np.linalg.cholesky(hessian * np.outer(units, units))) * units)


def hessian_from(factor: Matrix, sizes: Vector) -> Matrix:
    root = np.linalg.pinv(factor / sizes)
    return _definite(root @ root.T, sizes)


def _definite(scaled: Matrix, sizes: Vector) -> Matrix:
    curvatures, axes = np.linalg.eigh(scaled)
    curvatures = np.maximum(curvatures, max(FLATTEST_SHARE * curvatures.max(), TINY**0.25))
    return np.asarray(axes * curvatures @ axes.T / np.outer(sizes, sizes))
