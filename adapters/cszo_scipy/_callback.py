from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import scipy

from cszo_plugins.hosts import (
    FitSolver,
    Solver,
)

from ._function import takes


def progress_of(solver: Solver) -> scipy.optimize.OptimizeResult:
    now = solver.standing()
    return scipy.optimize.OptimizeResult(x=now.x, fun=now.fun, nit=now.nit, nfev=now.nfev)


def progress_of_fit(fit: FitSolver) -> scipy.optimize.OptimizeResult:
    """`fun` may take a call, which is made only if it is read."""
    now, residuals = fit.standing()

    class Progress(scipy.optimize.OptimizeResult):
        def __missing__(self, name: str) -> Any:
            if name != "fun":
                raise KeyError(name)
            return self.setdefault(name, residuals())

        def __contains__(self, name: object) -> bool:
            return name == "fun" or super().__contains__(name)

        def get(self, name: str, default: Any = None) -> Any:
            return self[name] if name in self else default  # noqa: SIM401

        def __reduce__(self) -> tuple[Any, ...]:
            return scipy.optimize.OptimizeResult, ({**self, "fun": self["fun"]},)

    return Progress(x=now.x, cost=now.fun, nit=now.nit, nfev=now.nfev)


def reporter(callback: Callable[..., Any] | None, progress: Callable[[], Any]) -> Callable[[], None] | None:
    """Call the user back in whichever of SciPy's three forms the callback's signature asks for."""
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"callback is {callback!r}, but must be a function of x or of intermediate_result.")
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        wants_result = False
    wants_state = not wants_result and not takes(callback, 1) and takes(callback, 2)

    def report() -> None:
        state = progress()
        if wants_result:
            callback(intermediate_result=state)
        elif not wants_state:
            callback(state.x)
        # This is trust-constr's form, which stops on a true result.
        elif callback(state.x.copy(), state):
            raise StopIteration

    return report
