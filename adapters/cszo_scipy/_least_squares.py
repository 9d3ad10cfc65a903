from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from cszo_plugins import Noise, Status
from cszo_plugins.hosts import (
    DomainLike,
    FitSolver,
    Vector,
    checked,
    stored,
)

from ._bounds import sides_as_box
from ._callback import progress_of_fit, reporter
from ._constraints import feasible_region
from ._function import insist_on_function
from ._options import AT_LIMIT, least_limit, switch, warn_of_derivatives

METHODS = ("trf", "dogbox", "lm")
SCIPY_TOLERANCE = 1e-8
# SciPy's statuses. Any other criterion is one on the cost, and any other end a failure.
SUCCESS_CODES = {"GTOL": 1, "KKT_RESIDUAL": 1, "ERROR_IN_X": 3}
BY_COST = 2
FAILURE_CODES = dict.fromkeys(AT_LIMIT, 0) | {Status.STOPPED: -2}
FAILED = -1
SUMMARY_FIELDS = {
    "x": "x",
    "cost": "cost",
    "fun": "residuals",
    "jac": "jacobian",
    "grad": "gradient",
    "optimality": "optimality",
    "active_mask": "sides",
}
OWN_FIELDS = ("success", "message", "nit", "oracle", "oracle_reason", "noise", "maxcv")


