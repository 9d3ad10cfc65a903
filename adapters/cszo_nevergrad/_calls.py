"""Making a candidate's call, with its complex step, on any executor."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from cszo_plugins.hosts import (
    Answers,
    call_stepped,
)

Arguments = tuple[tuple[Any, ...], dict[str, Any]]


@dataclass(frozen=True)
class SteppedCall:
    """Returns what the function returned or raised, and where it dropped an imaginary part."""

    function: Callable[..., Any]

    def __call__(self, arguments: Arguments) -> Answers:
        return call_stepped(self._unpack, arguments)

    def _unpack(self, arguments: Arguments) -> Any:
        return self.function(*arguments[0], **arguments[1])


@dataclass(frozen=True)
class SteppingExecutor:
    """Stands in for the user's executor in `minimize`, which submits each candidate right after asking."""

    executor: Any
    latest_step: Callable[[], Arguments | None]
    latest_seed: Callable[[], dict[str, int]]
    """As a keyword argument, or empty."""

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        arguments, seed = self.latest_step(), self.latest_seed()
        if arguments is None:
            return self.executor.submit(function, *args, **kwargs, **seed)
        return self.executor.submit(SteppedCall(function), (arguments[0], arguments[1] | seed))
