"""Correcting the variables' sizes, which the start gave, by what the first sweeps show."""

import numpy as np

from ..._common.arrays import TINY, Mask, Matrix, Vector
from ..._contract.algorithm import Context
from ..._derivatives.rounding import last_digit, rounding_error
from ..._problem.settings import Settings
from ..direction import is_constrained
from ..error_model import ROUNDING_ALLOWANCE
from ..quasi_newton.curvature import RESOLVED
from ..quasi_newton.sweep import Sweep
from ..state import LEAST_TERMS, SolverState
from ..termination.plateau_probe import PLATEAU

# A constraint's other terms are absent, but for errors, if they are under this share of the idle variables'.
LEAST_YARDSTICK = 1e-3


def resize_after_sweep(state: SolverState, sweep: Sweep, context: Context) -> bool:
    """Return whether any size has changed, so that the sweep must be made again."""
    is_first = state.model.sweeps == 1
    if not is_first and state.scaling.suspects is None:
        return False
    if is_first and not state.is_noisy(context) and _shorten(state, sweep):
        return True
    # Noise hides effects of any size, and has a probe of its own.
    is_clear = state.errors.noise <= ROUNDING_ALLOWANCE * state.errors.rounding
    return is_clear and state.scaling.enlarge_idle(
        _output_shares(state, sweep, context), may_wait=_will_step(state, context)
    )


def _shorten(state: SolverState, sweep: Sweep) -> bool:
    """The first sweep's rows are the axes, each of its variable's length."""
    curvatures, slopes = np.abs(sweep.curvatures[:, 0]), np.abs(sweep.slopes[:, 0])
    # At a warm start f may be what is left of terms that cancel, which only its last digit shows.
    cancellation = min(last_digit(state.value), rounding_error(LEAST_TERMS))
    errors = np.maximum(sweep.curvature_errors, ROUNDING_ALLOWANCE * cancellation / sweep.radii**2)
    curvatures = np.where(curvatures > RESOLVED * errors, curvatures, 0.0)
    # f may be near zero by accident, so what its slopes promise counts too.
    promised = float((slopes * np.minimum(slopes / (curvatures + TINY), 1.0)).max(initial=0.0))
    along_axes = np.zeros(state.x.size)
    along_axes[sweep.which] = curvatures / state.sizes[sweep.which] ** 2
    scale = max(abs(state.value), abs(state.scaling.start_value), promised)
    return state.scaling.variables.shorten_by_curvature(along_axes, scale)


def _will_step(state: SolverState, context: Context) -> bool:
    """Whether f has a clear slope, and no constraint can hold x against it."""
    slope = float(np.abs(state.model.gradients[:, 0]) @ state.sizes)
    return slope > PLATEAU * abs(state.value) and not is_constrained(state.outputs, context.settings)


def _output_shares(state: SolverState, sweep: Sweep, context: Context) -> Vector:
    """Each variable's largest share in the change of any output or row of the domain."""
    sizes, width = state.sizes, state.interval.first_share
    effects = np.abs(state.model.gradients) * sizes[:, None]
    if state.model.sweeps == 1:
        # The rows are still the axes, and a variable that starts at its best value has only curvature.
        is_curved = np.abs(sweep.curvatures) > RESOLVED * sweep.curvature_errors[:, None]
        effects[sweep.which] += np.abs(sweep.curvatures) * is_curved * (sweep.radii[:, None] / width) ** 2
    if not context.oracle.is_complex:
        effects[:, 0] *= effects[:, 0] * width > RESOLVED * state.errors.value
    # The level of f may be an offset, so it counts only against a start that may be rounding.
    totals = effects[:, 0].sum() + abs(state.value) * state.scaling.variables.may_be_residue
    if state.model.sweeps > 1:
        # The step may have left the other variables no slope.
        totals += state.variation()
    shares = effects[:, 0] / (totals + TINY)
    if not is_constrained(state.outputs, context.settings):
        return shares
    is_idle = state.scaling.variables.lengths_with_effect(shares) > state.scaling.typical
    return np.maximum(shares, _constraint_shares(effects[:, 1:].T, is_idle, state, context.settings))


def _constraint_shares(effects: Matrix, is_idle: Mask, state: SolverState, settings: Settings) -> Vector:
    """`effects` has a row for each constraint function, and `is_idle` marks the variables that f neglects."""
    normals, values, sizes = state.model.gradients[:, 1:].T, state.outputs[1:], state.sizes
    lower, upper = settings.limits_of(values)
    if settings.domain is not None and not settings.domain_is_box:
        rows = settings.domain._rows(sizes.size)
        normals, values = np.vstack([normals, rows.matrix]), np.append(values, rows.matrix @ state.x)
        lower, upper = np.append(lower, rows.lower), np.append(upper, rows.upper)
        effects = np.vstack([effects, np.abs(rows.matrix) * sizes])
    # A constraint gives the idle variables a length only by its other terms, which x ≥ 0 lacks.
    rest = values - normals @ (state.x * is_idle)
    yardsticks = effects @ ~is_idle + np.minimum(np.abs(rest - lower), np.abs(rest - upper))
    has_yardstick = yardsticks > LEAST_YARDSTICK * (effects @ is_idle)
    in_constraints = effects[has_yardstick] / yardsticks[has_yardstick, None]
    if settings.domain is not None and settings.domain._is_curved:
        in_constraints = np.vstack([in_constraints, sizes / (sizes @ ~is_idle or np.inf)])
    return np.asarray(in_constraints.max(axis=0, initial=0.0))
