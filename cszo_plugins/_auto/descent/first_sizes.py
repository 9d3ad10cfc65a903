"""Correcting the variables' sizes, which the start gave, by what the first sweeps show."""

import numpy as np

from ..._common.arrays import TINY, Vector
from ..._contract.algorithm import Context
from ..direction import is_constrained
from ..error_model import ROUNDING_ALLOWANCE
from ..quasi_newton.curvature import RESOLVED
from ..quasi_newton.sweep import Sweep
from ..state import SolverState
from ..termination.plateau_probe import PLATEAU


def resize_after_sweep(state: SolverState, sweep: Sweep, context: Context) -> bool:
    """Return whether any size has grown, so that the sweep must be made again."""
    is_first = state.model.sweeps == 1
    if not is_first and state.scaling.suspects is None:
        return False
    if is_first and not state.is_noisy(context):
        if state.scaling.variables.shorten(_moves(state, sweep)):
            return True
    # Noise hides effects of any size, and has a probe of its own.
    is_clear = state.errors.noise <= ROUNDING_ALLOWANCE * state.errors.rounding
    return is_clear and state.scaling.enlarge_idle(
        _output_shares(state, sweep, context), may_wait=_will_step(state, context)
    )


def _moves(state: SolverState, sweep: Sweep) -> Vector:
    """By its curvature, how far each variable must move to change f by all of it; 0 where that is hidden."""
    curvatures, slopes = np.abs(sweep.curvatures[:, 0]), np.abs(sweep.slopes[:, 0])
    is_curved = curvatures > RESOLVED * sweep.curvature_errors
    # f may be near zero by accident, so what its slopes promise counts too.
    reach = np.minimum(slopes / (curvatures * is_curved + TINY), 1.0)
    scale = max(abs(state.value), float((slopes * reach).max(initial=0.0)))
    moves = np.zeros(state.x.size)
    moves[sweep.which] = np.where(is_curved, state.sizes[sweep.which] * np.sqrt(2 * scale / curvatures), 0.0)
    return moves


def _will_step(state: SolverState, context: Context) -> bool:
    """Whether f has a clear slope, and no constraint can hold x against it."""
    slope = float(np.abs(state.model.gradients[:, 0]) @ state.sizes)
    return slope > PLATEAU * abs(state.value) and not is_constrained(state.outputs, context.settings)


def _output_shares(state: SolverState, sweep: Sweep, context: Context) -> Vector:
    """Each variable's largest share in the change of any output or row of the domain."""
    settings, sizes, width = context.settings, state.sizes, state.interval.first_share
    effects = np.abs(state.model.gradients) * sizes[:, None]
    if state.model.sweeps == 1:
        # The rows are still the axes, and a variable that starts at its best value has only curvature.
        is_curved = np.abs(sweep.curvatures) > RESOLVED * sweep.curvature_errors[:, None]
        effects[sweep.which] += np.abs(sweep.curvatures) * is_curved * (sweep.radii[:, None] / width) ** 2
    if not context.oracle.is_complex:
        effects[:, 0] *= effects[:, 0] * width > RESOLVED * state.errors.value
    # The level of an output may be an offset, so it counts only against a start that may be rounding.
    levels = np.append(abs(state.value), settings.violations(state.outputs))
    totals = effects.sum(axis=0) + levels * state.scaling.variables.may_be_residue[:, None]
    if state.model.sweeps > 1:
        # The step may have left the other variables no slope.
        totals[:, 0] += state.variation()
    shares = (effects / (totals + TINY)).max(axis=1)
    if settings.domain is None or settings.domain_is_box:
        return np.asarray(shares)
    rows = np.abs(settings.domain._rows(sizes.size).matrix)
    rows = np.vstack([rows, np.full(sizes.size, settings.domain._is_curved)]) * sizes
    return np.asarray(np.maximum(shares, (rows / (rows.sum(axis=1, keepdims=True) + TINY)).max(axis=0)))
