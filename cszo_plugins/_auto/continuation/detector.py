"""Recognising a descent that crawls along a valley."""

from dataclasses import dataclass, field

import numpy as np

from ..._common.arrays import DENSE_LIMIT, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Context
from ..direction import is_constrained
from ..error_model import CLEARLY_VISIBLE
from ..state import SolverState
from .predictor import Predictor

# Iterations before the first look, beside two a variable, in which BFGS is still learning the Hessian.
# After a continuation that did not pay, the wait doubles and grows by as many again.
PATIENCE = 10
# A continuation pays from this many steps on.
PAYING_STEPS = 3
# The iterates zigzag, so the valley's course is taken over two spans of this many.
SPAN = 5
# It is a crawl if cos(span₁, span₂) > IN_LINE, ‖span₂/sizes‖ < SHORT_SPAN and gain₂ > STEADY_GAIN·gain₁.
IN_LINE = 0.95
SHORT_SPAN = 0.3
STEADY_GAIN = 2 / 3


@saved("valley-detector")
@dataclass(slots=True)
class ValleyDetector:
    wait: int
    """Iterations to let pass before looking."""
    backoff: int = 0
    points: list[Vector] = field(default_factory=list)
    values: list[float] = field(default_factory=list)

    @classmethod
    def first(cls, n: int) -> "ValleyDetector":
        return cls(PATIENCE + 2 * n)

    def after(self, steps: int) -> "ValleyDetector":
        """For when a continuation has ended after this many steps."""
        backoff = self.backoff if steps >= PAYING_STEPS else 2 * self.backoff + PATIENCE
        return ValleyDetector(backoff, backoff)

    def note_iterate(self, state: SolverState, context: Context) -> None:
        """Iterates are kept only where holding one variable would leave an easier problem."""
        if not 1 < state.x.size <= DENSE_LIMIT or is_constrained(state.outputs, context.settings):
            return
        self.wait -= 1
        if self.wait < 0:
            self.points = [*self.points[-2 * SPAN :], state.x]
            self.values = [*self.values[-2 * SPAN :], state.value]

    def valley(self, state: SolverState) -> Predictor | None:
        """None unless the descent crawls, with neither noise nor an edge in its way."""
        if len(self.points) <= 2 * SPAN or state.stencil is not None or state.hidden.plane is not None:
            return None
        predictor = Predictor(np.array(self.points[::SPAN]), np.array(self.values[::SPAN]))
        (first, second), (earlier, gain) = predictor.chords(state.sizes), predictor.decreases
        length = np.linalg.norm(second)
        is_in_line = first @ second > IN_LINE * np.linalg.norm(first) * length
        is_steady = gain > max(STEADY_GAIN * earlier, CLEARLY_VISIBLE * state.errors.visible)
        return predictor if is_in_line and is_steady and length < SHORT_SPAN else None
