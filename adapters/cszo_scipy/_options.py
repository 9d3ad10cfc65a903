"""Options and arguments that users carry over from SciPy's other methods."""

import math
import sys
import traceback
from typing import Any

import numpy as np

from cszo_plugins import Status
from cszo_plugins.hosts import (
    checked,
    warn_at_caller,
)

AT_LIMIT = (Status.BUDGET_SPENT, Status.MAXITER_REACHED)


def least_limit(least: int, **limits: Any) -> int | None:
    """The lowest of some limits on one count, or None if each is left out or infinite."""
    given = {name: limit for name, limit in limits.items() if limit is not None and limit != math.inf}
    return min(
        (checked.whole_number(name, _whole(limit), least=least) for name, limit in given.items()),
        default=None,
    )


def _whole(limit: Any) -> Any:
    """SciPy's methods only compare their counts with a limit, so it need not be whole."""
    return math.floor(limit) if isinstance(limit, (float, np.floating)) and math.isfinite(limit) else limit


def switch(name: str, value: Any) -> bool:
    """SciPy's own methods take levels of `disp` as well."""
    if value is not None and not isinstance(value, (int, np.integer, np.bool_)):
        raise TypeError(f"{name} is {value!r}, but must be True or False.")
    return bool(value)


def warn_of_derivatives(**derivatives: Any) -> None:
    given = [name for name, value in derivatives.items() if value is not None and value is not False]
    if given and not _is_under_statsmodels():
        message = (
            f"Method cszo does not use the derivatives that were given ({', '.join(given)}). Leave them out, "
            "or use a method that takes them, such as L-BFGS-B or trust-constr."
        )
        warn_at_caller(message, RuntimeWarning)


def _is_under_statsmodels() -> bool:
    """Its `fit` sends derivatives to every custom method, and the user cannot stop it."""
    modules = (str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_stack(sys._getframe()))
    return any(module.startswith("statsmodels.") for module in modules)
