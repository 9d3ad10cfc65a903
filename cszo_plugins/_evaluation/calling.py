"""Calling the objective while listening for ComplexWarning, in any thread or process."""

import threading
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.frames import error_line, running_lines
from .._lifting import current_call
from .answers import Answers
from .printed_errors import muffle, unmuffle


class _ThreadState(threading.local):
    listening = False
    line: str | None = None


_thread = _ThreadState()


class _HeardWhileListening(type):
    def __subclasscheck__(cls, category: type) -> bool:
        if not (_thread.listening and issubclass(category, np.exceptions.ComplexWarning)):
            return False
        if _thread.line is None:
            _thread.line = running_lines(__name__)
        return True


class _DroppedImaginaryPart(Warning, metaclass=_HeardWhileListening):
    """A filter category that matches ComplexWarning only in a thread that is inside one of our calls.

    `catch_warnings` swaps the filters of the whole process, so it cannot be used with threads.
    """


class _Filter:
    """Keeps our one filter and our hooks in place while any thread needs them. Entering it again is cheap."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                muffle(lambda: _thread.listening)
            if not warnings.filters or warnings.filters[0][2] is not _DroppedImaginaryPart:
                warnings.filterwarnings("ignore", category=_DroppedImaginaryPart)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                unmuffle()
                kept = [entry for entry in warnings.filters if entry[2] is not _DroppedImaginaryPart]
                warnings.filters[:] = kept  # type: ignore[index]


complex_warning_filter = _Filter()


@dataclass(frozen=True)
class Objective:
    """The user's functions of one point. It can be sent to other processes if they can."""

    function: Callable[[Any], Any]
    constraints: Callable[[Any], Any] | None = None

    def __call__(self, points: Iterable[Any], at_complex_points: bool) -> Answers:
        """Call at each point in turn, and stop at the first error."""
        answers = Answers([], None if self.constraints is None else [])
        outer = _thread.listening, _thread.line, current_call.is_real
        _thread.listening, _thread.line, current_call.is_real = at_complex_points, None, not at_complex_points
        try:
            with complex_warning_filter:
                self._fill(answers, points)
            answers.complaint = _thread.line or ""
        except Exception as error:
            answers.error, answers.complaint = error, error_line(error)
        finally:
            _thread.listening, _thread.line, current_call.is_real = outer
        return answers

    def _fill(self, answers: Answers, points: Iterable[Any]) -> None:
        for point in points:
            if self.constraints is None or answers.constraints is None:
                answers.values.append(_snapshot(self.function(point)))
            else:
                # The objective may edit its argument, and the constraints need the same point.
                value = _snapshot(self.function(point.copy()))
                answers.constraints.append(self.constraints(point))
                answers.values.append(value)


def _snapshot(value: Any) -> Any:
    """Copy an array result, which the objective may overwrite at its next call."""
    return value.copy() if isinstance(value, (np.ndarray, list)) else value


def call_stepped(function: Callable[[Any], Any], argument: Any) -> Answers:
    """Call with complex values. Note the result or the error, and where an imaginary part is dropped."""
    return Objective(function)([argument], at_complex_points=True)
