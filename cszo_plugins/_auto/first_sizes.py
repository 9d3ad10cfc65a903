"""Correcting the variables' sizes, which the start gave, by what the first sweeps show."""

import numpy as np

from .._common.arrays import TINY, Vector
from .._contract.algorithm import Context
from .direction import is_constrained
from .error_model import CLEARLY_VISIBLE, ROUNDING_ALLOWANCE
from .quasi_newton.curvature import RESOLVED
from .quasi_newton.sweep import Sweep
from .scaling import IDLE_SHARE
from .state import SolverState
from .termination.plateau_probe import PLATEAU


def resize_after_sweep(state: SolverState, sweep: Sweep, context: Context) -> bool:
    """Return whether any size has grown, so that the sweep must be made again."""
    is_first = state.model.sweeps == 1
    if not is_first and state.scaling.suspects is None:
        return False
    if is_first and not state.is_noisy(context):
        state.scaling.shrink_defaults(state.model.spread)
        state.update_sizes()
    # Noise hides effects of any size, and has a probe of its own.
    is_clear = state.errors.noise <= ROUNDING_ALLOWANCE * state.errors.rounding
    return is_clear and state.scaling.enlarge_idle(
        _output_shares(state, sweep, context), may_wait=_will_step(state, context)
    )


def _will_step(state: SolverState, context: Context) -> bool:
    """Whether f has a clear slope, and no constraint can hold x against it."""
    slope = float(np.abs(state.model.gradients[:, 0]) @ state.sizes)
    return slope > PLATEAU * abs(state.value) and not is_constrained(state.outputs, context.settings)


def _output_shares(state: SolverState, sweep: Sweep, context: Context) -> Vector:
    """Each variable's largest share in the change of any output or row of the domain."""
    domain, sizes, oracle = context.settings.domain, state.sizes, context.oracle
    reach = (sweep.radii / state.interval.first_share)[:, None]
    is_curved = np.abs(sweep.curvatures) > RESOLVED * sweep.curvature_errors[:, None]
    effects = np.abs(state.model.gradients) * sizes[:, None]
    effects[sweep.which] += np.abs(sweep.curvatures) * is_curved * reach**2 * (state.model.sweeps == 1)
    levels = np.append(abs(state.value), context.settings.violations(state.outputs))
    # Rounding may have hidden a real difference. Otherwise f's level may be an offset, and says little.
    unseen = 0.0 if oracle.is_complex else CLEARLY_VISIBLE * state.errors.value / state.interval.first_share
    scales = effects.sum(axis=0) + levels * state.scaling.may_be_residue[:, None]
    scales[:, 0] = np.maximum(scales[:, 0], unseen / IDLE_SHARE)
    shares = (effects / (scales + TINY)).max(axis=1)
    if domain is not None and not context.settings.domain_is_box:
        rows = (
            np.vstack([np.abs(domain._rows(sizes.size).matrix), [[domain._is_curved] * sizes.size]]) * sizes
        )
        shares = np.maximum(shares, (rows / (rows.sum(axis=1, keepdims=True) + TINY)).max(axis=0))
    return shares