def least_squares(
    fun: Callable[..., Any],
    x0: ArrayLike,
    jac: Any = "2-point",
    bounds: Any = (-np.inf, np.inf),
    method: str = "trf",
    ftol: float | None = SCIPY_TOLERANCE,
    xtol: float | None = SCIPY_TOLERANCE,
    gtol: float | None = SCIPY_TOLERANCE,
    x_scale: Any = None,
    loss: Any = "linear",
    f_scale: float = 1.0,
    diff_step: Any = None,
    tr_solver: Any = None,
    tr_options: Any = None,
    jac_sparsity: Any = None,
    max_nfev: float | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: dict[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
    *,
    constraints: Any = (),
    domain: DomainLike = None,
    oracle: str = "auto",
    noise: Noise | float | None = None,
    maxiter: float | None = None,
    measure_hessian: bool = False,
    rng: int | np.random.Generator | None = 0,
    vectorized: bool = False,
    checkpoint: str | PathLike[str] | None = None,
    disp: bool = False,
) -> scipy.optimize.OptimizeResult:
    """Minimise half the sum of the squares of `fun(x)`, in place of `scipy.optimize.least_squares`.

    The arguments up to `workers` and the result's fields are SciPy's. `max_nfev` and `nfev` count every
    call, those for Jacobians and checks included. `jac`, `diff_step`, `tr_solver` and `tr_options`
    have no effect, and `method` only says what `gtol` means. The arguments from `constraints`
    on are those of `cszo`.
    """
    insist_on_function(fun)
    checked.one_of("method", method, METHODS)
    if not (jac is None or callable(jac) or isinstance(jac, (str, bool))):
        raise ValueError(
            f'jac is {jac!r:.80}, but must be a function or a name such as "2-point"; if these are bounds, '
            "pass them as bounds=."
        )
    warn_of_derivatives(jac=jac if callable(jac) else None)
    if verbose not in (0, 1, 2):
        raise ValueError(f"verbose is {verbose!r}, but must be 0, 1 for a summary, or 2 for each iteration.")
    start = checked.start_vector(x0)
    lower, upper = checked.limits(sides_as_box(bounds), start.size)
    units = _units(x_scale, start.size)
    if constraints or domain is not None:
        units = None
    scale = np.ones(start.size) if units is None else units
    box = scipy.optimize.Bounds(lower / scale, upper / scale)
    region = feasible_region(start / scale, box, constraints, domain)
    tolerances = _tolerances(ftol, xtol, gtol, float(scale.min()))
    # In MINPACK gtol bounds a cosine, which has no units. Nor has the default test, which stands in for it.
    # A checkpoint that was begun with a test on the gradient goes on with it.
    if method == "lm" and "gtol" in tolerances and not stored.has_setting(checkpoint, "gtol"):
        tolerances = _tolerances(ftol, xtol, None, 1.0)
    fit = FitSolver(
        fun,
        start / scale,
        args=tuple(args),
        kwargs=kwargs,
        units=units,
        loss=loss,
        f_scale=f_scale,
        sparsity=jac_sparsity,
        budget=least_limit(1, max_nfev=max_nfev),
        rng=rng,
        domain=region.domain,
        maxiter=least_limit(0, maxiter=maxiter),
        oracle=oracle,
        noise=noise,
        constraint_bounds=region.constraint_bounds,
        keep_feasible=region.keep_feasible,
        measure_hessian=measure_hessian,
        **tolerances,
    )
    result, summary = fit.run(
        region.constraints,
        after_iteration=_after_iteration(reporter(callback, lambda: progress_of_fit(fit)), fit, verbose),
        workers=workers,
        vectorized=switch("vectorized", vectorized),
        checkpoint=checkpoint,
        disp=switch("disp", disp),
    )
    result = replace(result, message=result.message.replace("maxfev in SciPy", "max_nfev or maxfev"))
    answer = scipy.optimize.OptimizeResult(
        {name: getattr(summary, ours) for name, ours in SUMMARY_FIELDS.items()}, nfev=result.nfev
    )
    answer.update({name: getattr(result, name) for name in OWN_FIELDS})
    answer.update(status=_status(result.status, fit.criterion), reason=result.status.name, njev=result.nit)
    # The run's objective is twice the cost.
    if result.multipliers is not None:
        answer.multipliers = region.in_user_order(result.multipliers) / 2
    if measure_hessian:
        answer.hess_inv = 2 * result.hess_inv * np.outer(scale, scale)
    if verbose:
        print(answer.message)
        print(f"{answer.nfev} calls, cost {answer.cost:.4e}, optimality {answer.optimality:.2e}")
    return answer


def _units(x_scale: Any, n: int) -> Vector | None:
    """Powers of two, so that the start and the bounds are scaled without rounding."""
    if x_scale is None or (isinstance(x_scale, str) and x_scale == "jac"):
        return None
    given = np.asarray(x_scale)
    if (
        given.dtype.kind not in "iuf"
        or given.shape not in ((), (n,))
        or not np.all((given > 0) & (given < np.inf))
    ):
        raise ValueError(
            f'x_scale is {x_scale!r}, but must be "jac", or a size above 0 for all or each of x.'
        )
    return np.exp2(np.round(np.log2(given.astype(np.float64)))) * np.ones(n)


def _tolerances(ftol: Any, xtol: Any, gtol: Any, least_unit: float) -> dict[str, Any]:
    """SciPy's default stands for ours. The core's `ftol` is absolute below f = 1, so it is not used."""
    given = {
        name: 0.0 if value is None else checked.positive_number(name, value, or_zero=True)
        for name, value in (("ftol", ftol), ("xtol", xtol), ("gtol", gtol))
        if value != SCIPY_TOLERANCE
    }
    tol = given.get("xtol")
    if given.get("ftol", 0.0) > SCIPY_TOLERANCE:
        tol = max(tol or 0.0, given["ftol"])
    if not given.get("gtol"):
        return {"tol": tol}
    return {"tol": SCIPY_TOLERANCE if tol is None else tol, "gtol": 2 * given["gtol"] * least_unit}


def _after_iteration(
    report: Callable[[], None] | None, fit: FitSolver, verbose: int
) -> Callable[[], None] | None:
    def print_and_report() -> None:
        now = progress_of_fit(fit)
        print(f"iteration {now.nit:4d}, {now.nfev:6d} calls, cost {now.cost:.4e}")
        if report is not None:
            report()

    return print_and_report if verbose == 2 else report


def _status(status: Status, criterion: str) -> int:
    return SUCCESS_CODES.get(criterion, BY_COST) if status.success else FAILURE_CODES.get(status, FAILED)
