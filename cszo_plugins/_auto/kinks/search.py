"""A search along a step, by values alone. A trial costs one call and a cut n, so a few trials pay."""

import math
from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Vector
from ..._common.saved import saved
from ..._contract.algorithm import Context
from ..._derivatives import Calls
from ..quasi_newton.line_search import MOST_TRIALS, SUFFICIENT_DECREASE
from ..state import Iterate, SolverState

# A trial that gains this share of what the cuts predict is followed by one LENGTHENING times as far.
AS_PREDICTED = 0.7
LENGTHENING = 2.5
# One that gains nothing is followed by one SHORTENING times as far, up to SHORTER_TRIALS times.
SHORTENING = 0.3
SHORTER_TRIALS = 1


@saved("bundle-search")
@dataclass(slots=True)
class Search:
    """It lowers the merit: f, plus each violation times its penalty."""

    move: Vector
    predicted: float
    """The merit's change over the whole move."""
    penalties: Vector
    t: float
    last: Vector
    """The latest point with a finite value."""
    may_shorten: bool
    best: Iterate | None = None
    best_t: float = 0.0
    gain: float = 0.0
    trials: int = 0
    misses: int = 0
    is_done: bool = False

    def next_round(self, state: SolverState, context: Context) -> Calls:
        return Calls(self._point(self.t, state, context)[None], attempts=1)

    def receive(self, call: Iterate, state: SolverState, context: Context) -> None:
        (x, values), violations = call, context.settings.violations
        gain = state.value - values[0] + self.penalties @ (violations(state.outputs) - violations(values))
        self.trials += 1
        if math.isfinite(gain):
            self.last = x
        if max(self.gain, -SUFFICIENT_DECREASE * self.t * self.predicted) < gain < math.inf:
            self.best, self.best_t, self.gain = call, self.t, float(gain)
            self.is_done = self.misses > 0 or gain < -AS_PREDICTED * self.t * self.predicted
            self.t *= LENGTHENING
            self.is_done |= np.array_equal(self._point(self.t, state, context), x)
        else:
            self.misses += math.isfinite(gain)
            self.is_done = self.best is not None or self.misses > SHORTER_TRIALS * self.may_shorten
            self.t *= SHORTENING
        self.is_done = bool(self.is_done or self.trials >= MOST_TRIALS)

    def _point(self, t: float, state: SolverState, context: Context) -> Vector:
        return context.settings.project(state.x + t * self.move)
