"""Bisection of a short step that failed, to find the jumps that an adaptive solver leaves in the residuals.

Each halving divides a smooth function's third difference by 8, and leaves that across a jump as it was.
"""

from dataclasses import dataclass, field

import numpy as np

from ..._common.arrays import Matrix, Outputs, Vector, euclidean
from ..._common.saved import saved
from ..._contract.algorithm import Context
from ..._derivatives.round import ResidualCalls
from ..error_model import NOISE_ALLOWANCE, ROUNDING_ALLOWANCE
from ..failures.noise_measurement import SMOOTH_STEP, may_measure_noise
from ..state import SolverState
from .model import ResidualModel
from .trial import DampedTrial

# Beyond this share of the residuals' change over the variables' sizes, a jump is no solver's error.
HIGHEST_JUMP = 1e-3
# A parabola through the step's midpoint explains the step if it leaves less than this share of the misfit.
LEFT_BY_PARABOLA = 0.5
# A third difference is a jump's if it keeps KEPT_ROUGHNESS of itself over KEPT_OVER halvings.
KEPT_ROUGHNESS = 1 / 3
KEPT_OVER = 2
# A jump that is still at an end of the interval at this halving cannot be told from a kink there.
LAST_HALVING = 10


@saved("jump-probe")
@dataclass(slots=True)
class JumpProbe:
    trial: DampedTrial
    shares: Vector
    """Of the trial's step, at the ends of the interval."""
    misfits: Matrix
    """By how much the residuals there miss their tangent at x."""
    bend: Vector | None = None
    """The last second difference."""
    roughness: list[float] = field(default_factory=list)
    """The lengths of the third differences."""
    is_repeating: bool = False
    """A jump has been found, and a call at x is to show that it was not random noise."""
    is_done: bool = False
    height: float = 0.0
    """The length of the jump in the residuals, or 0 if there is none."""

    @classmethod
    def along(
        cls, trial: DampedTrial, model: ResidualModel, state: SolverState, context: Context
    ) -> "JumpProbe | None":
        """None unless a short step missed its tangent by more than usual curvature and known errors do."""
        length = state.relative_length(trial.x - state.x)
        if trial.values is None or length > SMOOTH_STEP or not may_measure_noise(state, context):
            return None
        misfit, effect = trial.tangent_and_bend(model, state)[1], model.effect(state)
        # Where jumps are known, any that is higher than those seen so far is news.
        noise = model.noise(state) * (1.0 if context.oracle.has_jumps else NOISE_ALLOWANCE)
        least = max(effect * length**2, ROUNDING_ALLOWANCE * model.rounding(state), noise)
        if not least < euclidean(misfit) <= HIGHEST_JUMP * effect:
            return None
        return cls(trial, np.array([0.0, 1.0]), np.array([np.zeros_like(misfit), misfit]))

    def next_round(self, state: SolverState, context: Context) -> ResidualCalls:
        share = 0.0 if self.is_repeating else self.shares.mean()
        return ResidualCalls((state.x + share * (self.trial.x - state.x))[None], attempts=1)

    def receive(self, outputs: Outputs, model: ResidualModel, state: SolverState, context: Context) -> None:
        if not np.isfinite(outputs).all():
            self._end(0.0)
            return
        change = context.residuals.of_round[0].real - model.values
        rounding = ROUNDING_ALLOWANCE * model.rounding(state)
        if self.is_repeating:
            self._end(max(self.roughness) if euclidean(change) <= rounding else 0.0)
            return
        whole = self.misfits[1].copy()
        bend = self._halve(change - self.shares.mean() * (self.trial.x - state.x) @ model.jacobian.slopes)
        if not self.roughness:
            misfit = euclidean(whole)
            if euclidean(whole - 2 * bend) < LEFT_BY_PARABOLA * misfit:
                self._end(0.0)
            elif context.oracle.has_jumps:
                # This is one more, on the step or among the calls that measured the Jacobian.
                self._end(misfit)
        elif self.roughness[-1] <= max(rounding, NOISE_ALLOWANCE * model.noise(state)):
            self._end(0.0)
        elif len(self.roughness) > KEPT_OVER:
            # Beside a kink the half that is further from the tangent is always on the same side.
            is_inside = self.shares[0] > 0 and self.shares[1] < 1
            is_steady = self.roughness[-1] >= KEPT_ROUGHNESS * max(self.roughness[-KEPT_OVER - 1 :])
            self.is_repeating = bool(is_inside and is_steady)
            self.is_done = not self.is_repeating and len(self.roughness) >= LAST_HALVING

    def _end(self, height: float) -> None:
        self.is_done, self.height = True, height

    def _halve(self, middle: Vector) -> Vector:
        """Keep the half that departs further from the tangent, and return the second difference."""
        first, second = middle - self.misfits[0], self.misfits[1] - middle
        if self.bend is not None:
            self.roughness.append(euclidean(second - first - self.bend / 4))
        self.bend, end = second - first, int(first @ first > second @ second)
        self.shares[end], self.misfits[end] = self.shares.mean(), middle
        return self.bend
