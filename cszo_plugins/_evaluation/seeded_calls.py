"""Calling a simulation with the seed that an engine has put after each point."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._lifting import strip
from .calling import Objective


def split_seed(point: Any) -> tuple[Any, Any]:
    """For points in columns, the seeds are an array."""
    seed = np.asarray(strip(point)[-1]).real.astype(int)
    return point[:-1], seed if seed.ndim else int(seed)


@dataclass(frozen=True)
class _OfSeededPoint:
    function: Callable[..., Any]
    takes_seed: bool

    def __call__(self, point: Any) -> Any:
        x, seed = split_seed(point)
        return self.function(x, seed=seed) if self.takes_seed else self.function(x)


def with_seeds(objective: Objective) -> Objective:
    """The constraint functions get none."""
    constraints = objective.constraints and _OfSeededPoint(objective.constraints, takes_seed=False)
    return Objective(_OfSeededPoint(objective.function, takes_seed=True), constraints)
