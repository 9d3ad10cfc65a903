"""The library's own warning and errors."""


class ComplexStepWarning(RuntimeWarning):
    """The objective is not safe for complex steps, so the run goes on with real differences."""


class ComplexStepError(ValueError):
    """The objective is not safe for complex steps, and real differences were ruled out."""


class BadStartError(ValueError):
    """The objective is not finite at the start."""
