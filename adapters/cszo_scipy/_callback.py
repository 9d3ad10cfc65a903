import inspect
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from cszo_plugins._engine import Engine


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
        now = engine.result()
        if wants_result:
            callback(intermediate_result=OptimizeResult(x=now.x, fun=now.fun, nit=now.nit, nfev=now.nfev))
        else:
            callback(now.x)

    return report
