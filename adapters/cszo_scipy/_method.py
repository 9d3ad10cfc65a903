import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from cszo_plugins import Auto, Noise, Result, Status
from cszo_plugins._algorithm import Algorithm
from cszo_plugins._calling import Objective
from cszo_plugins._driver import drive
from cszo_plugins._engine import Engine
from cszo_plugins._settings import DomainLike, make_settings

from ._callback import after_iteration
from ._constraints import feasible_region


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
    maxfev: int | None = None,
    maxiter: int | None = None,
    accept_budget: bool = False,
    rng: int | np.random.Generator | None = 0,
    **unknown: Any,
) -> OptimizeResult:
    """Minimise `fun` by complex steps. Pass it as `scipy.optimize.minimize(fun, x0, method=cszo)`.

    `jac`, `hess` and `hessp` are ignored. The arguments from `algorithm` on go in `options`.

    Args:
        tol: the relative accuracy wanted in x.
        algorithm: `Auto()` if left out, or one of the paper's algorithms.
        domain: a set to stay in, in place of `bounds`.
        oracle: "auto", "complex" or "real".
        noise: a `Noise`, or one standard deviation for both parts. Left out, it is measured.
        maxfev: the most calls, checks included; 1000(n + 1) if left out.
        maxiter: the most iterations.
        accept_budget: count reaching `maxfev` or `maxiter` as a success, which `basinhopping` needs
            before it keeps a result.
        rng: a seed or a NumPy generator. The default makes runs repeatable.

    Returns:
        The fields of `cszo_plugins.Result`, with `status` 0 on success and the named status as `reason`.
    """
    _warn_of_unknown(unknown)
    region = feasible_region(x0, bounds, constraints, domain)
    settings = make_settings(
        x0,
        domain=region.domain,
        budget=maxfev,
        maxiter=maxiter,
        tol=tol,
        oracle=oracle,
        noise=noise,
        constraint_bounds=region.constraint_bounds,
    )
    engine = Engine(settings, Auto() if algorithm is None else algorithm, rng)
    objective = Objective(_Bound(fun, args) if args else fun, region.constraints)
    drive(engine, objective, after_iteration(callback, engine))
    return _translate(engine.result(), accept_budget)


@dataclass(frozen=True)
class _Bound:
    """A function with its extra arguments, which unlike a closure can be pickled."""

    function: Callable[..., Any]
    args: tuple[Any, ...]

    def __call__(self, x: Any) -> Any:
        return self.function(x, *self.args)


def _warn_of_unknown(unknown: dict[str, Any]) -> None:
    if unknown:
        names = list(inspect.signature(cszo).parameters)
        known = ", ".join(names[names.index("tol") : -1])
        message = f"Unknown solver options: {', '.join(unknown)}. They are ignored; cszo takes {known}."
        warnings.warn(message, OptimizeWarning, stacklevel=4)


def _translate(result: Result, accept_budget: bool) -> OptimizeResult:
    values = {field.name: getattr(result, field.name) for field in fields(result)}
    at_limit = result.status in (Status.BUDGET_SPENT, Status.MAXITER_REACHED)
    values.update(
        success=result.success or (bool(accept_budget) and at_limit),
        status=0 if result.success else int(result.status),
        reason=result.status.name,
    )
    return OptimizeResult(
        {name: value for name, value in values.items() if value is not None or name == "jac"}
    )
