"""Signs that the Jacobian does not tell the whole story of f near x."""

import numpy as np

from ..state import SolverState
from .model import NO_EFFECT, ResidualModel
from .spectrum import Spectrum

# Residuals within this many times their rounding are zero.
ROOT = 1e3
# A predicted decrease under this many times its error is no guide.
CLEAR_DECREASE = 10.0
# A decrease of this share of f matters: with 100 data it is a move of a hundredth of a standard error.
HIDDEN_SHARE = 1e-6
# The second-order term is a guess, and may shorten the last step by this factor before it needs confirming.
DISTRUST = 10.0
# Multiples of a variable's starting size: one that has grown, and one that may be following an asymptote.
GROWN = 2.0
FAR_GROWN = 100.0
# On an asymptote the model's minimum stays further away than this share of the variables' sizes.
STILL_AWAY = 0.3


def is_root(model: ResidualModel, state: SolverState) -> bool:
    """Whether the residuals vanish, so that no point is lower whatever the Jacobian's rank."""
    assert state.direction is not None
    return state.value <= -state.direction.slope or _is_zero(model, state)


def leaves_misfit(spectrum: Spectrum, state: SolverState) -> bool:
    """Whether the Gauss–Newton step would leave residuals, so that no root is near."""
    return state.value - spectrum.decrease > HIDDEN_SHARE * state.value


def is_hidden_by_rounding(model: ResidualModel, state: SolverState) -> bool:
    """Whether the differences' error hides a decrease that would matter."""
    assert state.direction is not None
    least = max(HIDDEN_SHARE * state.value, -state.direction.slope / CLEAR_DECREASE)
    return not _is_zero(model, state) and state.model.gradient_error**2 > least


def is_blind(spectrum: Spectrum, model: ResidualModel, state: SolverState) -> bool:
    """Whether a stationary point owes that to curvature which only the ordinary descent measures.

    Variables that merely cancel one another, as in a product, are no such case unless they have run away.
    """
    if is_root(model, state):
        return False
    length, has_more_to_gain = model.jacobian.length, spectrum.decrease > state.errors.value
    if has_more_to_gain and length(spectrum.step()) > DISTRUST * length(spectrum.full.step()):
        return True
    effects = np.linalg.norm(spectrum.flat * model.columns, axis=1)
    is_idle = effects <= NO_EFFECT * spectrum.values.max(initial=0.0)
    return bool(is_idle.any() or (effects.size and _is_far(state)))


def has_run_away(spectrum: Spectrum, model: ResidualModel, state: SolverState, is_moving: bool) -> bool:
    """Whether long steps have led onto a plateau or an asymptote."""
    assert state.direction is not None
    if is_root(model, state):
        return False
    if is_moving:
        return _is_far(state) and state.relative_length(state.direction.step) > STILL_AWAY
    has_grown = state.scaling.variables.growth(state.x, 0.0) > GROWN
    return bool((model.is_idle(state) & has_grown).any()) or (
        _is_far(state) and is_blind(spectrum, model, state)
    )


def _is_zero(model: ResidualModel, state: SolverState) -> bool:
    return state.value <= (ROOT * model.rounding(state)) ** 2


def _is_far(state: SolverState) -> bool:
    return bool((state.scaling.variables.growth(state.x, 0.0) > FAR_GROWN).any())
