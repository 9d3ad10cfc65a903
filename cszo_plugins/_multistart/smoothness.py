"""Up to four trials beside the best one, which show whether derivatives would be of any use."""

import math
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from .._common.arrays import Matrix, Vector
from .._common.saved import saved
from .._derivatives.rounding import rounding_error
from .messages import Sample, Source

# As multiples of a typical move: a repeat, a step for the slope, one for the curvature, and one to predict.
TEST_MOVES = (0.0, 4e-6, 0.04, 0.08)
# A misfit matters above this share of how much the objective varies over the box,
NOTABLE_MISFIT = 2e-3
# and above this share of the curvature's own term, which a smooth but steep objective does not reach.
CURVATURE_SHARE = 0.5
# A bend below this share of the linear term is the rounding of the slope.
STRAIGHT_BEND = 1e-6
# Newton's steps crawl down an exponential, whose logarithm the model sees. There each term exceeds this
# share of the last, and yet the variation over the box is this many times the bend.
STEEP_BEND = 0.1
STEEP_RANGE = 1e6
# A base that is this share of the variation below its neighbours is in a well too narrow for the model.
NARROW_WELL = 0.3
# Repeats may differ by this many times their rounding, as parallel sums do.
REPEAT_ROUNDING = 100.0
# A complex step's value may be off by this share: by its rounding, or by a run's estimate of curvature.
COMPLEX_ROUNDING = 1e-11
INFERENCE_ERROR = 1e-6


@saved("search-smoothness")
class Smoothness(IntEnum):
    UNKNOWN = 0
    SMOOTH = 1
    ROUGH = 2
    """The same at each repeat, but rounded, rippled, kinked or flat."""
    NOISY = 3


@saved("search-smoothness-test")
@dataclass(slots=True)
class SmoothnessTest:
    base: Sample
    points: Matrix
    variation: float
    base_error: float
    """Relative to its value."""
    values: list[float | None] = field(default_factory=list)
    """Of each trial asked for: None while it is out, and NaN if it failed."""
    verdict: Smoothness = Smoothness.UNKNOWN
    noise: float = 0.0

    @classmethod
    def beside(
        cls, base: Sample, whole: Vector, source: Source, variation: float, rng: np.random.Generator
    ) -> "SmoothnessTest":
        """`whole` has a value also for the parameters that the base does not use."""
        space, moves = base.space, np.zeros(base.space.size)
        floats, values = space.movable(base.values, discrete=False), whole[: space.size]
        moves[floats] = rng.choice([-1.0, 1.0], floats.size) * rng.uniform(0.7, 1.0, floats.size)
        furthest = space.moved(values, TEST_MOVES[-1] * moves)
        moves[(furthest <= space.lower) | (furthest >= space.upper)] *= -1
        points = np.tile(whole, (len(TEST_MOVES) if floats.size else 1, 1))
        for point, distance in zip(points[1:], TEST_MOVES[1:], strict=False):
            point[floats] = space.moved(values, distance * moves)[floats]
        error = COMPLEX_ROUNDING if source is Source.EXPLORATION else INFERENCE_ERROR
        return cls(base, points, variation, error * base.is_inferred)

    def ask(self) -> tuple[int, Vector] | None:
        if self.verdict or len(self.values) == len(self.points):
            return None
        self.values.append(None)
        return len(self.values) - 1, self.points[len(self.values) - 1]

    def tell(self, index: int, sample: Sample | None) -> None:
        """Without a sample the trial failed, was lost, or was made elsewhere."""
        self.values[index] = math.nan if sample is None else sample.value
        if not index and sample is not None and sample.outputs.size == self.base.outputs.size:
            differences, sizes = np.abs(sample.outputs - self.base.outputs), np.abs(sample.outputs)
            inference = self.base_error * (sizes + NOTABLE_MISFIT * self.variation)
            if (differences > REPEAT_ROUNDING * rounding_error(sizes) + inference).any():
                self.verdict, self.noise = Smoothness.NOISY, float(differences[0]) / math.sqrt(2)
        self.verdict = self.verdict or self._judge()

    def _judge(self) -> Smoothness:
        """Where trials have failed, a local run is left to find out."""
        values = [value for value in self.values if value is not None]
        if len(values) < len(self.values):
            return Smoothness.UNKNOWN
        known = np.subtract(values, self.base.value if math.isnan(values[0]) else values[0]).tolist()
        notable = NOTABLE_MISFIT * self.variation
        if len(self.points) == 1 or (len(known) > 1 and (known[1] == 0 or abs(known[1]) > notable > 0)):
            return Smoothness.ROUGH
        if len(known) < len(self.points):
            return Smoothness.UNKNOWN
        linear = known[1] * TEST_MOVES[2] / TEST_MOVES[1]
        bend = known[2] - linear
        misfit = abs(known[3] - 2 * linear - 4 * bend)
        # A line that is straight, or bends at one place only, is of a piecewise linear objective. Only
        # constraints can give a linear one a minimum inside the box.
        is_kinked = abs(bend) < max(misfit, STRAIGHT_BEND * abs(linear)) and not self.base.constraints.size
        is_rough = is_kinked or misfit > max(notable, CURVATURE_SHARE * abs(bend))
        is_in_well = min(known[2:]) > NARROW_WELL * self.variation
        is_steep = misfit > STEEP_BEND * abs(bend) > STEEP_BEND**2 * abs(
            linear
        ) and self.variation > STEEP_RANGE * abs(bend)
        return Smoothness.ROUGH if (is_rough or is_steep) and not is_in_well else Smoothness.SMOOTH
