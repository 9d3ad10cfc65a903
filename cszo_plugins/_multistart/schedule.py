"""When local runs pay, and how they share the trials with the model."""

import numpy as np

from .._derivatives.oracle import DerivativeMode
from .local_run import LocalRun
from .messages import HostLimits
from .options import Options
from .smoothness import Smoothness
from .state import SearchState
from .surrogate.table import MOST_ROWS

# The first run waits until the study has made as many trials as its first step will take: the gradient's,
# and these. The model is of no use in very many variables, so the wait has a limit.
CALLS_BESIDE_GRADIENT = 3
LONGEST_OPENING = 100
# It waits this much longer for each discrete parameter, since a run cannot change those.
TRIALS_PER_DISCRETE = 4
# Where f is not smooth, the wait is this many trials a variable. Under faint noise, or with slopes that the
# noise spares, a run gains many digits. On a rough f it may gain a few.
SHARP_WAIT = 12
ROUGH_WAIT = 30
# Under other noise, averaging pays only once the table is full and forgets.
AVERAGING_WAIT = 2 * MOST_ROWS
# With shared seeds it pays far sooner, whatever f is like: after this many trials a variable.
SEEDED_WAIT = 8
# The first seed is left after this many, since spare workers would spend a whole study on one descent.
FIRST_SEED_TRIALS = 16
# Noise is faint below this share of the objective's variation over the box.
FAINT_NOISE_SHARE = 1e-4
# A run that has gone this many gradients' calls without a step leaves every other trial to the model.
IDLE_GRADIENTS = 3
# A run under noise leaves it one in this many, and more where it must also compare discrete values.
MODEL_PERIOD = 10
MIXED_MODEL_PERIOD = 3


def has_opening(options: Options, state: SearchState) -> bool:
    """Without a box no step has a natural size, and the paper's algorithms are to run as they are."""
    space = state.space
    is_float = (space.step == 0) & (space.lower < space.upper)
    return options.is_auto and bool(
        not is_float.any() or np.isfinite(space.upper - space.lower)[is_float].any()
    )


def leaves_all_to_run(options: Options, state: SearchState) -> bool:
    """With shared seeds a run places floats far better than the model can."""
    return options.is_seeded and not state.space.step.any()


def is_first_seed_spent(options: Options, state: SearchState) -> bool:
    is_late = state.trials >= FIRST_SEED_TRIALS * (state.space.size + 1)
    return leaves_all_to_run(options, state) and is_late and not state.is_noisy


def is_noise_faint(state: SearchState) -> bool:
    return state.noise.real < FAINT_NOISE_SHARE * state.variation


def has_slopes(options: Options, state: SearchState, limits: HostLimits) -> bool:
    """Whether complex steps can be had, for all that is known."""
    return limits.can_step and options.oracle != "real" and state.mode is not DerivativeMode.REAL


def may_start_run(options: Options, state: SearchState, limits: HostLimits) -> bool:
    if state.best is None or not has_opening(options, state):
        return True
    floats, discrete = (
        state.best.space.movable(state.best.values, discrete=kind).size for kind in (False, True)
    )
    gradient = floats * (1 if has_slopes(options, state, limits) else 2)
    if limits.calls_left is not None and 0 < limits.calls_left <= gradient + CALLS_BESIDE_GRADIENT:
        return False
    match state.smoothness:
        case Smoothness.SMOOTH:
            wait = min(gradient + CALLS_BESIDE_GRADIENT + TRIALS_PER_DISCRETE * discrete, LONGEST_OPENING)
        case Smoothness.ROUGH:
            wait = ROUGH_WAIT * (floats + discrete + 1)
        case Smoothness.NOISY if is_noise_faint(state) or state.has_seen_slopes:
            wait = SHARP_WAIT * (floats + discrete + 1)
        case Smoothness.NOISY:
            wait = AVERAGING_WAIT
        case _:
            return False
    return state.trials >= (min(wait, SEEDED_WAIT * (floats + discrete + 1)) if options.is_seeded else wait)


def is_models_turn(options: Options, state: SearchState, run: LocalRun) -> bool:
    """While this run is the most urgent."""
    if options.is_auto and not state.is_noisy:
        gradient = run.state.transform.variables.size * (2 if run.mode is DerivativeMode.REAL else 1)
        if not state.table.varies and run.state.idle_calls > gradient + 2 * CALLS_BESIDE_GRADIENT:
            # It may be on a plateau, or yet find the next step of a staircase.
            return state.asks % MIXED_MODEL_PERIOD > 0
        is_idle = run.state.idle_calls > IDLE_GRADIENTS * (gradient + CALLS_BESIDE_GRADIENT)
        return is_idle and state.asks % 2 == 0
    if state.space.step.any():
        return state.asks % MIXED_MODEL_PERIOD == 0
    return has_opening(options, state) and not options.is_seeded and state.asks % MODEL_PERIOD == 0
