"""The step: the least of the cuts' maximum plus a quadratic, under the constraints' tangents."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._common.arrays import Matrix, Vector
from ..._common.saved import saved
from ..._problem.settings import Settings
from ..._qp import Program, Rows, minimize
from ..state import SolverState
from .bundle import NEAR_SHARE, Bundle

# A cut counts as at least this share of its squared distance below f, since f may not be convex.
LOCALITY = 1e-2
# The shares of the violations that a step must remove, in the order tried.
RESTORED_SHARES = (1.0, 0.1, 0.0)


@saved("bundle-step")
@dataclass(slots=True)
class BundleStep:
    move: Vector
    change: float
    """In f, by the cuts."""
    restored: float
    """The share of the violations that it removes."""
    weights: Vector
    """Of the cuts. They add up to 1."""
    multipliers: Vector
    """Of the constraint functions."""
    force: Vector | None
    """The outward normal of a curved domain, where that holds the step."""


def bundle_step(
    bundle: Bundle, metric: Matrix, least_change: float, state: SolverState, settings: Settings
) -> BundleStep | None:
    """The quadratic's inverse Hessian is metricᵀ metric. None if rounding defeats the solver."""
    x, count = state.x, len(bundle)
    squares = np.sum(np.linalg.solve(metric.T, (bundle.points - x).T) ** 2, axis=0)
    squares *= bundle.distances(state) > NEAR_SHARE
    gaps = np.maximum(np.abs(bundle.shortfalls(x, state.outputs)[:, 0]), LOCALITY * squares)
    gaps -= gaps.min()
    slopes = bundle.slopes @ metric.T
    # One more variable, times `unit`, stands for the maximum. Its square only shortens the step a little.
    unit = max(2 * float(np.linalg.norm(slopes[gaps.argmin()])), math.sqrt(least_change))
    frame, linear = np.vstack([metric, np.zeros(x.size)]), unit * np.eye(x.size + 1)[-1]
    cuts = Rows(np.c_[slopes, np.full(count, -unit)], np.full(count, -np.inf), gaps, np.zeros(count))
    tangents, owners = bundle.tangents(state, settings)
    if (bounds := settings.bounds) is not None:
        tangents += Rows.box(bounds[0] - x, bounds[1] - x)
    tangents = tangents.with_matrix(tangents.matrix @ frame.T)
    for share in RESTORED_SHARES:
        left = (1 - share) * tangents.excess(0 * linear)
        rows = cuts + replace(tangents, lower=tangents.lower + left, upper=tangents.upper + left)
        if settings.domain is not None and settings.domain._is_curved:
            found = settings.domain._minimize(Program(x, frame, linear, rows))
        else:
            found = minimize(linear, rows)
        if found is not None and (total := found.multipliers[:count].sum()) > 0:
            move, multipliers = found.v @ frame, found.multipliers / total
            change = float((bundle.slopes @ move - gaps).max())
            of_functions = owners @ multipliers[count : count + owners.shape[1]]
            return BundleStep(move, change, share, multipliers[:count], of_functions, found.force)
    return None
