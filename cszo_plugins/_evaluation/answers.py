"""From what an objective returned or raised to what the engine is told."""

import re
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._common.arrays import Outputs
from .._common.validation import numbers, one_number
from .._engine.engine import Engine

REAL_RESULT = "It returned a real number at a complex point, so the imaginary part was dropped."

# An imaginary part this small beside the real one, from a real call, is the rounding of an FFT or the like.
REAL_ENOUGH = 1e-8
# How libraries object to a complex argument: by its type, by asking for reals, by quoting it, or by the NaN
# of a complex overflow that real arithmetic would have survived.
OBJECTION = re.compile(
    r"complex|lifted(scalar|array)|dtype|array of floats|(be|not) real\b|real[ -](value|number|input)"
    r"|\dj\)|infs or nans",
    re.IGNORECASE,
)
PLAIN_NUMBERS = frozenset({float, complex, np.float64, np.complex128})


@dataclass(slots=True)
class Answers:
    """What came of a ticket's calls, made in order until one raised."""

    values: list[Any]
    constraints: list[Any] | None = None
    error: Exception | None = None
    complaint: str = ""
    """The line that raised the error or a ComplexWarning."""


def deliver(engine: Engine, ticket: int, answers: Answers, *, at_complex_points: bool) -> Exception | None:
    """Tell the engine, and return the error if it is the user's to see; its call is then refunded."""
    error = answers.error
    outputs, is_complex = tabulate(answers)
    if not engine.is_out(ticket):
        return error
    if at_complex_points:
        if answers.complaint:
            engine.note_complaint(answers.complaint)
        if error is not None and blames_complex_point(error, engine):
            engine.refuse(ticket, len(outputs) + 1, describe(error))
            return None
        # Once complex steps are proven, a real result is a constant branch, such as a penalty.
        if not is_complex and not engine.trusts_complex() and np.isfinite(outputs[:, 0]).any():
            engine.refuse(ticket, len(outputs), REAL_RESULT)
            return error
    elif is_complex:
        outputs = real_or_nan(outputs)
    if len(outputs):
        engine.tell(ticket, outputs)
    else:
        engine.cancel(ticket)
    return error


def real_or_nan(outputs: Outputs) -> Outputs:
    """For real points: Python's own powers leave the reals where NumPy's give NaN."""
    return np.where(np.abs(outputs.imag) > REAL_ENOUGH * np.abs(outputs.real), np.nan, outputs)


def describe(error: Exception) -> str:
    return f"It raised {type(error).__name__}: {str(error).rstrip('.')}."


def user_line(frames: Sequence[traceback.FrameSummary]) -> str:
    """Describe the innermost frame that belongs to the user, not to a library."""
    own_folder = Path(__file__).parents[1]
    for frame in reversed(frames):
        path = Path(frame.filename)
        ours = path.is_relative_to(own_folder) or path.parent.name.startswith("cszo_")
        if not ours and not {"site-packages", "dist-packages"} & set(path.parts):
            return f"See {frame.filename}, line {frame.lineno}" + (
                f": `{frame.line}`." if frame.line else "."
            )
    return ""


def error_line(error: BaseException) -> str:
    return user_line(traceback.extract_tb(error.__traceback__))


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
