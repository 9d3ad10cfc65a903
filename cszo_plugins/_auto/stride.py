"""How far to step under noise, where there is no line search to say."""

import math
from dataclasses import dataclass

import numpy as np

from .._common.arrays import TINY, Vector
from .._common.saved import saved
from .._problem.settings import Settings
from .factor_metric import FactorMetric
from .place import Place
from .plan import Plan, on_bounds

# A step moves no variable by more than a share of its size, which stays between these.
LEAST_SHARE, MOST_SHARE = 0.4, 3.0
# Downhill slopes at the ends of steps, in errors, are summed less the slack. At this sum steps grow.
SHORTFALL, SHORTFALL_SLACK, STRETCH = 2.0, 0.2, 1.5


@saved("stride")
@dataclass(slots=True)
class Stride:
    share: float = LEAST_SHARE
    was_whole: bool = False
    shortfall: float = 0.0

    def review(self, place: Place, slope_variance: float) -> None:
        """After a sweep. Steps that keep ending on a downhill slope were cut, or the model is too stiff."""
        plan, metric = place.plan, place.model.metric
        if plan is None or plan.balance is not None or not plan.length:
            return
        error = math.sqrt(slope_variance) * plan.length + TINY
        downhill = -float(place.model.gradients[:, 0] @ plan.step) / error
        self.shortfall = max(self.shortfall + min(downhill, SHORTFALL / 2) - SHORTFALL_SLACK, 0.0)
        if downhill < -SHORTFALL / 2:
            self.share = max(self.share / STRETCH, LEAST_SHARE)
        if not self.was_whole:
            self.shortfall = 0.0
            if downhill > SHORTFALL / 2:
                self.share = min(self.share * STRETCH, MOST_SHARE)
        elif self.shortfall > SHORTFALL and isinstance(metric, FactorMetric):
            metric.stretch(plan.step, STRETCH)
            self.shortfall = 0.0

    def take(self, origin: Vector, plan: Plan, radius: float, place: Place, settings: Settings) -> Vector:
        """Return where a plan leads, going no further than the radius that probes have found smooth."""
        reach = min(radius / (plan.length or TINY), self.share * place.multiple_of_own_size(plan.step))
        target, self.was_whole = plan.point(origin, 1.0, settings), reach >= 1
        if self.was_whole:
            return target
        # A mean of points never reaches a bound by short steps alone.
        lands = on_bounds(target, settings.bounds) & (np.abs(plan.step) <= self.share * place.size())
        return settings.project(np.where(lands, target, plan.point(origin, reach, settings)))
