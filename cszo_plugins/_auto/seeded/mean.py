"""The weighted mean of sweeps that each have a seed of their own, and how they scatter about it."""

import math
from dataclasses import dataclass

import numpy as np

from ..._common.arrays import TINY, Matrix, Vector
from ..._common.saved import saved
from ..._contract.record import Averages
from ..._derivatives.rounding import rounding_error
from ..weighted_mean import WeightedMean
from .sweep import SweepReading

# Once this many sweeps have shown their scatter, a gradient counts as at most the second figure times that.
SCATTER_SWEEPS = 3
OUTLYING_GRADIENT = 3.0
# The scatter is a mean over about this many of the latest sweeps.
SEEDS_IN_MEMORY = 10


@saved("seeded-mean")
@dataclass(slots=True)
class SweepMean(WeightedMean):
    variances: Vector
    """Of one call's outputs."""
    scatter: float = 0.0
    """One gradient's squared error, in the model's norm."""
    weight: float = 0.0
    share: float = 0.0
    """The mean's variance, as a share of one sweep's."""
    count: int = 0

    @classmethod
    def empty(cls, like: SweepReading) -> "SweepMean":
        return cls(like.centre, like.outputs, 0 * like.gradients, 0 * like.outputs, 0 * like.outputs)

    @classmethod
    def from_record(cls, averages: Averages, variances: Vector) -> "SweepMean":
        share = averages.value_variance / float(variances[0])
        means = averages.x, averages.outputs, averages.gradients, averages.excess
        return cls(*means, variances, averages.variance / share, averages.weight, share, averages.count)

    def record(self) -> Averages:
        return Averages(
            x=self.x,
            outputs=self.outputs,
            gradients=self.gradients,
            excess=self.excess,
            weight=self.weight,
            variance=self.variance,
            value=float(self.outputs[0]),
            value_variance=self.share * float(self.variances[0]),
            value_weight=self.weight,
            count=self.count,
            calls=0,
            is_curvature_confirmed=False,
        )

    @property
    def variance(self) -> float:
        return self.share * self.scatter

    def add(
        self, reading: SweepReading, expected: Vector, hessian: Matrix, metric: Matrix, kept: float
    ) -> None:
        """`expected` are the outputs by the model, `metric` gives a gradient's norm, and the earlier sweeps
        keep `kept` of their weight."""
        gradients, offset, memory = reading.gradients.copy(), reading.centre - self.x, self.count + 1
        believed = self.gradients[:, 0] + hessian @ offset
        own, usual, surprise = (
            float(np.linalg.norm(metric @ gradient))
            for gradient in (gradients[:, 0], believed, gradients[:, 0] - believed)
        )
        limit = usual + OUTLYING_GRADIENT * math.sqrt(self.scatter)
        if self.count >= SCATTER_SWEEPS and own > limit > 0:
            gradients[:, 0] *= limit / own
            surprise = min(surprise, limit)
        self.scatter += (surprise**2 - self.scatter) / min(memory, SEEDS_IN_MEMORY)
        least = np.maximum(rounding_error(reading.outputs) ** 2, TINY**0.5)
        squares = np.maximum((reading.outputs - expected) ** 2, least)
        self.variances = self.variances + (squares - self.variances) / min(memory, SEEDS_IN_MEMORY)
        # Sweep k weighs k, which forgets the early ones and makes up for an overrated curvature.
        self.count, self.weight = memory, kept * self.weight + memory
        part = memory / self.weight
        self.include(reading.centre, reading.outputs, gradients, part)
        self.share = (1 - part) ** 2 * self.share + part**2
