from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Vector
from ..._common.saved import saved
from ..state import SolverState
from ..weighted_mean import WeightedMean


@saved("average")
@dataclass(slots=True)
class IterateAverage(WeightedMean):
    weight: float = 0.0
    variance: float = 0.0
    """The mean gradient's squared error, in the model's units."""
    value: float = 0.0
    value_variance: float = 0.0
    value_weight: float = 0.0

    def add(self, state: SolverState, weight: float, variance: float) -> None:
        self.weight += weight
        share = weight / self.weight
        self.include(state.x, state.outputs, state.model.gradients, share)
        self.variance = (1 - share) ** 2 * self.variance + share**2 * variance

    def add_values(self, values: Vector, weight: float, variance: float) -> None:
        values = values[np.isfinite(values)]
        if values.size:
            self.value_weight += weight
            share = weight / self.value_weight
            self.value += share * (float(values.mean()) - self.value)
            self.value_variance = (1 - share) ** 2 * self.value_variance + share**2 * variance / values.size
