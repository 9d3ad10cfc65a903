import inspect
import math
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from cszo_plugins._engine.engine import Engine


def after_iteration(callback: Callable[..., Any] | None, engine: Engine) -> Callable[[], None] | None:
    """Call the user back in whichever of SciPy's two forms the callback's signature asks for."""
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"callback is {callback!r}, but must be a function of x or of intermediate_result.")
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        wants_result = False

    def report() -> None:
        now = engine.estimate()
        if wants_result:
            fun = math.nan if now.outputs is None else float(now.outputs[0])
            result = OptimizeResult(x=now.x.copy(), fun=fun, nit=engine.iterations, nfev=engine.calls)
            callback(intermediate_result=result)
        else:
            callback(now.x.copy())

    return report
