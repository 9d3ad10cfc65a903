"""The covariance of the Gaussian process, and what it is conditioned on.

With z = x / lengths, the kernel is Matérn 5/2 plus a random quadratic:

    k(z, w) = (1 + r + r²/3) exp(−r) + separable · (z·w + z²·w²) + coupled · (z·w)² + constant,

where r = √5 |z − w|. The quadratic finds the trend of a bowl in about 2n trials, and under noise it
makes use of distant ones.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._common.arrays import EPS, Indices, Matrix, Vector

# The variance of the unknown mean, beside the Matérn term's 1.
CONSTANT = 10.0
# The least noise variance: this, and this many times the covariance's own rounding.
JITTER = 1e-9
JITTER_ULPS = 300.0
# A slope is taken for a central difference over this distance, so that the kernel needs no derivatives.
SLOPE_INTERVAL = 1e-3


class Hyperparameters(NamedTuple):
    """Variances are relative to the Matérn term's."""

    lengths: Vector
    separable: float
    coupled: float
    noise: float
    slope_noise: float
    linear_range: float
    """The model is of asinh(value / linear_range), so that a few huge values do not flatten the rest."""

    @classmethod
    def from_logarithms(cls, logarithms: Vector) -> "Hyperparameters":
        others = len(cls._fields) - 1
        return cls(np.exp(logarithms[:-others]), *np.exp(logarithms[-others:]).tolist())


@dataclass(frozen=True)
class Observations:
    """The slopes, and then the values."""

    points: Matrix
    """One ahead of each slope, then one behind each, and then one for each value."""
    groups: Indices
    """Which length each column has."""
    values: Vector
    counts: Vector
    slopes: Vector
    slope_levels: Vector
    """The value where each slope was measured."""

    def warped(self, linear_range: float) -> Vector:
        slopes = self.slopes / np.hypot(self.slope_levels, linear_range)
        return np.concatenate([slopes, np.arcsinh(self.values / linear_range)])

    def noises(self, fitted: Hyperparameters) -> Vector:
        return np.concatenate([np.full(self.slopes.size, fitted.slope_noise), fitted.noise / self.counts])

    def rounding(self, covariance: Matrix) -> Vector:
        """Variances that outweigh the rounding in the points' covariance, which a difference magnifies."""
        errors = JITTER_ULPS * EPS * covariance.diagonal()[self.slopes.size :]
        errors[: self.slopes.size] /= SLOPE_INTERVAL**2
        return errors + JITTER

    def from_points(self, rows: Matrix) -> Matrix:
        """Turn rows for the points into rows for the observations."""
        if not (count := self.slopes.size):
            return rows
        return np.concatenate(
            [(rows[:count] - rows[count : 2 * count]) / (2 * SLOPE_INTERVAL), rows[2 * count :]]
        )

    def to_points(self, rows: Matrix) -> Matrix:
        """The transpose of that map."""
        if not (count := self.slopes.size):
            return rows
        slopes = rows[:count] / (2 * SLOPE_INTERVAL)
        return np.concatenate([slopes, -slopes, rows[count:]])


class Kernel:
    """Between two sets of scaled points, with the parts that its derivatives need."""

    def __init__(self, first: Matrix, second: Matrix, fitted: Hyperparameters) -> None:
        first_squares, second_squares = first * first, second * second
        self.products = first @ second.T
        # In place where it can be, since fresh arrays of this size cost as much as the arithmetic.
        distances = -10 * self.products
        distances += 5 * first_squares.sum(axis=1)[:, None]
        distances += 5 * second_squares.sum(axis=1)
        np.sqrt(np.maximum(distances, 0.0, out=distances), out=distances)
        decay = np.negative(distances)
        self.falloff = distances * np.exp(decay, out=decay)
        """The Matérn term's derivative by |z − w|², times −6/5."""
        self.matrix = np.multiply(distances, self.falloff, out=distances)
        self.matrix /= 3
        self.falloff += decay
        self.separable = first_squares @ second_squares.T
        self.separable += self.products
        self.matrix += self.falloff
        self.matrix += np.multiply(fitted.separable, self.separable, out=decay)
        self.matrix += np.multiply(fitted.coupled, np.square(self.products, out=decay), out=decay)
        self.matrix += CONSTANT


def prior_variances(points: Matrix, fitted: Hyperparameters) -> Vector:
    squares = points * points
    norms = squares.sum(axis=1)
    return 1 + CONSTANT + fitted.separable * (norms + (squares**2).sum(axis=1)) + fitted.coupled * norms**2
