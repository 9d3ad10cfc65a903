"""Real calls beside a claimed minimum, which test the believed slope and look for a kink or a way down."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Mask, Matrix, Vector
from .._common.saved import saved
from .._problem.settings import Settings
from .ray import dilution, relative_length

# A change below this many times a value's error shows nothing.
VISIBLE = 100.0
# The slope may be off by these shares of the second difference and of its own terms, and by this
# many errors of a value.
BEND_TOLERANCE, SLOPE_TOLERANCE, ERROR_ALLOWANCE = 1e-2, 1e-6, 10.0
# Second differences on steps this many times apart differ by its square on a smooth objective, and only
# by itself across a kink. The border between the two is this power.
KINK_RATIO, KINK_POWER = 20.0, 1.35


def fits(x: Vector, step: Vector, settings: Settings) -> bool:
    """Whether the step can be taken both ways."""
    return all(np.array_equal(settings.project(point), point) for point in (x + step, x - step))


@saved("neighbours")
@dataclass(slots=True)
class Neighbours:
    """The points x + node·step, and how each output changed from x to them."""

    x: Vector
    step: Vector
    nodes: Vector
    changes: Matrix | None = None

    @classmethod
    def pair(cls, x: Vector, step: Vector, settings: Settings) -> "Neighbours":
        """One on each side if there is room, and both on one side if not."""
        nodes = [-1.0, 1.0] if fits(x, step, settings) else [0.5, 1.0]
        return cls(x, settings.project(x + step) - x, np.array(nodes))

    @classmethod
    def two_pairs(cls, x: Vector, step: Vector, settings: Settings) -> "Neighbours":
        """At two distances. Only points on both sides can show a kink, so variables on a bound stay put."""
        if settings.bounds is not None:
            room = np.minimum(x - settings.bounds[0], settings.bounds[1] - x)
            free = np.clip(step, -room / 2, room / 2)
            step = free if free.any() else step
        outer = cls.pair(x, step, settings)
        return cls(x, outer.step, np.concatenate([outer.nodes, outer.nodes / KINK_RATIO]))

    def points(self, settings: Settings) -> Matrix:
        return np.array([settings.project(self.x + node * self.step) for node in self.nodes])

    def parabola(self, pair: int = 0) -> tuple[Vector, Vector]:
        """The coefficients of t and t² through a pair, with t = 1 at its far point."""
        assert self.changes is not None
        near, far = self.changes[2 * pair : 2 * pair + 2]
        node = self.nodes[0]
        bend = (far - near / node) / (1 - node)
        return far - bend, bend

    def contradict(self, gradient: Matrix, errors: Vector) -> Mask:
        """The outputs whose slope is not the believed one."""
        slope, bend = self.parabola()
        allowed = BEND_TOLERANCE / dilution(self.x.size) * np.abs(bend)
        allowed += SLOPE_TOLERANCE * np.abs(self.step) @ np.abs(gradient)
        return ~(np.abs(slope - self.step @ gradient) <= allowed + ERROR_ALLOWANCE * errors)

    def distance_from_minimum(self, size: Vector) -> tuple[float, float]:
        """How far the objective's parabola puts its minimum: in shares of the sizes, and in value."""
        slope, bend = (part[0] for part in self.parabola())
        steps = np.abs(slope / (2 * bend)) if bend > 0 else np.inf
        return float(steps * relative_length(self.step, size)), float(steps * np.abs(slope) / 2)

    def show_nothing(self, errors: Vector) -> bool:
        assert self.changes is not None
        return bool((np.abs(self.changes) <= VISIBLE * errors).all())

    def show_a_kink(self, errors: Vector) -> bool:
        outer, inner = np.abs(self.parabola(0)[1]), np.abs(self.parabola(1)[1])
        # A linear constraint near zero has more rounding than its value suggests.
        least = VISIBLE * errors + SLOPE_TOLERANCE * np.abs(self.parabola(0)[0])
        return bool(((inner > least) & (outer < KINK_RATIO**KINK_POWER * inner)).any())
