"""The real numbers that a host may record for a call, whatever the call returned."""

import math
from typing import Any

import numpy as np

from .._answers import REAL_ENOUGH, Answers, error_line
from .._arrays import Vector
from .._validation import numbers, one_number
from .messages import Outcome, Proposal

# A narrow step's imaginary part is tiny. One above this share of the descent's whole change in value comes
# of the logarithm or root of a negative number, where the real objective is NaN.
DOUBTFUL_SHARE = 1e-2


def real_number(result: Any) -> float:
    """The result of a real call. One that has left the reals, as a Python power may, is NaN."""
    value = complex(one_number(result))
    return math.nan if abs(value.imag) > REAL_ENOUGH * abs(value.real) else value.real


def told_answers(result: Any) -> Answers:
    """What a user's own loop reports of a stepped call: its result, or the exception that it raised."""
    return (
        Answers([], None, result, error_line(result)) if isinstance(result, Exception) else Answers([result])
    )


def stepped_outcome(values: Vector, proposal: Proposal, answers: Answers) -> Outcome:
    """The outcome of a complex step. Its value is NaN if the call does not show the real one."""
    if answers.error is not None:
        outputs = np.full(1, np.nan, dtype=np.complex128)
    else:
        limits = numbers("A constraint's value", answers.constraints[0]) if answers.constraints else ()
        outputs = np.array([complex(one_number(answers.values[0])), *np.asarray(limits)], dtype=np.complex128)
    known = proposal.known
    if known is not None and (answers.error is not None or known.size == outputs.size):
        real = known if answers.error is not None or np.isfinite(outputs).all() else outputs.real
    elif abs(outputs[0].imag) > DOUBTFUL_SHARE * abs(outputs[0].real - proposal.reference):
        real = np.append(np.nan, outputs[1:].real)
    else:
        real = outputs.real
    return Outcome(values, float(real[0]), real[1:], answers)
