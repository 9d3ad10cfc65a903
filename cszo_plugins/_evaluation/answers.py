"""From what an objective returned or raised to what the engine is told."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._common.arrays import Outputs
from .._common.frames import error_line as error_line
from .._common.pickling import pickled_by_name
from .._common.validation import REAL_ENOUGH, numbers, one_number
from .._contract.residuals import ResidualVector
from .._contract.status import Status
from .._engine.engine import Engine
from .._engine.messages import CHANGED_STATE, COMPLEX_AT_REAL_POINT, REAL_RESULT, describe
from .residuals import sums_of_squares

# How libraries object to a complex argument: by its type, by asking for reals, by quoting it, or by the NaN
# of a complex overflow that real arithmetic would have survived.
OBJECTION = re.compile(
    r"complex|lifted(scalar|array)|dtype|array of floats|(be|not) real\b|real[ -](value|number|input)"
    r"|\dj\)|infs or nans|not supported for the input types",
    re.IGNORECASE,
)
PLAIN_NUMBERS = frozenset({float, complex, np.float64, np.complex128})


@pickled_by_name
@dataclass(slots=True)
class Answers:
    """What came of a ticket's calls, made in order until one raised."""

    values: list[Any]
    constraints: list[Any] | None = None
    error: Exception | None = None
    complaint: str = ""
    """The line that raised the error or a ComplexWarning."""

    @classmethod
    def told(cls, result: Any) -> "Answers":
        """What a user's own loop reports of a stepped call: its result, or the exception that it raised."""
        return cls([], None, result, error_line(result)) if isinstance(result, Exception) else cls([result])


def deliver(
    engine: Engine, ticket: int, answers: Answers, *, at_complex_points: bool, is_refusal: bool = False
) -> Exception | None:
    """Tell the engine, and return the error if it is the user's to see; its call is then refunded.

    `is_refusal` is for an error that the caller has shown to be the fault of the complex point.
    """
    error, form = answers.error, engine.state.residuals
    vectors: list[ResidualVector | None] = []
    if engine.settings.residuals:
        sums, vectors, form = sums_of_squares(answers.values, form, at_complex_points)
        answers = replace(answers, values=sums)
    outputs, is_complex = tabulate(answers)
    if not engine.is_out(ticket):
        return error
    if form is not engine.state.residuals:
        engine.note_residuals(form)
    if at_complex_points:
        if answers.complaint:
            engine.note_complaint(answers.complaint)
        if error is not None and (is_refusal or blames_complex_point(error, engine)):
            engine.refuse(ticket, len(outputs) + 1, describe(error))
            return None
        # Once complex steps are proven, a real result is a constant branch, such as a penalty.
        if not is_complex and not engine.trusts_complex() and np.isfinite(outputs[:, 0]).any():
            engine.refuse(ticket, len(outputs), REAL_RESULT)
            return error
        may_hold_state = False
    else:
        may_hold_state = engine.calls > 0 and engine.settings.oracle != "real"
        if not engine.calls:
            engine.started_real = not is_complex
        if may_hold_state and error is not None and OBJECTION.search(str(error)):
            error.add_note(f"This was raised at a real point. {CHANGED_STATE}")
        if is_complex:
            # A warm start keeps a trace of the last complex step, which stays as the value falls to zero.
            outputs = real_or_nan(outputs, min(abs(engine.start_value()), 1.0) if may_hold_state else 0.0)
    if len(outputs):
        engine.tell(ticket, outputs, vectors)
    else:
        engine.cancel(ticket)
    if may_hold_state and is_complex and engine.started_real and engine.done and _has_failed(engine):
        engine.warn(COMPLEX_AT_REAL_POINT)
    return error


def _has_failed(engine: Engine) -> bool:
    status = engine.verdict.status
    return not status.success and status not in (Status.STOPPED, Status.MAXITER_REACHED)


def real_or_nan(outputs: Outputs, least_size: float = 0.0) -> Outputs:
    """For real points: Python's own powers leave the reals where NumPy's give NaN."""
    sizes = np.maximum(np.abs(outputs.real), least_size)
    return np.where(np.abs(outputs.imag) > REAL_ENOUGH * sizes, np.nan, outputs)


def blames_complex_point(error: Exception, engine: Engine) -> bool:
    """Until complex points are proven, any error may be their fault: real calls will raise it if not."""
    on_trial = engine.algorithm._fixed_objective and not engine.trusts_complex()
    if on_trial or isinstance(error, (TypeError, np.exceptions.ComplexWarning)):
        return True
    return bool(OBJECTION.search(str(error)))


def tabulate(answers: Answers) -> tuple[Outputs, bool]:
    """Return the outputs, one call a row, and whether any of them came as complex numbers."""
    are_plain = PLAIN_NUMBERS.issuperset(map(type, answers.values))
    values = np.array(answers.values if are_plain else list(map(one_number, answers.values))).reshape(-1, 1)
    if answers.constraints is not None and len(values):
        rows = [numbers("A constraint's value", row) for row in answers.constraints]
        if len({row.size for row in rows}) > 1:
            raise ValueError(
                f"The constraints returned {sorted({row.size for row in rows})} values at different points, "
                "but must always return as many; give each a fixed shape."
            )
        values = np.hstack([values, np.array(rows)])
    return values.astype(np.complex128, copy=False), values.dtype.kind == "c"
