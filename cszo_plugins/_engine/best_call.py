"""The best feasible real call, which no answer may be clearly worse than."""

import numpy as np

from .._common.arrays import Outputs
from .._contract.algorithm import Context, EvaluatedPoint
from .._contract.status import Status
from .._derivatives import Calls, ComplexSteps, Round
from .._derivatives.rounding import rounding_error
from .._problem.settings import Settings
from .._verify.final import NEGLIGIBLE

# A call is clearly lower by these multiples of the rounding, the noise and the decrease thought to be left.
BEYOND_ROUNDING = 100.0
BEYOND_NOISE = 10.0
BEYOND_GAP = 30.0
# A call that is lower only by rounding is the answer if it is within this share of it, or within `tol`.
SAME_POINT = 1e-7


def updated(
    best: EvaluatedPoint | None, round: Round, outputs: Outputs, settings: Settings
) -> EvaluatedPoint | None:
    # Differences may leave a domain that is more than a box.
    if isinstance(round, ComplexSteps) or not (isinstance(round, Calls) or settings.domain_is_box):
        return best
    values = outputs.real
    is_lower = values[:, 0] < (np.inf if best is None else best.outputs[0])
    if not is_lower.any():
        return best
    is_lower &= np.isfinite(values).all(axis=1)
    if values.shape[1] > 1:
        lower, upper = settings.constraint_limits(values.shape[1] - 1)
        is_lower &= ((lower <= values[:, 1:]) & (values[:, 1:] <= upper)).all(axis=1)
    index = int(np.where(is_lower, values[:, 0], np.inf).argmin())
    point = round.points(index, index + 1)[0]
    return (
        EvaluatedPoint(point, values[index].copy()) if is_lower[index] and point.dtype.kind == "f" else best
    )


def clear_margin(value: float, start_value: float, gap: float, context: Context) -> float:
    """How far below an answer a call must lie to show that the answer is no minimum."""
    negligible = NEGLIGIBLE * min(abs(start_value - value), max(abs(value), 1.0))
    noise = BEYOND_NOISE * context.oracle.noise.real
    return max(BEYOND_ROUNDING * rounding_error(value), noise, BEYOND_GAP * gap, negligible)


def replaces(best: EvaluatedPoint, answer: EvaluatedPoint, status: Status, context: Context) -> bool:
    """Whether the best call is to be returned in the answer's place. Under noise it may be luck."""
    oracle, settings = context.oracle, context.settings
    if (oracle.noise.kind != "none" and not oracle.noise_source) or oracle.constraint_noise:
        return False
    if not status.success and settings.violation(answer.outputs):
        return True
    if status.success and not settings.domain_is_box:
        return False
    drop = float(answer.outputs[0] - best.outputs[0])
    tol = SAME_POINT if settings.tol is None else settings.tol
    is_same = settings.domain_is_box and np.abs(best.x - answer.x).max() <= tol * np.abs(answer.x).max()
    return drop > (0.0 if is_same or not status.success else rounding_error(answer.outputs[0]))
