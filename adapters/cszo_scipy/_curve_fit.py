from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from cszo_plugins._common.arrays import Vector
from cszo_plugins._common.frames import warn_at_caller
from cszo_plugins._common.validation import numbers, one_of, start_vector
from cszo_plugins._fitting import Weights, parameter_covariance
from cszo_plugins._lifting import strip

from ._bounds import sides_as_box
from ._function import insist_on_function
from ._least_squares import least_squares

# These steer `leastsq`, which SciPy calls for a fit without bounds.
MINPACK_OPTIONS = frozenset({"col_deriv", "epsfcn", "factor", "diag"})
UNSUPPORTED = ("args", "kwargs", "vectorized")
NO_COVARIANCE = (
    "Covariance of the parameters could not be estimated: the data do not determine every parameter, there "
    "are no more data than parameters, or no calls were left for the Jacobian. Fix or remove a parameter, "
    "add data, or raise maxfev."
)


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit `f(xdata, *parameters)` to `ydata`, in place of `scipy.optimize.curve_fit`.

    The arguments are SciPy's, and further ones go to `cszo_scipy.least_squares`. `maxfev` counts every call.
    `method` and `jac` have no effect on the fit. The parameters that `f` gets may be complex.

    Returns:
        `popt, pcov` and, with `full_output`, a dict of `nfev` and `fvec`, the message and the status.

    Raises:
        RuntimeError: if the run ends without success.
    """
    insist_on_function(f, "f")
    if given := [name for name in UNSUPPORTED if name in kwargs]:
        raise ValueError(
            f"curve_fit got {given[0]}, but calls only f(xdata, *parameters); use functools.partial for "
            "further arguments, or least_squares."
        )
    start = None if p0 is None else start_vector(p0, "p0")
    lower, upper = sides_as_box(bounds)._limits(_count_parameters(f) if start is None else start.size)
    xdata, observed, sigma = _data(xdata, ydata, sigma, check_finite, nan_policy)
    is_bounded = np.isfinite([lower, upper]).any()
    if (
        method in (None, "lm")
        and not is_bounded
        and 1 < observed.size * (1 + np.iscomplexobj(observed)) < lower.size
    ):
        raise TypeError(
            f"f has {lower.size} parameters, but there are only {observed.size} data; add data, or pass "
            'method="trf" to get one of the many exact fits.'
        )
    options = {name: value for name, value in kwargs.items() if name not in MINPACK_OPTIONS}
    # To leastsq, 0 means the default.
    options.setdefault("max_nfev", options.pop("maxfev", None) or None)
    misfit = _Misfit(f, xdata, observed, None if sigma is None else Weights.of(sigma, observed.size))
    start = _default_start(lower, upper) if start is None else start
    result = least_squares(misfit, start, jac, (lower, upper), method or "trf", **options)
    if not result.success:
        raise RuntimeError(f"Optimal parameters not found: {result.message}")
    pcov = parameter_covariance(
        result.jac,
        2 * result.cost,
        lower < upper,
        is_absolute=absolute_sigma,
        is_exact=result.oracle == "complex",
    )
    if pcov is None:
        warn_at_caller(NO_COVARIANCE, scipy.optimize.OptimizeWarning)
        pcov = np.full((start.size, start.size), np.inf)
    if full_output:
        return result.x, pcov, {"nfev": result.nfev, "fvec": result.fun}, result.message, result.status
    return result.x, pcov


@dataclass(frozen=True)
class _Misfit:
    model: Callable[..., Any]
    xdata: Any
    observed: Any
    weights: Weights | None

    def __call__(self, parameters: Any) -> Any:
        result = strip(self.model(self.xdata, *parameters))
        predicted = numbers("The model's value", result)
        if predicted.size != self.observed.size and 1 not in (predicted.size, self.observed.size):
            raise ValueError(
                f"f returned shape {np.shape(result)}, but there are {self.observed.size} data; return one "
                "value for each entry of ydata."
            )
        misfit = predicted - self.observed
        return misfit if self.weights is None else self.weights.whiten(misfit)


def _count_parameters(f: Callable[..., Any]) -> int:
    kinds = [parameter.kind for parameter in inspect.signature(f).parameters.values()]
    count = sum(kind <= inspect.Parameter.POSITIONAL_OR_KEYWORD for kind in kinds) - 1
    if count < 1:
        raise ValueError(
            "The signature of f names no parameter after xdata, so they cannot be counted; give p0."
        )
    return count


def _default_start(lower: Vector, upper: Vector) -> Vector:
    """SciPy's: 1 without bounds, 1 inside a single bound, and midway between two."""
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    with np.errstate(invalid="ignore"):
        return np.select(
            [has_lower & has_upper, has_lower, has_upper], [(lower + upper) / 2, lower + 1, upper - 1], 1.0
        )


def _data(
    xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None
) -> tuple[Any, ...]:
    """Return xdata, flat ydata and sigma. An xdata that is no list or array goes to the model as it is."""
    convert = (
        np.asarray_chkfinite if (nan_policy is None if check_finite is None else check_finite) else np.asarray
    )
    ydata = convert(ydata, np.complex128 if np.iscomplexobj(ydata) else np.float64)
    if isinstance(xdata, (list, tuple, np.ndarray)):
        xdata = convert(xdata, np.float64)
    if nan_policy is not None:
        one_of("nan_policy", nan_policy, ("raise", "omit"))
        is_nan = np.isnan(np.asarray(xdata, np.float64))
        if is_nan.any() or np.isnan(ydata).any():
            if nan_policy == "raise":
                raise ValueError(
                    'The data hold NaN, but nan_policy is "raise"; "omit" leaves those points out.'
                )
            kept = ~(is_nan.reshape(-1, ydata.size).any(axis=0) | np.isnan(ydata))
            xdata, ydata = np.asarray(xdata, np.float64)[..., kept], ydata[kept]
            if np.size(sigma) > 1 and np.shape(sigma) in ((kept.size,), (kept.size, kept.size)):
                sigma = np.asarray(sigma)[np.ix_(*[kept] * np.ndim(sigma))]
    if not ydata.size:
        raise ValueError("ydata is empty, but a fit needs one value or more.")
    return xdata, ydata.reshape(-1), sigma
