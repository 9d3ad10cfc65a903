"""The quadratic model r + qᵀz + ½zᵀPz, and the linear equations that each call gives for it.

A model is one vector of coefficients: r, then q, then P's free entries. It lives in centred and scaled
coordinates, so that no scale or offset of x or f reaches the solvers.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from .pattern import Pattern, free_entries

_EPS = np.finfo(float).eps
_SMALLEST = np.finfo(float).smallest_subnormal
# Variables whose spreads are within this factor share one scale, which keeps the paper's geometry.
_SCALE_STEP = 16.0
# Rows are built this many numbers at a time, so that temporaries stay small.
_CHUNK = 1_000_000
# Over a narrower range of δ, noise of the form σ/δ is as good as constant.
_DELTA_RANGE = 3.0


class NoEstimate(Exception):
    """The calls or the solver gave no usable τ; the message says why."""


@dataclass(frozen=True)
class Equations:
    """One kind of measurement: weights · (rows @ coefficients) ≈ targets."""

    rows: Callable[[slice], np.ndarray]
    weights: np.ndarray
    log_weight: float  # Σ log(weights), kept apart because the weights may underflow
    targets: np.ndarray
    rounding: np.ndarray  # the rounding errors in `targets`
    log_gain: float  # log of the factor by which noise added to f typically reaches the targets

    @property
    def size(self) -> float:
        return max(np.abs(self.targets).max(), self.rounding.max(), _SMALLEST)

    def chunks(self, width: int) -> Iterator[tuple[slice, np.ndarray]]:
        """The weighted rows, a few at a time."""
        step = max(1, _CHUNK // width)
        for start in range(0, len(self.targets), step):
            part = slice(start, start + step)
            yield part, self.weights[part, None] * self.rows(part)

    def times(self, models: np.ndarray) -> np.ndarray:
        """What a model, or each column of a matrix of models, predicts for the targets."""
        return np.concatenate([rows @ models for _, rows in self.chunks(len(models))])

    def scaled(self, factor: float) -> "Equations":
        return Equations(
            self.rows,
            factor * self.weights,
            self.log_weight + len(self.targets) * np.log(factor),
            factor * self.targets,
            factor * self.rounding,
            self.log_gain + np.log(factor),
        )

    def normalized(self, unit: float) -> "Equations":
        """The same equations with targets of order one, for coefficients counted in multiples of `unit`."""
        size = self.size
        return Equations(
            self.rows,
            self.weights * (unit / size),
            self.log_weight + len(self.targets) * (np.log(unit) - np.log(size)),
            self.targets / size,
            self.rounding / size,
            self.log_gain - np.log(size),
        )


class FittedQuadratic:
    """The coordinates and equations for one set of calls.

    `values` are the equations of the real parts. `slope_choices` are those of the imaginary parts, once for
    each way in which their noise may depend on δ; there are none if the calls carry no slopes.
    """

    def __init__(self, points: np.ndarray, values: np.ndarray, pattern: Pattern) -> None:
        self.n = points.shape[1]
        self.i, self.j = free_entries(pattern, self.n)
        self.size = 1 + self.n + len(self.i)
        self.curvatures = slice(1 + self.n, None)
        self._multiplicity = np.where(self.i == self.j, 0.5, 1.0)
        self._points = points
        self._center = points.real.mean(axis=0)
        spread = np.maximum(np.abs(points.real - self._center).max(axis=0), np.abs(points.imag).max(axis=0))
        self._radius = spread.max()
        if not spread.all():
            raise NoEstimate(f"variable {spread.argmin()} is the same in every point")
        self._scales = _SCALE_STEP ** np.ceil(np.log(spread / self._radius) / np.log(_SCALE_STEP))
        # |x|² in the model's coordinates is proportional to Σ metric·x².
        self.metric = self._scales**2

        real = values.real
        measured = [
            Equations(
                self._value_rows, np.ones(len(real)), 0, real - np.median(real), _EPS * np.abs(real), 0
            ),
            *self._slopes(values.imag),
        ]
        # Noise only adds to a measurement's size, so the smallest is the best guess at f's own variation.
        self.unit = min(kind.size for kind in measured)
        self.values, *self.slope_choices = (kind.normalized(self.unit) for kind in measured)

    def _slopes(self, imaginary: np.ndarray) -> list[Equations]:
        # δ² may underflow, so the largest component stands in for δ until the step is of order one.
        largest = np.abs(self._points.imag).max(axis=1)
        usable = np.flatnonzero(np.isfinite(imaginary / largest * self._radius))
        if not imaginary[usable].any():
            return []
        largest = largest[usable]
        directions = self._points.imag[usable] / largest[:, None] / self._scales
        lengths = np.linalg.norm(directions, axis=1)
        directions /= lengths[:, None]
        slopes = imaginary[usable] / largest * self._radius / lengths
        rounding = np.maximum(_EPS * np.abs(slopes), _SMALLEST / largest * self._radius / lengths)

        def rows(part: slice) -> np.ndarray:
            x, u = self._scaled(usable[part]).real, directions[part]
            products = x[:, self.i] * u[:, self.j] + x[:, self.j] * u[:, self.i]
            return np.hstack([np.zeros((len(x), 1)), u, self._multiplicity * products])

        # Sampling noise leaves every slope equally good; noise added to Im f favours the large δ.
        choices = [np.ones(len(usable))]
        if largest.max() > _DELTA_RANGE * largest.min():
            choices.append(largest / largest.max())
        log_gains = np.log(self._radius / lengths) - np.log(largest)
        return [
            Equations(rows, w, np.log(w).sum(), w * slopes, w * rounding, np.median(log_gains + np.log(w)))
            for w in choices
        ]

    def _scaled(self, which: slice | np.ndarray) -> np.ndarray:
        return (self._points[which] - self._center) / (self._radius * self._scales)

    def _value_rows(self, part: slice) -> np.ndarray:
        z = self._scaled(part)
        products = (z[:, self.i] * z[:, self.j]).real
        return np.hstack([np.ones((len(z), 1)), z.real, self._multiplicity * products])

    def hessian(self, coefficients: np.ndarray) -> np.ndarray:
        """P, as a dense matrix."""
        matrix = np.zeros((self.n, self.n))
        matrix[self.i, self.j] = matrix[self.j, self.i] = coefficients[self.curvatures]
        return matrix

    def isotropic(self, curvature: float) -> np.ndarray:
        """The model that has the same curvature in every one of the user's directions."""
        coefficients = np.zeros(self.size)
        coefficients[self.curvatures][: self.n] = curvature * self.metric
        return coefficients

    def along(self, direction: np.ndarray) -> np.ndarray:
        """The vector whose product with a model is directionᵀ P direction."""
        functional = np.zeros(self.size)
        functional[self.curvatures] = 2 * self._multiplicity * direction[self.i] * direction[self.j]
        return functional

    def flattest(self, coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        """The least curvature over the user's unit directions, and its direction in model coordinates."""
        hessian = self.hessian(coefficients)
        # All eigenvalues are computed: asked for one out of a tight cluster, LAPACK may return none.
        try:
            # As the largest eigenvalue of the inverse it stays accurate when the variables' scales differ.
            inverse, vectors = scipy.linalg.eigh(np.diag(self.metric), hessian)
            return 1 / inverse[-1], vectors[:, -1] / np.sqrt(inverse[-1])
        except scipy.linalg.LinAlgError:
            eigenvalues, vectors = scipy.linalg.eigh(hessian / self._scales / self._scales[:, None])
            return eigenvalues[0], vectors[:, 0] / self._scales

    def to_user(self, curvature: float) -> float:
        return float(curvature * (self.unit / self._radius / self._radius))

    def from_user(self, curvature: float) -> float:
        return float(curvature / (self.unit / self._radius / self._radius))
