"""The metric S, with SᵀS for an inverse Hessian. It learns how the pieces curve, and how dense kinks are."""

import math

import numpy as np

from ..._common.arrays import Matrix, Vector
from ..quasi_newton.factored_bfgs import FactoredBFGS
from ..state import SolverState
from .bundle import Bundle, Cut

# The descent's model has met the kinks. In the variables' sizes its axes are held to this ratio.
FIRST_RATIO = 10.0
# The first step covers this share of the sizes.
FIRST_REACH = 0.03
# One update leaves at least this share of the curvature along its step (Powell's damping).
KEPT_CURVATURE = 0.25
# Beyond this ratio of its axes, the metric loses directions to rounding.
WIDEST_RATIO = 1e7


def first_metric(gradient: Vector, state: SolverState) -> Matrix:
    rows = FactoredBFGS.of(state.model.hessian, np.zeros(state.x.size, bool)).rows
    metric = _within_ratio(rows, FIRST_RATIO, state.sizes)
    if not (step := metric @ gradient @ metric).any():
        return metric
    return metric * math.sqrt(FIRST_REACH / state.relative_length(step))


def updated_metric(metric: Matrix, bundle: Bundle, cut: Cut, weights: Vector, state: SolverState) -> Matrix:
    """The BFGS update between a new cut and the one most like it, which is on the same piece if any is."""
    changes = (cut.gradients - bundle.gradients) @ weights @ metric.T
    partner = np.linalg.norm(changes, axis=1).argmin()
    step = cut.x - bundle.points[partner]
    move, change = np.linalg.solve(metric.T, step), changes[partner]
    square, product = move @ move, move @ change
    if not square > 0 or product < 0:
        return metric
    if product < KEPT_CURVATURE * square:
        share = (1 - KEPT_CURVATURE) * square / (square - product)
        change, product = share * change + (1 - share) * move, KEPT_CURVATURE * square
    metric = metric + np.outer(move / math.sqrt(square * product) - change / product, step)
    return _within_ratio(metric, WIDEST_RATIO, state.sizes)


def _within_ratio(metric: Matrix, ratio: float, sizes: Vector) -> Matrix:
    if not (np.isfinite(metric).all() and metric.any()):
        return np.diag(sizes)
    _, lengths, axes = np.linalg.svd(metric / sizes)
    return np.asarray(np.maximum(lengths, lengths[0] / ratio)[:, None] * axes * sizes)
