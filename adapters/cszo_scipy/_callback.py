from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from typing import Any

import scipy

from cszo_plugins._driver.fit import Fit
from cszo_plugins._engine.engine import Engine

from ._function import takes


def progress_of(engine: Engine) -> scipy.optimize.OptimizeResult:
    now = engine.estimate()
    fun = math.nan if now.outputs is None else float(now.outputs[0])
    return scipy.optimize.OptimizeResult(x=now.x.copy(), fun=fun, nit=engine.iterations, nfev=engine.calls)


def progress_of_fit(fit: Fit) -> scipy.optimize.OptimizeResult:
    """`fun` may take a call, which is made only if it is read."""
    now = progress_of(fit.engine)

    class Progress(scipy.optimize.OptimizeResult):
        def __missing__(self, name: str) -> Any:
            if name != "fun":
                raise KeyError(name)
            return self.setdefault(name, fit.residuals_at(now.x))

        def __contains__(self, name: object) -> bool:
            return name == "fun" or super().__contains__(name)

        def get(self, name: str, default: Any = None) -> Any:
            return self[name] if name in self else default  # noqa: SIM401

        def __reduce__(self) -> tuple[Any, ...]:
            return scipy.optimize.OptimizeResult, ({**self, "fun": self["fun"]},)

    return Progress(x=fit.function.in_user_units(now.x), cost=now.fun / 2, nit=now.nit, nfev=fit.calls)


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
