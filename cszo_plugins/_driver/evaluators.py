"""The ways to make a ticket's calls. Each gives the answers that making them in turn would."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.arrays import Points
from .._common.validation import numbers
from .._evaluation.answers import Answers
from .._evaluation.calling import Objective
from .._lifting import strip

Evaluator = Callable[[Points, bool], Answers]
"""Takes points, one a row, and whether they are complex."""


@dataclass(frozen=True)
class Vectorized:
    """One call for many points, which SciPy's convention puts in the columns of x."""

    objective: Objective
    has_residuals: bool = False

    def __call__(self, points: Points, at_complex_points: bool) -> Answers:
        constraints = self.objective.constraints
        # The objective may edit its argument, and the constraints need the same points.
        columns = (points if constraints is None else points.copy()).T
        answers = Objective(self.objective.function)([columns], at_complex_points)
        if answers.error is not None:
            return answers
        split = _one_vector_each if self.has_residuals else _one_value_each
        answers.values = split(answers.values[0], columns.shape)
        if constraints is None:
            return answers
        told = Objective(constraints)(points, at_complex_points)
        values = answers.values[: len(told.values)]
        complaint = told.complaint if told.error else answers.complaint or told.complaint
        return Answers(values, told.values, told.error, complaint)


def merged(parts: list[Answers]) -> Answers:
    """Join the answers to consecutive points, up to the first error."""
    whole = Answers([])
    for part in parts:
        whole.values += part.values
        if part.constraints is not None:
            whole.constraints = whole.constraints or []
            whole.constraints += part.constraints
        whole.complaint = whole.complaint or part.complaint
        if part.error is not None:
            whole.error, whole.complaint = part.error, part.complaint
            break
    return whole


def _one_vector_each(result: Any, shape: tuple[int, ...]) -> list[Any]:
    result = strip(result)
    values = numbers("The objective's residuals", result, masked_as_nan=True)
    if np.shape(result)[-1:] != shape[1:]:
        raise ValueError(
            f"The objective returned shape {np.shape(result)} for x of shape {shape}, but with "
            f"vectorized=True and residuals=True must return shape (m, {shape[1]}), one column of residuals "
            "per column of x; give the data a second axis, as in t[:, None]."
        )
    if np.ma.is_masked(result):
        values = np.ma.array(values, mask=result.mask)
    return list(values.reshape(values.size // shape[1], shape[1]).T)


def _one_value_each(result: Any, shape: tuple[int, ...]) -> list[Any]:
    values = numbers("The objective's value", strip(result), masked_as_nan=True)
    if values.size != shape[1]:
        raise ValueError(
            f"The objective returned shape {np.shape(result)} for x of shape {shape}, but with "
            f"vectorized=True must return {shape[1]} values, one per column; sum with axis=0."
        )
    # Python's numbers are quicker to handle, but would hide a lower precision.
    return values.tolist() if values.dtype in (np.float64, np.complex128) else list(values)
