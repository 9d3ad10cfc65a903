from dataclasses import dataclass
from typing import Any

from scipy.optimize import OptimizeResult

from ._method import cszo


@dataclass(frozen=True)
class _ShgoMethod:
    options: dict[str, Any]

    def __call__(self, *args: Any, **kwargs: Any) -> OptimizeResult:
        # shgo adds an ftol of its own, meant for SLSQP.
        kwargs.pop("ftol", None)
        return cszo(*args, **(kwargs | self.options))

    def lower(self) -> str:
        """shgo looks a method's name up, and this is the one it gives to callables."""
        return "_custom"


def shgo_method(**options: Any) -> Any:
    """Return `cszo` in the form that `shgo` accepts, with its options bound, since shgo strips them.

    `shgo(f, bounds, minimizer_kwargs={"method": shgo_method(maxfev=500)})`
    """
    return _ShgoMethod(options)
