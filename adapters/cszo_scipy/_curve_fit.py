from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from cszo_plugins.hosts import (
    BadStartError,
    FitStartError,
    Misfit,
    Vector,
    checked,
    warn_at_caller,
)

from ._bounds import sides_as_box
from ._data import prepared
from ._function import insist_on_function
from ._least_squares import METHODS, least_squares
from ._options import least_limit

# These steer `leastsq`, which SciPy calls for a fit without bounds.
MINPACK_OPTIONS = frozenset({"col_deriv", "epsfcn", "factor", "diag"})
UNSUPPORTED = ("args", "kwargs", "vectorized")
NO_COVARIANCE = "Covariance of the parameters could not be estimated"
UNDETERMINED = (
    "the data do not determine every parameter, there are no more data than parameters, or no calls were "
    "left for the Jacobian. Fix or remove a parameter, add data, or raise maxfev."
)
IDLE_PARAMETERS = (
    "at the answer the model does not depend on {}. The fit may have stopped on a plateau, far from the best "
    "one. Give a p0 of the right size, measure xdata from a point near the data, or remove what is unused."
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
        RuntimeError: if the run ends without success. If `p0` or the model's value there is not finite,
            it is a ValueError too.
    """
    insist_on_function(f, "f")
    if given := [name for name in UNSUPPORTED if name in kwargs]:
        raise ValueError(
            f"curve_fit got {given[0]}, but calls only f(xdata, *parameters); use functools.partial for "
            "further arguments, or least_squares."
        )
    start = None if p0 is None else _start(p0)
    lower, upper = checked.limits(sides_as_box(bounds), _count_parameters(f) if start is None else start.size)
    data = prepared(xdata, ydata, sigma, check_finite, nan_policy)
    is_bounded = np.isfinite([lower, upper]).any()
    if (
        method in (None, "lm")
        and not is_bounded
        and 1 < data.size * (1 + np.iscomplexobj(data.y)) < lower.size
    ):
        raise TypeError(
            f"f has {lower.size} parameters, but there are only {data.size} data; add data, or pass "
            'method="trf" to get one of the many exact fits.'
        )
    options = {name: value for name, value in kwargs.items() if name not in MINPACK_OPTIONS}
    # To leastsq, 0 means the default.
    options.setdefault("max_nfev", options.pop("maxfev", None) or None)
    checked.one_of("method", method or "trf", METHODS)
    start = np.clip(_default_start(lower, upper) if start is None else start, lower, upper)
    misfit = Misfit.of(f, data.x, data.y, data.kept, data.sigma, start)
    try:
        # Under "lm" no tolerance has units.
        result = least_squares(misfit, start, jac, (lower, upper), "lm", **options)
    except BadStartError as error:
        raise FitStartError(f"Optimal parameters not found: {error}") from None
    if not result.success:
        raise RuntimeError(f"Optimal parameters not found: {result.message}")
    pcov, is_idle = None, np.zeros(start.size, bool)
    # Otherwise no calls were left for a Jacobian, which says nothing about any parameter.
    if np.isfinite(result.grad).all():
        may_probe = not options.get("constraints") and options.get("domain") is None
        limit = least_limit(1, max_nfev=options["max_nfev"]) or np.inf
        pcov, is_idle, calls = misfit.covariance(
            *(result.x, result.fun, result.jac, result.cost, (lower, upper)),
            spare_calls=limit - result.nfev if may_probe else 0,
            is_exact=result.oracle == "complex",
            is_absolute=absolute_sigma,
            has_loss=options.get("loss", "linear") != "linear",
        )
        result.nfev += calls
    if pcov is None:
        cause = IDLE_PARAMETERS.format(_names(f, is_idle)) if is_idle.any() else UNDETERMINED
        warn_at_caller(f"{NO_COVARIANCE}: {cause}", scipy.optimize.OptimizeWarning)
        pcov = np.full((start.size, start.size), np.inf)
    if full_output:
        return result.x, pcov, {"nfev": result.nfev, "fvec": result.fun}, result.message, result.status
    return result.x, pcov


def _start(p0: ArrayLike) -> Vector:
    """As in SciPy, a table of parameters is read flat."""
    given = np.asarray(p0, dtype=object)
    if any(isinstance(entry, (float, np.floating)) and not np.isfinite(entry) for entry in given.flat):
        raise FitStartError(f"p0 is {p0!r}, but must be finite; check how it was computed.")
    return checked.start_vector(np.ravel(p0) if given.ndim > 1 else p0, "p0")


def _names(f: Callable[..., Any], chosen: np.ndarray) -> str:
    """From the signature, as far as it has names."""
    try:
        names = _parameter_names(f)
    except ValueError:
        names = []
    return ", ".join(names[j] if j < len(names) else f"p[{j}]" for j in np.flatnonzero(chosen))


def _parameter_names(f: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(f).parameters.values()
    return [each.name for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD][1:]


def _count_parameters(f: Callable[..., Any]) -> int:
    if not (count := len(_parameter_names(f))):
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
