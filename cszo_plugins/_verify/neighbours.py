"""Real calls beside a proposed minimum, which test the believed slope and look for a kink."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Matrix, Vector
from .._common.saved import saved
from .._contract.algorithm import Context, EvaluatedPoint, Expectation
from .._problem.settings import Settings
from .feasibility import START_SHARE
from .ray import WIDEST, dilution, pointing_inward, random_entries, relative_length

# The step aims for a second difference of this many times a value's error.
RESOLUTION = 1e4
# Shares of the variables' sizes: the least for the step, the least for each variable, the most at first.
LEAST_STEP = 1e-6
LEAST_MOVE = 1e-8
FIRST_LIMIT = 1e-3
# A change below this many times a value's error shows nothing.
VISIBLE = 100.0
# The slope may be off by BEND_SHARE·(second difference) + TERMS_SHARE·(its terms) +
# ERROR_ALLOWANCE·(a value's error).
BEND_SHARE = 1e-2
TERMS_SHARE = 1e-6
ERROR_ALLOWANCE = 10.0
# A random direction sees 1/√n of the gradient's error, and seldom more than this many times that.
GRADIENT_DEVIATIONS = 4.0
# Second differences on steps KINK_RATIO times apart differ by its square on a smooth objective, and only
# by itself across a kink. The border between the two is its KINK_POWER.
KINK_RATIO = 20.0
KINK_POWER = 1.35


@saved("neighbours")
@dataclass(slots=True)
class Neighbours:
    """The points x + node·step, and how each output changed from x to them."""

    x: Vector
    step: Vector
    nodes: Vector
    points: Matrix
    changes: Matrix | None = None

    @classmethod
    def along(cls, x: Vector, step: Vector, settings: Settings, *, twice: bool = False) -> "Neighbours":
        """A pair on both sides if there is room, and on one if not. `twice` adds a pair closer in."""
        if twice and settings.bounds is not None:
            # Only points on both sides can show a kink, so variables on a bound stay put.
            room = np.minimum(x - settings.bounds[0], settings.bounds[1] - x)
            free = np.clip(step, -room / 2, room / 2)
            step = free if free.any() else step
        step = pointing_inward(x, step, settings)
        ahead, behind = settings.project(x + step), settings.project(x - step)
        fits = (
            np.abs(ahead + behind - 2 * x).max() <= TERMS_SHARE * np.abs(step).max()
            or settings.domain is None
        )
        nodes = np.array([-1.0 if fits else 0.5, 1.0])
        nodes, step = (
            np.concatenate([nodes, nodes / KINK_RATIO]) if twice else nodes,
            step if fits else ahead - x,
        )
        return cls(x, step, nodes, np.array([settings.project(x + node * step) for node in nodes]))

    def parabola(self, changes: np.ndarray | None = None, pair: int = 0) -> tuple[Vector, Vector]:
        """The coefficients of t and t² through a pair, with t = 1 at its far point."""
        assert self.changes is not None
        near, far = (self.changes if changes is None else changes)[2 * pair : 2 * pair + 2]
        bend = (far - near / self.nodes[0]) / (1 - self.nodes[0])
        return far - bend, bend

    def unexpected(self, expected: Expectation) -> tuple[float, float]:
        """The parabola of the Lagrangian's changes, less those that its believed gradient explains."""
        assert self.changes is not None and expected.lagrangian_gradient is not None
        explained = (self.points - self.x) @ expected.lagrangian_gradient
        slope, bend = self.parabola(self.changes @ expected.weights - explained)
        return float(slope), float(bend)

    def contradict(self, expected: Expectation, errors: Vector) -> bool:
        """Whether the Lagrangian's slope is not the believed one."""
        (slope, bend), weights, n = self.unexpected(expected), np.abs(expected.weights), self.x.size
        allowed = BEND_SHARE / dilution(n) * abs(bend) + ERROR_ALLOWANCE * weights @ errors
        allowed += GRADIENT_DEVIATIONS * expected.gradient_error * np.sqrt(2 * abs(bend) / n)
        allowed += TERMS_SHARE * np.abs(self.step) @ np.abs(expected.gradients) @ weights
        # Across a constraint or a bound the model's curvature is no guide to how the slopes have changed.
        allowed += (
            GRADIENT_DEVIATIONS * expected.relative_step * np.abs(self.step @ expected.gradients) @ weights
        )
        return not abs(slope) <= allowed

    def distance_from_minimum(self, sizes: Vector) -> tuple[float, float]:
        """How far the objective's parabola puts its minimum: in shares of the sizes, and in value."""
        slope, bend = (part[0] for part in self.parabola())
        steps = np.abs(slope / (2 * bend)) if bend > 0 else np.inf
        return float(steps * relative_length(self.step, sizes)), float(steps * np.abs(slope) / 2)

    def show_nothing(self, errors: Vector) -> bool:
        assert self.changes is not None
        return bool((np.abs(self.changes) <= VISIBLE * errors).all())

    def show_a_kink(self, errors: Vector) -> bool:
        (slope, outer), inner = self.parabola(), np.abs(self.parabola(pair=1)[1])
        # A linear constraint near zero has more rounding than its value suggests.
        least = VISIBLE * errors + TERMS_SHARE * np.abs(slope)
        return bool(((inner > least) & (np.abs(outer) < KINK_RATIO**KINK_POWER * inner)).any())


def resolving_step(
    site: EvaluatedPoint, expected: Expectation | None, error: float, context: Context
) -> tuple[Vector, float]:
    """A step in which every variable moves and none goes far, and the second difference it should give."""
    x = site.x
    sizes, small = context.sizes.local_lengths(x), context.sizes.local_lengths(x, START_SHARE)
    entries = random_entries(x.size, context.rng)
    if expected is None or not 0 < relative_length(expected.direction, small) < np.inf:
        return LEAST_STEP * sizes * entries, np.inf
    direction = expected.direction
    # A variable without any slope is huge in the model, and would leave the others no step.
    reach = relative_length(direction * expected.gradients.any(axis=1), small) or relative_length(
        direction, small
    )
    length = max((RESOLUTION * error) ** 0.5, LEAST_STEP / reach)
    return within(length * direction + LEAST_MOVE * small * entries, FIRST_LIMIT, sizes), length**2 / 2


def within(step: Vector, share: float, sizes: Vector) -> Vector:
    limit = min(share, WIDEST / 2) * sizes
    return np.clip(step, -limit, limit)
