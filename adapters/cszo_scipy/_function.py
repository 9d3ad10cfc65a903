"""From what SciPy passes as the objective to a function of x alone."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ._scipy_internals import uncached


def as_function_of_x(fun: Callable[..., Any], args: Any, jac: Any) -> Callable[[Any], Any]:
    insist_on_function(fun)
    args = args if isinstance(args, tuple) else (args,)
    # With jac=True SciPy wraps the function in a cache of its last point. Threads would race for that,
    # and it takes lifted points with the same real part for one.
    if (original := uncached(fun)) is not None:
        return _Bound(original, args, with_gradient=True)
    return _Bound(fun, args, jac is True) if args or jac is True else fun


def insist_on_function(fun: Any, name: str = "fun") -> None:
    if not callable(fun):
        raise TypeError(f"{name} is {fun!r}, but must be a function of x; pass f, not f(x0).")


def takes(function: Callable[..., Any], count: int) -> bool:
    """Whether it can be called with that many positional arguments, as far as its signature shows."""
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:
        pass
    return True


@dataclass(frozen=True)
class _Bound:
    """A function with its extra arguments, which unlike a closure can be pickled."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    with_gradient: bool

    def __call__(self, x: Any, **seed: int) -> Any:
        result = self.function(x, *self.args, **seed)
        return result[0] if self.with_gradient else result


def insist_on_seed(fun: Callable[..., Any]) -> None:
    try:
        inspect.signature(uncached(fun) or fun).bind_partial(seed=0)
    except TypeError:
        raise TypeError(
            f"fun is {fun!r}, but with seeded=True it must take a seed; write it as fun(x, *args, seed)."
        ) from None
    except ValueError:
        pass
