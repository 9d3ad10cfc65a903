"""The real numbers that a host may record for a call, whatever the call returned."""

import math
from typing import NamedTuple

import numpy as np

from .._common.arrays import Vector
from .._common.validation import numbers, one_number
from .._evaluation.answers import Answers

# A small step's imaginary part is tiny. One above this fraction of the value and of its total decrease
# comes of the logarithm or root of a negative number, where the real objective is NaN.
BRANCH_CUT_FRACTION = 1e-3
# The objective may curve this many times more at a point than on the way to it, as a robust loss does.
CURVATURE_SAFETY_FACTOR = 10.0
# An inferred value is doubted only where this fraction of it is at stake.
NOTABLE_BIAS = 1e-7
# Progress reports predict the value if a line through them misses by less than this fraction of its range.
PREDICTIVE = 0.1
LEAST_REPORTS = 3


class StepContext(NamedTuple):
    """What helps to infer the real value from a small complex step at a new point."""

    first_value: float
    last_value: float
    step_ratio: float
    """The step as a multiple of the move from the last point, or 0 if it is not along that."""


def real_outputs(
    answers: Answers, known: Vector | None, is_inferred: bool, context: StepContext | None
) -> Vector:
    """The objective and constraints beneath a complex step, by what its proposal says."""
    if answers.error is not None:
        outputs = np.full(1, np.nan, dtype=np.complex128)
    else:
        limits = numbers("A constraint's value", answers.constraints[0]) if answers.constraints else ()
        outputs = np.array([complex(one_number(answers.values[0])), *np.asarray(limits)], dtype=np.complex128)
    real = outputs.real.copy()
    if known is not None and (
        answers.error is not None or (known.size == real.size and np.isfinite(outputs).all())
    ):
        # A value that is too low would stay the host's best for good, and one too high does no harm.
        is_too_low = is_inferred and real[0] - known[0] > NOTABLE_BIAS * abs(real[0])
        return np.append(real[0], known[1:]) if is_too_low else known
    if context is not None and np.isfinite(outputs[0]):
        real[0] = _real_value(complex(outputs[0]), context)
    return real


def _real_value(result: complex, context: StepContext) -> float:
    first, last, step_ratio = context
    if abs(result.imag) > BRANCH_CUT_FRACTION * (abs(result.real - first) + abs(result.real)):
        return math.nan
    if abs(step_ratio) > 1:
        # The move is shorter than the step, so a line from the last point is the better guide.
        return max(result.real, last + result.imag / step_ratio)
    # A parabola through the last point shows how far the real part lies below the value. More than
    # that is added, so that the host's best call is not one that only seems good.
    bias = abs(step_ratio * (step_ratio * (last - result.real) + result.imag))
    return result.real + (CURVATURE_SAFETY_FACTOR if bias > NOTABLE_BIAS * abs(result.real) else 2.0) * bias


def extrapolated_value(report: float, reports: Vector, values: Vector) -> float:
    """Guess the value of a call that was stopped as unpromising, or return NaN.

    `reports` are those of finished calls at the same stage, and `values` what they came to.
    """
    if reports.size < LEAST_REPORTS or not np.isfinite([*reports, *values]).all() or not np.ptp(reports):
        return math.nan
    offsets, rises = reports - reports.mean(), values - values.mean()
    slope = offsets @ rises / (offsets @ offsets)
    nearest = np.argmin(np.abs(reports - report))
    guess = float(values[nearest] + slope * (report - reports[nearest]))
    is_predictive = np.abs(rises - slope * offsets).max() < PREDICTIVE * np.ptp(values)
    return guess if is_predictive and guess >= values.min() else math.nan
