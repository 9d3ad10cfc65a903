"""Reading what users pass in and what their functions return, with the library's own errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._common import validation
from .._common.arrays import Vector
from .._common.validation import (
    one_number,
    one_of,
    positive_number,
    real_number,
    start_vector,
    whole_number,
)
from .._domains import Box, as_domain, intersect
from .._lifting import strip
from .._problem.settings import DomainLike, make_settings

__all__ = [
    "first_point",
    "intersection",
    "limits",
    "numbers",
    "one_number",
    "one_of",
    "positive_number",
    "real_number",
    "start_vector",
    "whole_number",
]


def numbers(name: str, value: Any) -> np.ndarray:
    """What a call gave as a flat, plain array, real or complex as it came."""
    return validation.numbers(name, strip(value))


def limits(box: Box, n: int) -> tuple[Vector, Vector]:
    """The lower and upper limits of n variables."""
    return box._limits(n)


def intersection(sets: Sequence[DomainLike], n: int) -> DomainLike:
    """The points in all these sets, of which one may be curved. None stands for the whole space."""
    return intersect([domain for domain in map(as_domain, sets) if domain is not None], n)


def first_point(x0: ArrayLike, domain: DomainLike, *, keep_feasible: bool = False) -> Vector:
    """Where a run from x0 makes its first call."""
    settings = make_settings(x0, domain=domain, keep_feasible=keep_feasible)
    return settings.project(settings.x0) if keep_feasible else settings.x0
