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
LEAST_SHARE, MOST_SHARE = 0.4, 3.0
# Downhill slopes at the ends of steps, in errors, are summed less the slack. At this sum steps grow.
SHORTFALL, SHORTFALL_SLACK, STRETCH = 2.0, 0.2, 1.5


@saved("step-length")
@dataclass(slots=True)
class StepLengthControl:
    share: float = LEAST_SHARE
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
            self.share = max(self.share / STRETCH, LEAST_SHARE)
        if not self.was_whole:
            self.shortfall = 0.0
            if downhill > SHORTFALL / 2:
                self.share = min(self.share * STRETCH, MOST_SHARE)
        elif self.shortfall > SHORTFALL and isinstance(hessian, FactoredBFGS):
            hessian.stretch(direction.step, STRETCH)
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
