"""Signs that the Jacobian does not tell the whole story of f near x."""

import math

import numpy as np

from ..state import SolverState
from .model import ResidualModel
from .spectrum import Spectrum

# Residuals within this many times their rounding are zero.
ROOT = 1e3
# The second-order term is a guess, and may shorten the last step by this factor before it needs confirming.
DISTRUST = 10.0
# A variable or direction has no effect below this share of the residuals, or of the strongest effect.
NO_EFFECT = 1e-6
# Multiples of a variable's starting size: one that has grown, and one that may be following an asymptote.
GROWN, FAR = 2.0, 100.0
# On an asymptote a step gains less than the first share of f, while the model's minimum stays further away
# than the second share of the variables' sizes.
LITTLE_GAIN, STILL_AWAY = 1e-5, 1e-2


def is_root(model: ResidualModel, state: SolverState) -> bool:
    """Whether the residuals vanish, so that no point is lower whatever the Jacobian's rank."""
    assert state.direction is not None
    return state.value <= max(-state.direction.slope, (ROOT * model.rounding(state)) ** 2)


def is_blind(spectrum: Spectrum, model: ResidualModel, state: SolverState) -> bool:
    """Whether a stationary point owes that to curvature which only the ordinary descent measures.

    Variables that merely cancel one another, as in a product, are no such case unless they have run away.
    """
    if is_root(model, state):
        return False
    length = model.jacobian.length
    if length(spectrum.step()) > DISTRUST * length(model.with_second_order(spectrum).step()):
        return True
    effects = np.linalg.norm(spectrum.flat * model.columns, axis=1)
    is_idle = effects <= NO_EFFECT * spectrum.values.max(initial=0.0)
    return bool(is_idle.any() or (effects.size and _is_far(state)))


def has_run_away(spectrum: Spectrum, model: ResidualModel, state: SolverState, gain: float | None) -> bool:
    """Whether long steps have led onto a plateau or an asymptote. `gain` is the last step's; None at rest."""
    assert state.direction is not None
    if is_root(model, state):
        return False
    if gain is not None:
        is_slow = (
            gain < LITTLE_GAIN * state.value and state.relative_length(state.direction.step) > STILL_AWAY
        )
        return is_slow and _is_far(state)
    is_lost = model.columns * state.sizes < NO_EFFECT * math.sqrt(state.value)
    has_grown = np.abs(state.x) > GROWN * state.scaling.typical
    return bool((is_lost & has_grown).any()) or (_is_far(state) and is_blind(spectrum, model, state))


def _is_far(state: SolverState) -> bool:
    return bool((np.abs(state.x) > FAR * state.scaling.typical).any())
