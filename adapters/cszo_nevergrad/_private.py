"""Every private name of Nevergrad that the adapter uses. None of them has a public counterpart."""

from collections import deque
from typing import Any

import numpy as np
from nevergrad.parametrization._datalayers import (
    Add,
    Bound,
    BoundLayer,
    Exponent,
    Int,
    Multiply,
    Operation,
    SoftmaxSampling,
)

__all__ = ["Add", "Bound", "BoundLayer", "Exponent", "Int", "Multiply", "Operation", "SoftmaxSampling"]


def layers(parameter: Any) -> list[Any]:
    """The parameter itself, and then each transform from its raw data to its value."""
    return parameter._layers


def raw_data(data: Any) -> np.ndarray:
    return data._value


def set_raw_data(data: Any, array: np.ndarray) -> None:
    del data.value
    data._value = array


def bound_method(bound: Any) -> str:
    return bound._method


def is_repeated(choice: Any) -> bool:
    """Whether its value is a tuple of options."""
    return choice._repetitions is not None


def is_ordered(transition_choice: Any) -> bool:
    return transition_choice._ref is None


def untold_jobs(optimizer: Any) -> deque[tuple[Any, Any]]:
    """The candidates, with their jobs, whose results `minimize` will tell next."""
    return optimizer._finished_jobs
