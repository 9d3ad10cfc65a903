from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from dataclasses import fields, replace
from os import PathLike
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from cszo_plugins import Auto, Noise, Result, Status
from cszo_plugins.hosts import (
    Algorithm,
    BadStartError,
    DomainLike,
    Solver,
    warn_at_caller,
)

from ._callback import progress_of, reporter
from ._constraints import feasible_region
from ._function import as_function_of_x, insist_on_seed
from ._options import AT_LIMIT, least_limit, switch, warn_of_derivatives

# The violation that SciPy's own methods forgive.
FEASIBLE_ENOUGH = 1e-6
INSIDE_A_GLOBAL_METHOD = "Inside a global method such as basinhopping, pass the option as_local_search=True."


def cszo(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    tol: float | None = None,
    algorithm: Algorithm | None = None,
    domain: DomainLike = None,
    oracle: str = "auto",
    noise: Noise | float | None = None,
    maxfev: float | None = None,
    maxiter: float | None = None,
    maxfun: float | None = None,
    xtol: float | None = None,
    ftol: float | None = None,
    gtol: float | None = None,
    hess_inv0: Any = None,
    residuals: bool = False,
    measure_hessian: bool = False,
    accept_budget: bool = False,
    as_local_search: bool = False,
    rng: int | np.random.Generator | None = 0,
    workers: Any = 1,
    vectorized: bool = False,
    checkpoint: str | PathLike[str] | None = None,
    disp: bool = False,
    **unknown: Any,
) -> scipy.optimize.OptimizeResult:
    """Minimise `fun` by complex steps. Pass it as `scipy.optimize.minimize(fun, x0, method=cszo)`.

    `jac`, `hess` and `hessp` are ignored, with a warning. The arguments from `algorithm` on go in `options`.

    Args:
        tol: the relative accuracy wanted in x.
        algorithm: `Auto()` if left out; or `GlobalSearch()`, or one of the paper's algorithms.
        domain: a set to stay in, besides `bounds` and `constraints`.
        oracle: "auto", "complex" or "real".
        noise: a `Noise`, or one standard deviation for both parts. Left out, it is measured.
        maxfev: the most calls, checks included; 1000(n + 1) if left out or infinite.
        maxiter: the most iterations.
        maxfun: another name for `maxfev`. If both are given, the lower applies.
        xtol: another name for `tol`, which it overrides.
        ftol: stop once the decrease in f is below this share of max(|f|, 1), as in L-BFGS-B.
        gtol: stop once no entry of the Lagrangian's projected gradient exceeds this.
        hess_inv0: an inverse Hessian to start from, such as the `hess_inv` of a similar problem's result.
        residuals: `fun` returns a vector, and the sum of its squares is minimised.
        measure_hessian: after a success, measure `hess_inv` for standard errors, in about n(n + 3)/2 calls.
        accept_budget: count reaching `maxfev` or `maxiter` as a success.
        as_local_search: for use inside a global method such as `basinhopping`. A start where `fun` is not
            finite gives a result instead of an error, and any finite, feasible end counts as a success.
        rng: a seed or a NumPy generator. The default makes runs repeatable.
        workers: who makes a round's calls: a number of processes (-1 for every core), a map-like
            function, a `concurrent.futures` executor or a Dask `Client`.
        vectorized: call `fun` once a round, with x of shape (n, S), for S values.
        checkpoint: a file that the run is saved to as it goes, and resumed from if it exists.
        disp: show a progress bar and a closing summary.

    Returns:
        The fields of `cszo_plugins.Result`, with `status` 0 on success and the named status as `reason`.
    """
    _warn_of_unknown(unknown)
    warn_of_derivatives(jac=jac, hess=hess, hessp=hessp)
    as_local_search = switch("as_local_search", as_local_search)
    region = feasible_region(x0, bounds, constraints, domain)
    solver = Solver(
        x0,
        algorithm,
        rng=rng,
        hess_inv0=hess_inv0,
        domain=region.domain,
        budget=least_limit(1, maxfev=maxfev, maxfun=maxfun),
        maxiter=least_limit(0, maxiter=maxiter),
        tol=tol if xtol is None else xtol,
        ftol=ftol,
        gtol=gtol,
        oracle=oracle,
        noise=noise,
        constraint_bounds=region.constraint_bounds,
        keep_feasible=region.keep_feasible,
        residuals=residuals,
        measure_hessian=measure_hessian,
    )
    if isinstance(algorithm, Auto) and algorithm.seeded:
        insist_on_seed(fun)
    try:
        result = solver.run(
            as_function_of_x(fun, args, jac),
            region.constraints,
            after_iteration=reporter(callback, lambda: progress_of(solver)),
            workers=workers,
            vectorized=switch("vectorized", vectorized),
            checkpoint=checkpoint,
            disp=switch("disp", disp),
        )
    except BadStartError as error:
        if solver.result().status is not Status.BAD_START:
            # It comes from a run inside the objective.
            raise
        if not as_local_search:
            raise BadStartError(f"{error} {INSIDE_A_GLOBAL_METHOD}") from None
        # A host's comparisons rank infinity last, which they cannot do for NaN.
        return _translate(replace(solver.result(), fun=math.inf), accepts_end=False)
    if result.multipliers is not None:
        result = replace(result, multipliers=region.in_user_order(result.multipliers))
    return _translate(result, accepts_end=as_local_search or (accept_budget and result.status in AT_LIMIT))


def _warn_of_unknown(unknown: dict[str, Any]) -> None:
    if unknown:
        names = list(inspect.signature(cszo).parameters)
        known = ", ".join(names[names.index("tol") : -1])
        message = f"Unknown solver options: {', '.join(unknown)}. They are ignored; cszo takes {known}."
        warn_at_caller(message, scipy.optimize.OptimizeWarning)


def _translate(result: Result, *, accepts_end: bool) -> scipy.optimize.OptimizeResult:
    values = {field.name: getattr(result, field.name) for field in fields(result)}
    usable = np.isfinite(result.fun) and result.maxcv <= FEASIBLE_ENOUGH
    values.update(
        success=result.success or bool(accepts_end and usable),
        status=0 if result.success else int(result.status),
        reason=result.status.name,
    )
    return scipy.optimize.OptimizeResult(
        {name: value for name, value in values.items() if value is not None or name == "jac"}
    )
