"""When a descent under noise needs wider probes, and when even those no longer lead anywhere."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..._common.arrays import TINY, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Context
from ..direction import SearchDirection
from ..state import SolverState

# One or two calls a direction serve while the slope along the step exceeds VALUE_SIGNAL²·(additive noise),
# SLOPE_SIGNAL·(its error from sampled noise) and CONSTRAINT_SIGNAL·(its error from the constraints' noise).
VALUE_SIGNAL = 200.0
SLOPE_SIGNAL = 30.0
CONSTRAINT_SIGNAL = 10.0
# The last TRAIL iterates wander if their net move is under AIMLESS·(their path), and the predicted decrease
# in their second half is over STAGNANT·(that in their first).
TRAIL = 10
AIMLESS = 0.2
STAGNANT = 0.5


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
