"""Where the model says to go, within the bounds."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import EPS, Mask, Matrix, Vector
from .._saved import saved
from .._settings import Bounds
from .factor_metric import FactorMetric, Metric
from .._programs.least_distance import least_distance

# Up to this many variables a dense model costs less per call than the bookkeeping does.
DENSE_LIMIT = 200
# A step that ends within this share of itself from a bound was meant to end on it.
LANDING_TOLERANCE = 1e-10


@saved("plan")
@dataclass(slots=True)
class Plan:
    """A line to search, and the function of the outputs to search it by."""

    step: Vector
    slope: float
    """The merit's slope along the step, at its start."""
    limit: float
    """The largest multiple of the step that stays in the domain."""
    weights: Vector
    """The outputs' weights in the function whose Hessian the metric models."""

    def merit(self, outputs: Vector) -> float:
        return float(outputs[0])

    def merit_slope(self, outputs: Vector, slopes: Vector) -> float:
        return float(slopes[0])

    def point(self, x: Vector, t: float, bounds: Bounds | None) -> Vector:
        move = t * self.step
        point = x + move
        if bounds is None:
            return point
        lower, upper = bounds
        slack = LANDING_TOLERANCE * np.abs(move) + EPS * np.abs(x) * (move != 0)
        point = np.where((move < 0) & (point - lower <= slack), lower, point)
        return np.where((move > 0) & (upper - point <= slack), upper, point)


def on_bounds(x: Vector, bounds: Bounds | None) -> Mask:
    return np.zeros(x.size, bool) if bounds is None else (x <= bounds[0]) | (x >= bounds[1])


def held_by_bounds(x: Vector, gradient: Vector, bounds: Bounds | None) -> Mask:
    """The variables that are on a bound and pressed against it."""
    if bounds is None:
        return np.zeros(x.size, bool)
    return ((x <= bounds[0]) & (gradient >= 0)) | ((x >= bounds[1]) & (gradient <= 0))


def plan_step(metric: Metric, x: Vector, *rest: Any) -> Plan:
    if len(rest) == 2:
        return _box_plan(metric, x, *rest)
    _, gradients, settings, _ = rest
    return _box_plan(metric, x, gradients, settings.bounds)


def _box_plan(metric: Metric, x: Vector, gradients: Matrix, bounds: Bounds | None) -> Plan:
    gradient = gradients[:, 0]
    free = ~held_by_bounds(x, gradient, bounds)
    step = metric.newton_step(gradient, free)
    if bounds is None:
        return Plan(step, float(gradient @ step), math.inf, np.ones(1))
    below, above = bounds[0] - x, bounds[1] - x
    if ((step < below) | (step > above)).any():
        step = _bent_step(metric, x, gradient, free, step, bounds)
    gaps = np.where(step < 0, below, above)
    limit = np.divide(gaps, step, out=np.full(x.size, np.inf), where=step != 0).min()
    return Plan(step, float(gradient @ step), float(limit), np.ones(1))


def _bent_step(
    metric: Metric, x: Vector, gradient: Vector, free: Mask, step: Vector, bounds: Bounds
) -> Vector:
    """The model's minimiser in the box or, where that is too dear to find, a cheap descent step."""
    below, above = bounds[0] - x, bounds[1] - x
    if x.size <= DENSE_LIMIT:
        rows = FactorMetric.of(metric, ~free).rows[free]
        step = -(rows @ gradient) @ rows
        normals, limits = np.vstack([rows.T, -rows.T]), np.concatenate([above - step, step - below])
        relevant = np.isfinite(limits) & np.tile(free, 2)
        if solution := least_distance(normals[relevant], limits[relevant]):
            active = np.zeros(limits.size, bool)
            active[relevant] = solution[1] > 0
            step = np.where(
                active[: x.size], above, np.where(active[x.size :], below, step + solution[0] @ rows)
            )
    step = np.clip(step, below, above)
    if gradient @ step < 0:
        return step
    return np.clip(-gradient * metric.spread() ** 2, below, above)
