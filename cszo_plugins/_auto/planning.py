"""The choice between the quick step for bounds and the general one."""

from .._arrays import Matrix, Vector
from .._domains import Box
from .._settings import Settings
from .bounded_step import bounded_plan
from .constrained_step import constrained_plan
from .factor_metric import Metric
from .plan import Plan


def is_constrained(outputs: Vector, settings: Settings) -> bool:
    """Whether there is more to obey than bounds."""
    return outputs.size > 1 or not (settings.domain is None or isinstance(settings.domain, Box))


def plan_step(
    metric: Metric,
    x: Vector,
    size: Vector,
    outputs: Vector,
    gradients: Matrix,
    settings: Settings,
    previous: Plan | None,
) -> Plan:
    if is_constrained(outputs, settings):
        return constrained_plan(metric, x, size, outputs, gradients, settings, previous)
    return bounded_plan(metric, x, gradients[:, 0], settings.bounds)
