"""The variables in which f is nearly flat at x, and a direction among them that keeps to the constraints."""

import numpy as np

from ..._common.arrays import Mask, Vector
from ..._contract.algorithm import Context
from ..direction import ActiveSet
from ..scaling import LONG_DRIFT
from ..sqp.tangents import along_constraints
from ..state import SolverState
from .kkt_residual import kkt_residual
from .perturbation import random_direction

# A variable is flat if, by the model, moving it by its size changes f by less than this share of f's scale.
FLAT = 1e-3
# Constraint functions may leave little room beside a bound, so moves from one are this much shorter.
CONSTRAINED_SHARE = 0.02
# A variable within this share of its size from a bound is at it.
AT_BOUND = 1e-4


def flat_variables(least: float, state: SolverState, context: Context) -> tuple[Mask, Mask]:
    """Those whose effect is at most this, and those of them that f has not used under constraints."""
    model, direction, bounds = state.model, state.direction, context.settings.bounds
    assert direction is not None
    slopes = np.abs(model.gradients[:, 0]) * state.sizes
    effects = state.effects()
    if binding(state) is not None:
        residual = kkt_residual(state, model.gradients, direction, context)
        effects = np.abs(residual) * state.sizes + state.curvature_effects()
    flat = effects * (not model.is_constant) <= least
    if not (flat.any() or model.is_determined):
        # After a long drift the model may still hold the curvature of where the variable was.
        flat = state.scaling.is_far(state.x, LONG_DRIFT)
    # Two variables on their bounds may lower f together, as in a product, though neither has a slope.
    inward = _weakly_held(state, context)
    flat |= (inward != 0) & (np.count_nonzero(inward) > 1)
    may_move = np.full(flat.size, True) if bounds is None else bounds[0] < bounds[1]
    if direction.active is None:
        return flat & may_move, np.zeros(flat.size, bool)
    may_move &= ~direction.active.held_by_bounds | (inward != 0)
    # Under constraints the model keeps some curvature where f has none.
    unused = model.began_idle & (slopes <= least) & may_move
    return flat & may_move | unused, unused


def flat_direction(flat: Mask, unused: Mask, state: SolverState, context: Context) -> Vector:
    """It leads on from the start, and moves some variable by about its size."""
    sizes, inward = state.sizes, _weakly_held(state, context)
    random = random_direction(state, context) * flat
    direction = -random if (random / sizes) @ ((state.x - state.scaling.start) / sizes) < 0 else random
    # A variable without any slope is huge in the model, and would leave the others no move.
    has_slope = (state.model.gradients[:, 0] != 0) & (inward == 0) & ~unused
    direction = direction * has_slope / state.relative_length(direction * has_slope)
    shares = context.rng.uniform(0.5, 1, sizes.size)
    shares *= np.where(inward * (state.outputs.size > 1), CONSTRAINED_SHARE, 1.0)
    return direction + flat * ~has_slope * np.copysign(sizes, np.where(inward, inward, random)) * shares


def binding(state: SolverState) -> ActiveSet | None:
    """None unless constraints other than bounds bind."""
    active = None if state.direction is None else state.direction.active
    return active if active is not None and active.normals.size else None


def along_binding(move: Vector, state: SolverState) -> Vector:
    active = binding(state)
    return move if active is None else along_constraints(move, active, state.sizes)


def _weakly_held(state: SolverState, context: Context) -> Vector:
    """The way inward for each variable that is at a bound with no slope against it, and 0 for the rest."""
    if context.settings.bounds is None:
        return np.zeros(state.x.size)
    (lower, upper), near = context.settings.bounds, AT_BOUND * state.sizes
    change = max(abs(state.scaling.start_value - state.value), state.scaling.decrease)
    is_weak = np.abs(state.model.gradients[:, 0]) * state.sizes <= FLAT * min(
        change, max(abs(state.value), 1.0)
    )
    return np.where(is_weak, 1.0 * (state.x - lower <= near) - (upper - state.x <= near), 0.0)
