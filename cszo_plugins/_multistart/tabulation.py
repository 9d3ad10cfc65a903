"""What the table of trials may take from a call. A complex step's real part is not always a value."""

import math

import numpy as np

from .._common.validation import one_number
from .messages import Outcome, PendingEvaluation, Source
from .options import Options
from .real_values import BRANCH_CUT_FRACTION
from .state import SearchState

# In typical moves. A run's calls lie in clusters, of which the model needs one row each. Under noise the
# row is their mean, which curvature would bias if they lay far apart.
RUN_RADIUS = 0.03
NOISY_RUN_RADIUS = 0.004
# The real part of a step that is wider than this, in typical moves, lies well below the value.
WIDE_STEP = 0.004
# Where a step's width is not known: a narrow one's imaginary part is below this share of the noise.
SMALL_IMAGINARY_PART = 1e-3


def tabulate(
    outcome: Outcome, evaluation: PendingEvaluation | None, state: SearchState, options: Options
) -> None:
    is_local = evaluation.run is not None if evaluation else outcome.was_proposed or bool(outcome.answers)
    value, answers = outcome.value, outcome.answers
    if answers is not None:
        result = complex(math.nan if answers.error is not None else one_number(answers.values[0]))
        if evaluation is not None and evaluation.source is Source.EXPLORATION:
            _take_slope(result, outcome, evaluation, state)
        if math.isnan(value) and (answers.error is not None or not np.isnan(result)):
            # The step failed, which says nothing of the real call.
            return
        if is_local and answers.error is None and (state.is_noisy or not options.is_auto):
            if not _is_narrow(result, evaluation, state):
                return
            # What the host was given may be the run's estimate.
            value = result.real
    if not (math.isfinite(value) and np.isfinite(outcome.constraints).all()):
        value = math.nan
    is_close = is_local or (evaluation is not None and evaluation.source is Source.TEST)
    radius = (NOISY_RUN_RADIUS if state.is_noisy else RUN_RADIUS) * is_close
    outputs = np.append(value, outcome.constraints if math.isfinite(value) else [])
    # A repeat of the test is the first sign of noise.
    is_mean = (
        state.is_noisy or not is_close or (not is_local and evaluation is not None and not evaluation.ticket)
    )
    state.table.add(
        outcome.values,
        outputs,
        state.space,
        radius=radius,
        is_mean=is_mean,
        is_visited=is_local and evaluation is not None,
    )


def _is_narrow(result: complex, evaluation: PendingEvaluation | None, state: SearchState) -> bool:
    if evaluation is None or not evaluation.step.size:
        return abs(result.imag) <= SMALL_IMAGINARY_PART * state.noise.real
    moves = state.space.typical_moves()[: evaluation.step.size]
    return not state.noise.imaginary and bool((np.abs(evaluation.step) <= WIDE_STEP * moves).all())


def _take_slope(result: complex, outcome: Outcome, evaluation: PendingEvaluation, state: SearchState) -> None:
    """No check has vouched for it, but the model weighs slopes by how well they agree with the values."""
    assert outcome.answers is not None
    is_plausible = abs(result.imag) <= BRANCH_CUT_FRACTION**2 * (abs(result.real) + state.table.variation)
    if (
        outcome.answers.error is not None
        or outcome.answers.complaint
        or not (is_plausible or np.isnan(result))
    ):
        # A local run will find the cause, and warn of it if need be.
        state.slope_trials = 0
    elif result.imag and math.isfinite(outcome.value) and evaluation.was_made(outcome):
        state.table.add_slope(outcome.values, state.space.padded(evaluation.step), result.real, result.imag)
