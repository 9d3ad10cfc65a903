"""What to try, in order, when a step fails and the certificate does not explain it."""

import math
from dataclasses import dataclass
from enum import IntEnum

from ..._common.saved import saved
from ..state import SolverState

# The list starts again once f has fallen by this share of its scale since it was last used.
WORTHWHILE_DECREASE = 1e-3


@saved("recovery")
class Recovery(IntEnum):
    CENTRAL_DIFFERENCES = 0
    MEASURE_NOISE = 1
    RESET_HESSIAN = 2
    STOP = 3
    """The run then checks the derivatives, and may go on with another way of taking them."""


@saved("recoveries")
@dataclass(slots=True)
class Recoveries:
    tried: int = 0
    """How far down the list the descent is."""
    value: float = math.inf
    """Of f, when it began."""
    sweeps: int = -1
    """The model's, when central differences were last called for. If it has had none since, they failed."""

    def take_next(self, state: SolverState) -> Recovery:
        has_step = state.direction is not None and -math.inf < state.direction.slope < 0
        # Under noise the first intervals are a wide guess, whose bias can hide the way down.
        is_guess = has_step and state.errors.noise and not state.interval.reach
        if (state.model.is_from_forward_differences or is_guess) and state.model.sweeps != self.sweeps:
            self.sweeps = state.model.sweeps
            return Recovery.CENTRAL_DIFFERENCES
        scale = min(abs(state.value), state.scaling.value_scale(state.value))
        if abs(self.value - state.value) > max(WORTHWHILE_DECREASE * scale, state.errors.visible):
            self.tried, self.value = 0, state.value
        self.tried += 1
        if self.tried == Recovery.MEASURE_NOISE and not has_step:
            self.tried += 1
        return Recovery(min(self.tried, Recovery.STOP))
