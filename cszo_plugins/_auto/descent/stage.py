"""The quasi-Newton iteration as a stage. It waits while a valley is followed or the sizes are probed."""

from dataclasses import dataclass, field, replace

from ..._common.arrays import Outputs
from ..._common.saved import saved
from ..._contract.algorithm import Claim, Context, Estimate, EvaluatedPoint
from ..._derivatives import Round
from ..continuation.detector import ValleyDetector
from ..failures.noise_measurement import NoiseMeasurement, Occasion
from ..stage import Exit, Stage, StageEnd, end_of, suits_kinks
from ..termination.distant_probe import DistantProbe
from .iteration import QuasiNewton
from .kink_watch import KinkWatch
from .scale_probe import ScaleProbe
from .valley_follower import ValleyFollower


@saved("descent")
@dataclass(slots=True)
class Descent(Stage):
    iteration: QuasiNewton = field(init=False)
    follower: ValleyFollower | None = None
    scale_probe: ScaleProbe | None = None
    kinks: KinkWatch = field(default_factory=KinkWatch)

    def __post_init__(self) -> None:
        self.iteration = QuasiNewton(self.state)

    def enter(self, reason: Exit, context: Context) -> StageEnd:
        if reason is not Exit.WAY_DOWN:
            self.handover.valleys = None
        self.iteration.begin(self.state.direction if reason is Exit.WAY_DOWN else None, context)
        return self._end(context)

    def next_round(self, context: Context) -> Round:
        if self.scale_probe is not None:
            return self.scale_probe.next_round(self.state)
        return (self.follower or self.iteration).next_round(context)

    def receive(self, round: Round, outputs: Outputs, context: Context) -> StageEnd:
        task, iterations = self.iteration.task, self.state.iterations
        if self.scale_probe is not None:
            self.scale_probe.receive(outputs, self.state, context)
            return self._review_sizes(self.scale_probe, context)
        if self.follower is not None:
            self.follower.receive(round, outputs, context)
            if self.follower.is_done:
                self.handover.valleys, self.follower = self._detector().after(self.follower.steps), None
            return self._end(context)
        was_sweeping, recoveries = self.iteration.is_sweeping, replace(self.iteration.recoveries)
        self.iteration.receive(round, outputs, context)
        if was_sweeping and self.iteration.is_searching:
            self.kinks.note_sweep(self.state, searches_by_slopes=context.oracle.is_complex)
        if self._suspects_kink(self.iteration.recoveries != recoveries, context):
            self.handover.has_suspected_kink = True
            return Exit.KINK
        if self.handover.is_fit and isinstance(task, DistantProbe) and task.lower is not None:
            # Off the plateau, the Jacobian is a guide again.
            return Exit.RESTART
        if self.state.iterations > iterations:
            self._look_for_valley(context)
        return self._end(context)

    def resume(self, site: EvaluatedPoint | None, context: Context) -> StageEnd:
        if site is not None:
            self.iteration.withdraw_claim(site, context)
        return self._end(context)

    def estimate(self) -> Estimate:
        return self.iteration.estimate()

    def _suspects_kink(self, has_failed: bool, context: Context) -> bool:
        """Only once. After that it takes a check to find one."""
        task = self.iteration.task
        has_stalled = isinstance(task, Claim) and task.needs_diagnosis and task.expected is not None
        # Kinks can pass for noise, which would then hide them.
        has_failed |= isinstance(task, NoiseMeasurement) and task.occasion is not Occasion.SLOW_PROGRESS
        is_kinked = self.kinks.suggests_kink(has_failed=has_failed, has_stalled=has_stalled)
        return is_kinked and not self.handover.kink_visits and suits_kinks(self.state, context)

    def _detector(self) -> ValleyDetector:
        self.handover.valleys = self.handover.valleys or ValleyDetector.first(self.state.x.size)
        return self.handover.valleys

    def _look_for_valley(self, context: Context) -> None:
        detector = self._detector()
        detector.note_iterate(self.state, context)
        if self.iteration.is_sweeping and (predictor := detector.valley(self.state)):
            self.follower = ValleyFollower(self.iteration, predictor)

    def _end(self, context: Context) -> StageEnd:
        """When noise first stops the iteration, it may only be hiding variables of too small a size."""
        if self.iteration.task is Exit.NOISE and self.handover.unseen is None:
            return self._review_sizes(ScaleProbe.of(self.state, context), context)
        return end_of(self.iteration.task)

    def _review_sizes(self, probe: ScaleProbe, context: Context) -> StageEnd:
        if not probe.is_done:
            self.scale_probe = probe
            return None
        self.handover.unseen = probe.unseen
        if not probe.has_enlarged:
            return Exit.NOISE
        self.state.reset_model(context)
        return Exit.RESTART
