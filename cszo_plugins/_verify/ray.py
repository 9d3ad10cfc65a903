"""A direction from a point along which a check may call the objective without leaving the domain."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Vector
from .._common.saved import saved
from .._contract.algorithm import Context
from .._problem.settings import Settings

# No check moves a variable by more than this share of its size.
WIDEST = 0.6
# A variable below this share of the size assumed for it may be beside a pole at zero.
FAR_SMALLER = 1e-3
# Tolerances are set for FEW_VARIABLES, and tighten by n / FEW_VARIABLES. Beyond GREATEST_DILUTION, rounding
# would raise false doubts.
FEW_VARIABLES = 10
GREATEST_DILUTION = 10.0


def relative_length(step: Vector, size: Vector) -> float:
    """The largest share of its size by which a step moves a variable."""
    return float(np.max(np.abs(step[size > 0]) / size[size > 0], initial=0.0))


def dilution(n: int) -> float:
    """The divisor of a tolerance that sums over all variables, since a fault may be in only one."""
    return min(max(n / FEW_VARIABLES, 1.0), GREATEST_DILUTION)


def random_entries(n: int, rng: np.random.Generator) -> Vector:
    """Random signs and magnitudes, none so small that a variable would go unseen."""
    return rng.choice([-1.0, 1.0], n) * rng.uniform(0.5, 1.0, n)


def pointing_inward(x: Vector, step: Vector, settings: Settings) -> Vector:
    """Turn whatever does not fit in the domain to the side with more room."""
    if settings.bounds is not None:
        below, above = x - settings.bounds[0], settings.bounds[1] - x
        ahead, behind = np.where(step > 0, above, below), np.where(step > 0, below, above)
        step = np.where((ahead < np.abs(step)) & (behind > ahead), -step, step)
    ahead, behind = (np.abs(settings.project(x + way) - x).sum() for way in (step, -step))
    return -step if 2 * ahead < behind else step


@saved("ray")
@dataclass(slots=True)
class Ray:
    x: Vector
    direction: Vector
    """It moves no variable by much more than its size."""
    reach: Vector
    """The furthest that each variable may move. It exceeds the size where that may be an accident."""

    @classmethod
    def along(cls, x: Vector, step: Vector, context: Context) -> "Ray":
        variables, settings = context.sizes, context.settings
        step = pointing_inward(x, step, settings)
        reach = WIDEST * np.maximum(variables.lengths(x), 1.0)
        return cls(x, step / (relative_length(step, variables.local_lengths(x)) or 1.0), reach)

    @classmethod
    def at_random(cls, x: Vector, context: Context) -> "Ray":
        step = WIDEST * context.sizes.local_lengths(x) * random_entries(x.size, context.rng)
        # Zero is where logarithms and quotients end.
        step = np.where((x * step < 0) & (np.abs(step) > WIDEST * np.abs(x)), -step, step)
        return cls.along(x, step, context)

    @property
    def longest(self) -> float:
        """The width past which no variable moves any further."""
        return relative_length(self.reach, np.abs(self.direction))

    @property
    def widest(self) -> float:
        """The width of a wide line fit. It moves all variables at once, so the more there are, the less."""
        return float(WIDEST * min(1.0, 1.5 * self.x.size**-0.25))

    def within_own_sizes(self) -> "Ray | None":
        """The ray with no variable going far beyond its present magnitude, or None if none does."""
        magnitude = np.abs(self.x)
        shrinks = (magnitude > 0) & (magnitude < FAR_SMALLER * np.abs(self.direction))
        direction = np.where(shrinks, magnitude * np.sign(self.direction), self.direction)
        return Ray(self.x, direction, self.reach) if shrinks.any() else None

    def step(self, width: float, settings: Settings) -> Vector:
        """The step of that width, cut short where it would leave the domain."""
        return settings.project(self.x + np.clip(width * self.direction, -self.reach, self.reach)) - self.x
