from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from typing import Any

import scipy

from cszo_plugins._engine.engine import Engine

from ._function import takes


def progress_of(engine: Engine) -> scipy.optimize.OptimizeResult:
    now = engine.estimate()
    fun = math.nan if now.outputs is None else float(now.outputs[0])
    return scipy.optimize.OptimizeResult(x=now.x.copy(), fun=fun, nit=engine.iterations, nfev=engine.calls)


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
