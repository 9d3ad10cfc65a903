"""Predictor–corrector continuation, with Rheinboldt's (1980) local parameter.

A long step along the valley ends on its side. The variable that moved most is then held, and a descent in
the others returns to the floor. The run's own iterate moves only to points that have proved lower.
"""

import copy
import math
from dataclasses import dataclass, replace

import numpy as np

from ..._common.arrays import Outputs, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Context
from ..._derivatives import Calls, Round
from ..continuation.predictor import Predictor
from ..direction import on_bounds
from ..quasi_newton.line_search import TRUSTED_STEP
from ..termination.perturbation import PERTURBED_STEPS, Perturbations
from .iteration import QuasiNewton

# Each step is this many times the last. The parabola's error grows as the cube, so more soon fails.
STEP_GROWTH = 1.5
# The corrector has reached the floor when an iteration gains under this share of what the step does.
SETTLED_GAIN = 0.03
# It may take this many iterations, and one a variable.
MOST_CORRECTIONS = 10
# The tangent is a difference over this share of a step.
TANGENT_SHARE = 1e-3


@saved("valley-follower")
@dataclass(slots=True)
class ValleyFollower:
    descent: QuasiNewton
    """The run's own, which waits at the last point on the floor."""
    predictor: Predictor
    corrector: QuasiNewton | None = None
    """None until the predicted point has its value."""
    held: int = 0
    settled_iterations: int = 0
    steps: int = 0
    is_done: bool = False
    """Set by the first step that leads no lower."""

    def next_round(self, context: Context) -> Round:
        if self.corrector is not None:
            return self.corrector.next_round(self._holding(self.corrector.state.x, context))
        state = self.descent.state
        reach = TRUSTED_STEP * state.sizes
        point = np.clip(self.predictor.predict(STEP_GROWTH, state.sizes), state.x - reach, state.x + reach)
        return Calls(state.hidden.narrowed(state.x, context.settings).project(point)[None], attempts=1)

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        if self.corrector is not None:
            self._correct(self.corrector, round, outputs, context)
        elif np.isfinite(outputs).all():
            self._begin_corrector(round.points(0, 1)[0], outputs[0].real, context)
        else:
            self.is_done = True

    def _holding(self, x: Vector, context: Context) -> Context:
        """The problem with one variable fixed."""
        is_held = np.arange(x.size) == self.held
        settings = context.settings.within(np.where(is_held, x, -np.inf), np.where(is_held, x, np.inf))
        return replace(context, settings=settings)

    def _begin_corrector(self, x: Vector, outputs: Vector, context: Context) -> None:
        state = copy.deepcopy(self.descent.state)
        self.held = int((np.abs(x - state.x) / state.sizes).argmax())
        context = self._holding(x, context)
        state.move(x, outputs)
        state.model.pin(on_bounds(x, context.settings.bounds))
        self.corrector = QuasiNewton(state, perturbations=Perturbations(PERTURBED_STEPS))
        self.settled_iterations = 0
        self.corrector.go_on_after_jump(context)

    def _correct(self, corrector: QuasiNewton, round: Round, outputs: Outputs, context: Context) -> None:
        state, iterations = self.descent.state, corrector.state.iterations
        corrector.receive(round, outputs, self._holding(corrector.state.x, context))
        gain = state.value - corrector.state.value
        if corrector.state.iterations > iterations:
            expected = gain if gain > 0 else self.predictor.decreases[-1]
            is_settled = corrector.rate.last_decrease < SETTLED_GAIN * expected
            self.settled_iterations = self.settled_iterations + 1 if is_settled else 0
        # A step that has yet to gain gets a second iteration, since the first may have had a poor model.
        if (
            self.settled_iterations > (gain <= 0)
            or not (corrector.is_sweeping or corrector.is_searching)
            or corrector.state.iterations - state.iterations > MOST_CORRECTIONS + state.x.size
        ):
            self.corrector, self.is_done = None, not gain > state.errors.visible
            if not self.is_done:
                self._advance(corrector, gain, context)

    def _advance(self, corrector: QuasiNewton, gain: float, context: Context) -> None:
        state, found = self.descent.state, corrector.state
        self.predictor, self.steps = self.predictor.extended(found.x, found.value), self.steps + 1
        state.adopt(found, gain)
        # The model's curvature along the valley becomes that of a parabola on which this step was the last.
        tangent = (self.predictor.predict(TANGENT_SHARE, state.sizes) - state.x) / TANGENT_SHARE
        pinned = on_bounds(state.x, context.settings.bounds)
        state.model.release(self.held, tangent / math.sqrt(2 * gain), pinned)
        self.descent.go_on_after_jump(context)
