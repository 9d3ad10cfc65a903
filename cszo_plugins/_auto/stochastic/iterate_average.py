from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Matrix, Vector
from ..._common.saved import saved
from ..state import SolverState


@saved("average")
@dataclass(slots=True)
class IterateAverage:
    """Weighted means over sweeps. For a quadratic, the mean gradient is the gradient at the mean point."""

    x: Vector
    outputs: Vector
    gradients: Matrix
    excess: Vector
    """How far the mean outputs lie above the outputs at the mean point."""
    weight: float = 0.0
    variance: float = 0.0
    """The mean gradient's squared error, in the model's units."""
    value: float = 0.0
    value_variance: float = 0.0
    value_weight: float = 0.0

    def add(self, state: SolverState, weight: float, variance: float) -> None:
        self.weight += weight
        share = weight / self.weight
        offset, change = state.x - self.x, state.model.gradients - self.gradients
        self.excess = (1 - share) * (self.excess + share * (offset @ change) / 2)
        self.x = self.x + share * offset
        self.outputs = self.outputs + share * (state.outputs - self.outputs)
        self.gradients = self.gradients + share * change
        self.variance = (1 - share) ** 2 * self.variance + share**2 * variance

    def add_values(self, values: Vector, weight: float, variance: float) -> None:
        values = values[np.isfinite(values)]
        if values.size:
            self.value_weight += weight
            share = weight / self.value_weight
            self.value += share * (float(values.mean()) - self.value)
            self.value_variance = (1 - share) ** 2 * self.value_variance + share**2 * variance / values.size
