from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import scipy

from ._method import cszo
from ._scipy_internals import CUSTOM_METHOD


@dataclass(frozen=True)
class _ShgoMethod:
    options: dict[str, Any]

    def __call__(self, *args: Any, **kwargs: Any) -> scipy.optimize.OptimizeResult:
        # shgo adds an ftol of its own, meant for SLSQP.
        kwargs.pop("ftol", None)
        return cszo(*args, **(kwargs | self.options))

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(shgo_method, **self.options), ()

    def lower(self) -> str:
        """shgo looks a method's name up."""
        return CUSTOM_METHOD


def shgo_method(**options: Any) -> Any:
    """Return `cszo` in the form that `shgo` accepts, with its options bound, since shgo strips them.

    `shgo(f, bounds, minimizer_kwargs={"method": shgo_method(maxfev=500)})`

    `as_local_search` is on unless you turn it off.
    """
    return _ShgoMethod({"as_local_search": True} | options)
