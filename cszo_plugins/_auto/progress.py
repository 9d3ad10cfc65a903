"""A run of Auto as a sequence of stages."""

from collections.abc import Callable
from dataclasses import dataclass

from .._common.arrays import Outputs
from .._common.saved import saved
from .._contract.algorithm import Claim, Context, Estimate, EvaluatedPoint, Progress
from .._derivatives import Round
from .descent.stage import Descent
from .kinks.stage import Kinks
from .least_squares.gauss_newton import GaussNewton
from .stage import Exit, Handover, Stage, StageEnd
from .state import SolverState
from .stochastic.averaging import Averaging

NEXT_STAGE: dict[Exit, Callable[[SolverState, Handover], Stage]] = {
    Exit.RESTART: GaussNewton,
    Exit.MODEL_FAILED: Descent,
    Exit.NOISE: Averaging,
    Exit.WAY_DOWN: Descent,
    Exit.KINK: Kinks,
}
# Within this share of the variables' sizes a Jacobian still gives standard errors to 4 digits.
JACOBIAN_REACH = 1e-5


@saved("auto-progress")
@dataclass(slots=True)
class AutoProgress(Progress):
    stage: Stage
    iterations: int = 0
    claim: Claim | None = None

    @classmethod
    def entering(cls, stage: Stage, reason: Exit, context: Context) -> "AutoProgress":
        progress = cls(stage)
        progress._follow(stage.enter(reason, context), context)
        return progress

    @classmethod
    def afresh(cls, state: SolverState, context: Context) -> "AutoProgress":
        state.reset_model(context, state.interval)
        return cls.entering(NEXT_STAGE[Exit.RESTART](state, Handover()), Exit.RESTART, context)

    def next_round(self, context: Context) -> Round:
        return self.stage.next_round(context)

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        self._follow(self.stage.receive(round, outputs, context), context)

    def resume(self, site: EvaluatedPoint | None, context: Context) -> None:
        if site is not None:
            self.stage.state.restart_at(site, context)
            self.stage.handover.unseen = None
            self._follow(Exit.RESTART, context)
        elif self.claim is not None:
            self._follow(self.stage.resume(None, context), context)

    def continue_from(self, site: EvaluatedPoint, context: Context) -> None:
        if site.is_at_kink:
            self.stage.state.move(site.x, site.outputs)
        self._follow(Exit.KINK if site.is_at_kink else self.stage.resume(site, context), context)

    def estimate(self, context: Context) -> Estimate:
        estimate, swept = self.stage.estimate(), self.stage.handover.jacobian
        if swept is not None and self.stage.state.relative_length(estimate.x - swept[0]) <= JACOBIAN_REACH:
            estimate.extras["residual_jacobian"] = swept[1]
        return estimate

    def value(self) -> float:
        return self.stage.state.value

    def _follow(self, end: StageEnd, context: Context) -> None:
        while isinstance(end, Exit):
            self.stage = NEXT_STAGE[end](self.stage.state, self.stage.handover)
            end = self.stage.enter(end, context)
        self.iterations, self.claim = self.stage.state.iterations, end
