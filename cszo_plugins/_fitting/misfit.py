from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from .._common.arrays import Mask, Matrix, Vector
from .._common.validation import REAL_ENOUGH, numbers
from .._lifting import strip
from .._problem.settings import Bounds
from .covariance import parameter_covariance
from .influence import idle_parameters
from .weights import Weights


@dataclass(frozen=True)
class Misfit:
    """The weighted residuals of `model(xdata, *parameters)`. It can be pickled."""

    model: Callable[..., Any]
    xdata: Any
    observed: np.ndarray
    """In the shape that the model is to return."""
    kept: Mask | None
    """Which of the flattened data take part, unless all do."""
    weights: Weights | None
    start: Vector

    @classmethod
    def of(
        cls,
        model: Callable[..., Any],
        xdata: Any,
        observed: np.ndarray,
        kept: Mask | None,
        sigma: Any,
        start: Vector,
    ) -> "Misfit":
        """`sigma` is None, or the deviations or the covariance of the data that are kept."""
        size = observed.size if kept is None else int(kept.sum())
        return cls(model, xdata, observed, kept, None if sigma is None else Weights.of(sigma, size), start)

    def covariance(
        self,
        x: Vector,
        residuals: Vector,
        jacobian: Matrix,
        cost: float,
        bounds: Bounds,
        *,
        spare_calls: float,
        is_exact: bool,
        is_absolute: bool,
        has_loss: bool,
    ) -> tuple[Matrix | None, Mask, int]:
        """The parameters' covariance if there is one, those that have no effect, and the calls made.

        `is_exact` is for a Jacobian from complex steps, and `is_absolute` for a `sigma` that is not scaled.
        """
        if scipy.sparse.issparse(jacobian):
            jacobian = scipy.sparse.csr_array(jacobian).toarray()
        calls = 0

        def probe(parameters: Vector) -> Vector | None:
            nonlocal calls
            if calls >= spare_calls:
                return None
            calls += 1
            return self._far_from_the_answer(parameters, residuals.size)

        is_idle, probed = idle_parameters(
            probe, x, self.start, residuals, jacobian, self._size_of_data(), bounds
        )
        if is_idle.any():
            return None, is_idle, calls
        # The probes know nothing of a loss.
        jacobian, is_free = jacobian if is_exact or has_loss else probed, bounds[0] < bounds[1]
        found = parameter_covariance(jacobian, 2 * cost, is_free, is_absolute=is_absolute, is_exact=is_exact)
        return found, is_idle, calls

    def __call__(self, parameters: Any) -> Any:
        result = strip(self.model(self.xdata, *parameters))
        predicted = numbers("The model's value", result, masked_as_nan=True)
        self._check_shape(np.shape(result), predicted.size)
        if self.kept is not None and predicted.size > 1:
            predicted = predicted[self.kept]
        if not (np.iscomplexobj(parameters) or np.iscomplexobj(self.observed)) and _is_complex(predicted):
            if np.array_equal(parameters, self.start):
                raise ValueError(
                    "The model's values have imaginary parts at the start, but ydata is real. Return the "
                    "part that was measured, such as the modulus, or pass complex ydata to fit both parts."
                )
            # A root or a logarithm has left the reals.
            predicted = np.full(predicted.size, np.nan)
        misfit = predicted - self._data()
        return misfit if self.weights is None else self.weights.whiten(misfit)

    def _far_from_the_answer(self, parameters: Vector, count: int) -> Vector:
        """The `count` real residuals, or NaN if the model refuses parameters that no fit has asked for."""
        try:
            misfit = self(parameters)
        except Exception:
            return np.full(count, np.nan)
        return misfit.real if misfit.size == count else np.concatenate([misfit.real, misfit.imag])

    def _size_of_data(self) -> float:
        """Their norm once they are weighted, which bounds the residuals' rounding."""
        return float(np.linalg.norm(self.weights.whiten(self._data()) if self.weights else self._data()))

    def _data(self) -> np.ndarray:
        flat = self.observed.reshape(-1)
        return flat if self.kept is None else flat[self.kept]

    def _check_shape(self, shape: tuple[int, ...], size: int) -> None:
        """Flat values pair with data of any shape, but two tables must be laid out alike."""
        wanted = self.observed.shape
        if shape == wanted or 1 in (size, self.observed.size):
            return
        ours, theirs = ([length for length in each if length != 1] for each in (shape, wanted))
        if size != self.observed.size or (min(len(ours), len(theirs)) > 1 and ours != theirs):
            cure = "transpose one of them" if ours == theirs[::-1] else "return one value for each entry"
            raise ValueError(f"f returned shape {shape}, but ydata has shape {wanted}; {cure}.")


def _is_complex(values: np.ndarray) -> bool:
    return values.dtype.kind == "c" and bool(np.abs(values.imag).max() > REAL_ENOUGH * np.abs(values).max())
