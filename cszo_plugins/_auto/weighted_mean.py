"""The running mean of sweeps, which noisy and seeded runs both keep."""

from dataclasses import dataclass

from .._common.arrays import Matrix, Vector


@dataclass(slots=True)
class WeightedMean:
    """For a quadratic, the mean gradient is the gradient at the mean point."""

    x: Vector
    outputs: Vector
    gradients: Matrix
    excess: Vector
    """How far the mean outputs lie above the outputs at the mean point."""

    def include(self, x: Vector, outputs: Vector, gradients: Matrix, share: float) -> None:
        """`share` is the new sweep's part of the total weight."""
        offset, change = x - self.x, gradients - self.gradients
        self.excess = (1 - share) * (self.excess + share * (offset @ change) / 2)
        self.x = self.x + share * offset
        self.outputs = self.outputs + share * (outputs - self.outputs)
        self.gradients = self.gradients + share * change
