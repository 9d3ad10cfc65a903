from dataclasses import dataclass

import numpy as np

from .._common.arrays import Outputs
from .._common.saved import saved
from .._contract.algorithm import Claim, Context, Estimate, EvaluatedPoint, Progress
from .._derivatives import Round
from .continuation.detector import ValleyDetector
from .descent.iteration import Descent, Phase
from .descent.scale_probe import ScaleProbe
from .descent.valley_follower import ValleyFollower
from .least_squares.gauss_newton import GaussNewton, suits
from .quasi_newton.difference_interval import DifferenceInterval
from .state import SolverState
from .stochastic.averaging import Averaging
from .termination.distant_probe import DistantProbe


@saved("auto-progress")
@dataclass(slots=True)
class AutoProgress(Progress):
    """A descent and then, if noise stops it, a probe of the variables' sizes and averaging."""

    state: SolverState
    stage: Descent | Averaging
    iterations: int = 0
    claim: Claim | None = None
    scale_probe: ScaleProbe | None = None
    """Made once, when noise first stops the descent."""
    gauss_newton: GaussNewton | None = None
    """The latest such stage. Its Jacobian may still hold after it has given way."""
    detector: ValleyDetector | None = None
    follower: ValleyFollower | None = None
    """While there is one, the descent waits."""

    def next_round(self, context: Context) -> Round:
        if self.follower is not None:
            return self.follower.next_round(context)
        if self.scale_probe is not None and not self.scale_probe.is_done:
            return self.scale_probe.next_round(self.state)
        return self.stage.next_round(context)

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        probe = self.scale_probe
        if self.follower is not None and self.detector is not None:
            self.follower.receive(round, outputs, context)
            if self.follower.is_done:
                self.detector, self.follower = self.detector.after(self.follower.steps), None
        elif probe is None or probe.is_done:
            task = self.stage.task if type(self.stage) is Descent else None
            self.stage.receive(round, outputs, context)
            if self.gauss_newton and isinstance(task, DistantProbe) and task.lower is not None:
                # Off the plateau, the Jacobian is a guide again.
                self.descend(self.state.interval.afresh(), context)
            elif type(self.stage) is Descent and self.stage.iterations > self.iterations:
                self._look_for_valley(self.stage, context)
        else:
            probe.receive(outputs, self.state, context)
            if probe.is_done and probe.has_enlarged:
                self.descend(self.state.interval.afresh(), context)
        self.follow_stage(context)

    def _look_for_valley(self, descent: Descent, context: Context) -> None:
        detector = self.detector = self.detector or ValleyDetector.first(self.state.x.size)
        detector.note_iterate(self.state, context)
        if descent.phase is Phase.SWEEP and (predictor := detector.valley(self.state)):
            self.follower = ValleyFollower(descent, predictor)

    def estimate(self, context: Context) -> Estimate:
        estimate = self.stage.estimate()
        if self.gauss_newton and (jacobian := self.gauss_newton.residual_jacobian(estimate.x)) is not None:
            estimate.extras["residual_jacobian"] = jacobian
        return estimate

    def value(self) -> float:
        return self.state.value

    def resume(self, site: EvaluatedPoint | None, context: Context) -> None:
        state, stage = self.state, self.stage
        if site is not None:
            self.scale_probe, state.measured_rounding = None, 0.0
            state.move(site.x, site.outputs, state.value - float(site.outputs[0]))
            # The site's length is a share of the present sizes, not of a start that was far larger.
            largest = np.maximum(np.abs(site.x), 1.0)
            state.scaling.resize(state.scaling.typical > largest, largest)
            self.descend(DifferenceInterval.first(site.length, context.oracle), context)
        elif isinstance(stage, Averaging) and stage.claim is not None:
            stage.go_on(context)
        self.follow_stage(context)

    def continue_from(self, site: EvaluatedPoint, context: Context) -> None:
        if isinstance(self.stage, Descent):
            self.state.move(site.x, site.outputs)
            self.stage.measure_again(context)
        self.follow_stage(context)

    def descend(self, interval: DifferenceInterval, context: Context) -> None:
        """Begin a descent from the iterate, with a blank model."""
        self.detector = self.follower = None
        is_fit = suits(self.state, context) and self.scale_probe is None
        is_second = self.gauss_newton is not None and self.gauss_newton.is_second_attempt
        self.gauss_newton = (
            GaussNewton(self.state, self.iterations, is_second_attempt=is_second) if is_fit else None
        )
        self.stage = self.gauss_newton or Descent(self.state, self.iterations)
        self.stage.restart(interval, context)
        self.follow_stage(context)

    def follow_stage(self, context: Context) -> None:
        if isinstance(self.stage, GaussNewton) and self.stage.has_given_up:
            self.stage = self.stage.successor(context)
        state, stage = self.state, self.stage
        if isinstance(stage, Descent) and stage.phase is Phase.WITHIN_NOISE:
            self.scale_probe = self.scale_probe or ScaleProbe.of(state, context)
            if self.scale_probe.is_done:
                self.stage = Averaging.after(state, stage.iterations, self.scale_probe.unseen, context)
        elif isinstance(stage, Averaging) and stage.sees_way_down:
            assert state.direction is not None
            self.stage = Descent(state, stage.iterations)
            self.stage.search(state.direction, context)
        self.iterations, self.claim = self.stage.iterations, self.stage.claim
