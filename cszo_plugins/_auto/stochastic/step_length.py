"""How far to step under noise, where there is no line search to say."""

import math
from dataclasses import dataclass

import numpy as np

from ..._common.arrays import TINY, Vector
from ..._common.saved import saved
from ..._problem.settings import Settings
from ..direction import SearchDirection, on_bounds
from ..quasi_newton.factored_bfgs import FactoredBFGS
from ..state import SolverState

# A step moves no variable by more than a share of its size, which stays between these.
LEAST_STEP_SHARE = 0.4
MOST_STEP_SHARE = 3.0
# A cumulative sum: each step adds its downhill slope at the end, in errors, less SHORTFALL_SLACK. Beyond
# SHORTFALL, steps grow by STEP_STRETCH.
SHORTFALL = 2.0
SHORTFALL_SLACK = 0.2
STEP_STRETCH = 1.5


@saved("step-length")
@dataclass(slots=True)
class StepLengthControl:
    share: float = LEAST_STEP_SHARE
    was_whole: bool = False
    shortfall: float = 0.0

    def review(self, state: SolverState, slope_variance: float) -> None:
        """After a sweep. Steps that keep ending on a downhill slope were cut, or the model is too stiff."""
        direction, hessian = state.direction, state.model.hessian
        if direction is None or direction.active is not None or not direction.length:
            return
        error = math.sqrt(slope_variance) * direction.length + TINY
        downhill = -float(state.model.gradients[:, 0] @ direction.step) / error
        self.shortfall = max(self.shortfall + min(downhill, SHORTFALL / 2) - SHORTFALL_SLACK, 0.0)
        if downhill < -SHORTFALL / 2:
            self.share = max(self.share / STEP_STRETCH, LEAST_STEP_SHARE)
        if not self.was_whole:
            self.shortfall = 0.0
            if downhill > SHORTFALL / 2:
                self.share = min(self.share * STEP_STRETCH, MOST_STEP_SHARE)
        elif self.shortfall > SHORTFALL and isinstance(hessian, FactoredBFGS):
            hessian.stretch(direction.step, STEP_STRETCH)
            state.model.set_hessian(hessian)
            self.shortfall = 0.0

    def take(
        self,
        origin: Vector,
        direction: SearchDirection,
        radius: float,
        state: SolverState,
        settings: Settings,
    ) -> Vector:
        """Return where a direction leads, going no further than the radius that probes have found smooth."""
        reach = min(radius / (direction.length or TINY), self.share / state.relative_length(direction.step))
        target, self.was_whole = direction.point(origin, 1.0, settings), reach >= 1
        if self.was_whole:
            return target
        # A mean of points never reaches a bound by short steps alone.
        lands = on_bounds(target, settings.bounds) & (np.abs(direction.step) <= self.share * state.sizes)
        return settings.project(np.where(lands, target, direction.point(origin, reach, settings)))
