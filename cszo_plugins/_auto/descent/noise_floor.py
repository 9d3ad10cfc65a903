"""When a descent under noise needs wider probes, and when even those no longer lead anywhere."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..._common.arrays import TINY, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Context
from ..direction import SearchDirection
from ..state import SolverState

# One or two calls a direction serve until steps are down to this many times the square root of the noise,
# the error of sampled slopes, or the effect of noise in the constraints' values.
VALUE_SIGNAL, SLOPE_SIGNAL, CONSTRAINT_SIGNAL = 200.0, 30.0, 10.0
# This many iterates wander if they end within this share of their path from where they began, and
# the predicted decrease has not fallen to this share.
TRAIL, AIMLESS, STAGNANT = 10, 0.2, 0.5


@saved("noise-floor")
@dataclass(slots=True)
class NoiseFloor:
    trail: list[tuple[Vector, float]] = field(default_factory=list)
    """The latest iterates, with their predicted decreases."""

    @staticmethod
    def needs_stencils(direction: SearchDirection, state: SolverState, context: Context) -> bool:
        oracle, step = state.oracle(context), direction.step
        additive = oracle.noise.imaginary if oracle.is_complex else oracle.noise.real
        slope_error = oracle.noise.slope * math.sqrt(float(step @ step) * step.size)
        constraints = CONSTRAINT_SIGNAL * state.errors.constraint_noise
        return -direction.slope <= max(VALUE_SIGNAL**2 * additive, SLOPE_SIGNAL * slope_error, constraints)

    def note(self, x: Vector, gap: float) -> None:
        self.trail = [*self.trail[1 - TRAIL :], (x, gap)]

    def is_wandering(self, direction: SearchDirection, state: SolverState) -> bool:
        if len(self.trail) < TRAIL or -direction.slope >= state.errors.value * state.x.size:
            return False
        points, gaps = np.array([point for point, _ in self.trail]), [gap for _, gap in self.trail]
        path = np.abs(np.diff(points, axis=0)).sum(axis=0)
        is_aimless = np.mean(np.abs(points[-1] - points[0]) / (path + TINY)) <= AIMLESS
        return bool(is_aimless and np.median(gaps[TRAIL // 2 :]) > STAGNANT * np.median(gaps[: TRAIL // 2]))
