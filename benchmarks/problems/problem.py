"""The description of an unconstrained or bounded test problem."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

MINIMA_FILE = Path(__file__).with_name("minima.json")
REFERENCE_MINIMA: dict[str, float] = json.loads(MINIMA_FILE.read_text())["minima"]

Objective = Callable[[np.ndarray], complex]


@dataclass(frozen=True, eq=False)
class Problem:
    name: str
    objective: Objective
    x0: np.ndarray
    minimum: float
    bounds: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def n(self) -> int:
        return len(self.x0)

    def gap(self, x: np.ndarray) -> float:
        return float(np.real(self.objective(np.real(x)))) - self.minimum


def frozen(values: ArrayLike) -> np.ndarray:
    """A read-only copy, so that one solver cannot move the next one's start."""
    array = np.array(values, dtype=float)
    array.setflags(write=False)
    return array


def frozen_bounds(bounds: tuple[ArrayLike, ArrayLike] | None, n: int) -> tuple[np.ndarray, np.ndarray] | None:
    if bounds is None:
        return None
    lower, upper = bounds
    return frozen(np.broadcast_to(lower, n)), frozen(np.broadcast_to(upper, n))


def problem(
    name: str,
    objective: Objective,
    x0: ArrayLike,
    minimum: float | None = None,
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
) -> Problem:
    """Without an exact `minimum`, take the reference solve's, which is NaN until it has been run."""
    start = frozen(x0)
    if minimum is None:
        minimum = REFERENCE_MINIMA.get(name, np.nan)
    return Problem(name, objective, start, float(minimum), frozen_bounds(bounds, len(start)))


def squares(*residuals: ArrayLike) -> complex:
    """The sum of squares of scalars and vectors, with no conjugate, so that it is analytic."""
    return sum(np.dot(part, part) for part in residuals)


@dataclass(frozen=True)
class SumOfSquares:
    """An objective given by `parts`, which returns its residuals as a tuple of scalars and vectors."""

    parts: Callable[[np.ndarray], tuple]

    def __call__(self, x: np.ndarray) -> complex:
        return squares(*self.parts(x))

    def residuals(self, x: np.ndarray) -> np.ndarray:
        return np.hstack(self.parts(x))
