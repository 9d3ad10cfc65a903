"""The library's own warning and errors."""

from typing import Any

from .pickling import by_name


class ComplexStepWarning(RuntimeWarning):
    """The objective is not safe for complex steps, so the run goes on with finite differences."""


class ComplexStepError(ValueError):
    """The objective is not safe for complex steps, and finite differences were ruled out."""


class BadStartError(ValueError):
    """The objective is not finite at the start."""

    def __reduce__(self) -> tuple[Any, ...]:
        # Importing Dask replaces every exception's entry in copyreg.
        return by_name(type(self), super().__reduce__())


class FitStartError(BadStartError, RuntimeError):
    """The same for a curve. Callers that fit many curves skip those that raise a RuntimeError."""
