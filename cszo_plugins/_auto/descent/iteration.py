"""The quasi-Newton iteration: measure the gradient, update the model, search along its step."""

import math
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from ..._common.arrays import EPS, Outputs, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Claim, Context, Estimate
from ..._contract.status import Status
from ..._derivatives import Calls, Round
from ..direction import SearchDirection, is_constrained
from ..failures.edge_search import EdgeSearch
from ..failures.noise_measurement import (
    JUMP_SEGMENT,
    JumpWatch,
    NoiseMeasurement,
    Occasion,
    may_hide_rounding,
)
from ..failures.recovery import Recoveries, Recovery
from ..quasi_newton.difference_interval import SHORT_STEP, DifferenceInterval
from ..quasi_newton.line_search import MOST_CONTRADICTIONS, Outcome
from ..quasi_newton.sweep import Sweep
from ..state import Iterate, SolverState
from ..sweeping import absorb, begin_sweep, suits_forward_differences, sweep_round, update_model
from ..termination.certificate import WITHIN_ERROR, Certificate, certify, is_unbounded
from ..termination.conclusion import conclude, stall
from ..termination.convergence_rate import ConvergenceRate
from ..termination.distant_probe import DistantProbe
from ..termination.inflection_probe import InflectionProbe
from ..termination.perturbation import Perturbations
from ..termination.plateau_probe import PlateauProbe
from ..termination.restoration import restored
from .first_sizes import resize_after_sweep
from .noise_floor import NoiseFloor
from .poor_searches import PoorSearches
from .trials import Trials

# Short steps, beyond one a variable, that may fail to lessen the predicted decrease before that does too.
# Real differences smooth over a kink or unknown noise, and would creep along it.
MOST_CREEPING_STEPS = 12
# A step's squared length, in multiples of the gradient's squared error, below which the change in
# gradient over it is too uncertain to learn from.
INFORMATIVE = 10.0
# The next step is expected to be at least this share of the last.
NEXT_STEP_SHARE = 0.3

FarProbe = DistantProbe | PlateauProbe | InflectionProbe
Task = Sweep | Trials | Calls | NoiseMeasurement | EdgeSearch | FarProbe


@saved("descent-phase")
class Phase(IntEnum):
    SWEEP = 0
    BOUND_SWEEP = 1
    """Along the variables that sweeps skipped while they were pressed against their bounds."""
    LINE_SEARCH = 2
    PERTURBATION = 3
    NOISE_MEASUREMENT = 4
    EDGE_SEARCH = 5
    DISTANT_PROBE = 6
    PLATEAU_PROBE = 7
    STOPPED = 8
    WITHIN_NOISE = 9
    """No single sweep can tell the way down any more."""


@saved("descent")
@dataclass(slots=True)
class Descent:
    state: SolverState
    iterations: int = 0
    phase: Phase = Phase.SWEEP
    task: Task | None = None
    """What the phase is measuring."""
    certificate: Certificate | None = None
    claim: Claim | None = None
    last_step: Vector | None = None
    called: Iterate | None = None
    """The latest iterate whose outputs are those of a real call."""
    rate: ConvergenceRate = field(default_factory=ConvergenceRate)
    recoveries: Recoveries = field(default_factory=Recoveries)
    noise_floor: NoiseFloor = field(default_factory=NoiseFloor)
    poor_searches: PoorSearches = field(default_factory=PoorSearches)
    perturbations: Perturbations = field(default_factory=Perturbations)
    jumps: JumpWatch = field(default_factory=JumpWatch)
    has_looked_ahead: bool = False

    def next_round(self, context: Context) -> Round:
        task = self.task
        assert task is not None
        if isinstance(task, Sweep):
            return sweep_round(self.state, task, context)
        return task if isinstance(task, Round) else task.next_round(self.state, context)

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        state, task = self.state, self.task
        if isinstance(task, Sweep):
            absorb(state, task, round, outputs, context)
            if task.has_failed:
                self._fail(context)
            elif not task.todo.size:
                self._finish_sweep(task, context)
        elif isinstance(task, Trials):
            task.receive(round, outputs, state, context)
            self._review_search(task, context)
        elif isinstance(task, NoiseMeasurement):
            task.receive(outputs, state, context)
            self._review_noise(task, context)
        elif isinstance(task, EdgeSearch):
            task.receive(outputs)
            if task.is_done:
                state.hidden.plane = task.plane()
                self._steer(state.update_direction(context), context)
        elif isinstance(task, FarProbe):
            task.receive(outputs, state, context)
            self._review_probe(task, context)
        else:
            if np.isfinite(outputs).all():
                # A model that learnt from the move would step straight back, even onto a saddle.
                self._move(round.points(0, 1)[0], outputs[0].real, 0.0, context)
            self.rate = self.rate.restarted()
            self._sweep(context)

    def estimate(self) -> Estimate:
        state, task, certificate = self.state, self.task, self.certificate
        here = task.best if isinstance(task, Trials) and task.best is not None else state.iterate
        fields = state.result_fields(state.model.gradients) if state.model.sweeps else {}
        if certificate is not None:
            fields |= {"optimality": certificate.optimality, "fun_gap": certificate.fun_gap}
        return Estimate(here.x, here.outputs, extras=fields)

    def restart(self, interval: DifferenceInterval, context: Context) -> None:
        """Go on from the iterate with a blank model."""
        self.state.reset_model(interval, context)
        self._forget_steps()
        self._sweep(context)

    def measure_again(self, context: Context) -> None:
        """Go on with the model. If a stop was proposed, its gradient was larger than predicted."""
        self.rate.may_extrapolate &= self.claim is None
        self.claim = None
        self._sweep(context, forward=self.state.model.is_from_forward_differences)

    def go_on_after_jump(self, context: Context) -> None:
        """The iterate has been moved, with a model to match, to where the last steps say nothing."""
        self.iterations, self.state.direction = self.iterations + 1, None
        self.state.update_errors(context)
        self._forget_steps()
        self._sweep(context)

    def search(self, direction: SearchDirection, context: Context) -> None:
        if -math.inf < direction.slope < 0:
            seeks_jumps = self.jumps.is_active(self.state, context)
            self.phase = Phase.LINE_SEARCH
            self.task = Trials.along(direction, self.state, context, seeks_jumps=seeks_jumps)
        else:
            self._sweep(context)

    def _forget_steps(self) -> None:
        self.last_step, self.poor_searches.rough, self.rate = None, 0, self.rate.restarted()

    def _sweep(self, context: Context, step: float = 0.0, *, forward: bool = False) -> None:
        sweep = begin_sweep(self.state, context, step, forward=forward)
        self.phase, self.task = Phase.SWEEP, sweep
        if not sweep.which.size:
            self._finish_sweep(sweep, context)

    def _finish_sweep(self, sweep: Sweep, context: Context) -> None:
        state, earlier = self.state, self.state.direction
        if self.phase is Phase.BOUND_SWEEP:
            state.model.take_gradients(sweep)
            state.model.note_bounds(state.x, sweep.which, context.settings.bounds)
            self._steer(state.update_direction(context), context)
            return
        self._learn(sweep, context)
        if resize_after_sweep(state, sweep, context):
            # A perturbation at the old sizes has not moved those variables.
            self.perturbations.steps = 0
            self.restart(state.interval.afresh(), context)
            return
        direction = state.update_direction(context)
        if not -math.inf < direction.slope <= 0:
            self._fail(context)
        elif earlier is not None and earlier.is_elastic and not direction.is_elastic:
            # The model has the curvature of the violations at their high penalty, which no longer applies.
            state.trust.note_return(context.settings.violation(state.outputs))
            self.restart(state.interval.afresh(), context)
        elif state.is_noisy(context):
            self._steer_through_noise(direction, context)
        elif not state.scaling.travel.any() and (probe := PlateauProbe.around(state, context)) is not None:
            self.phase, self.task = Phase.PLATEAU_PROBE, probe
        else:
            is_short = state.interval.relative_step <= SHORT_STEP
            self.rate.note_direction(-direction.slope / 2, state.errors.possible, is_short)
            self._steer(direction, context)

    def _learn(self, sweep: Sweep, context: Context) -> None:
        state, step, decrease = self.state, self.last_step, self.rate.last_decrease
        error = max(sweep.variance, state.model.gradient_error**2 * (not state.is_noisy(context)))
        is_informative = state.direction is None or -state.direction.slope >= INFORMATIVE * error
        before, self.last_step = state.model.gradients[:, 0].copy(), None
        update_model(state, sweep, step if is_informative else None, context, decrease=decrease)
        if step is not None and self.jumps.is_active(state, context) and not context.oracle.is_complex:
            self.jumps.note_step(step, before, -decrease, state)

    def _steer(self, direction: SearchDirection, context: Context) -> None:
        """Search along a new direction, unless its certificate calls for something else first."""
        state = self.state
        certificate = self.certificate = certify(state, self.rate, context)
        if direction.meets_plane and state.relative_length(direction.step) <= SHORT_STEP:
            if not self._search_edge(direction, context):
                self._claim(stall(state))
        elif certificate.doubts_model and state.model.is_from_forward_differences:
            self._sweep(context)
        elif certificate.doubts_model:
            self.restart(state.interval.afresh(), context)
        elif certificate.status is Status.RUNNING:
            self._step(direction, certificate, context)
        elif state.model.is_stale.any():
            forward, stale = state.model.is_from_forward_differences, state.model.is_stale.nonzero()[0]
            self.phase, self.task = (
                Phase.BOUND_SWEEP,
                begin_sweep(state, context, forward=forward, which=stale),
            )
        elif not self._perturb(certificate, context):
            # Only the search shows that the model's curvature along its last step was right.
            is_null = not direction.slope or (
                direction.active is not None and certificate.relative_step <= EPS
            )
            if certificate.status is Status.CONVERGED and not is_null:
                self.search(direction, context)
            else:
                self._finish(context)

    def _step(self, direction: SearchDirection, certificate: Certificate, context: Context) -> None:
        state = self.state
        if (
            self.rate.since_short_record > MOST_CREEPING_STEPS + state.x.size
            and not context.oracle.is_complex
        ):
            self.rate = self.rate.restarted()
            self._fail(context)
        elif may_hide_rounding(state, self.rate, context):
            self._measure_noise(NoiseMeasurement.along_step(Occasion.SLOW_PROGRESS, state, context))
        elif (chosen := self.perturbations.of_step(direction, certificate, state, context)).slope < 0:
            state.direction = chosen
            self.search(chosen, context)
        else:
            self._fail(context)

    def _steer_through_noise(self, direction: SearchDirection, context: Context) -> None:
        state, self.certificate = self.state, None
        if state.stencil is None and NoiseFloor.needs_stencils(direction, state, context):
            state.use_stencils(context)
            if not self.iterations:
                self._sweep(context, NEXT_STEP_SHARE * direction.length)
                return
        elif state.stencil is not None:
            self.noise_floor.note(state.x, -direction.slope / 2)
            state.stencil.understates_errors |= self.noise_floor.is_wandering(direction, state)
            error = state.model.gradient_error**2 + state.errors.constraint_noise
            if state.stencil.understates_errors or -direction.slope <= WITHIN_ERROR * error:
                self.phase = Phase.WITHIN_NOISE
                return
        self.search(direction, context)

    def _perturb(self, certificate: Certificate, context: Context) -> bool:
        """Move off a stationary point if it may be a saddle, and return whether that is being done."""
        point = self.perturbations.of_stationary_point(certificate, self.state, context)
        if point is not None:
            self.certificate = None
            self.phase, self.task = Phase.PERTURBATION, Calls(point[None], attempts=1)
        return point is not None

    def _review_search(self, trials: Trials, context: Context) -> None:
        state, search = self.state, trials.search
        failed = trials.failed_at if trials.best is None else None
        if trials.disputed is not None:
            self._report_noise(Iterate(trials.disputed.x, trials.disputed.outputs))
        elif failed is not None and state.hidden.learn_signs(state.x, failed, context.settings):
            state.update_sizes()
            self.certificate = None
            self.search(state.update_direction(context), context)
        elif (
            trials.best is None
            and self.certificate is not None
            and self.certificate.holds_in_place(trials.direction.length, not context.oracle.is_complex)
        ):
            self._finish(context)
        elif trials.is_done and search.jump:
            if trials.best is not None:
                self._move(trials.best.x, trials.best.outputs, -search.best.value, context)
            self._measure_noise(self.jumps.measure_around(search.jump, state, context))
        elif trials.is_done:
            self.poor_searches.note(trials, state, context)
            if self.poor_searches.suggest_edge and self._search_edge(trials.direction, context):
                return
            if trials.best is None or search.outcome is Outcome.FAILED or self.poor_searches.suggest_failure:
                self._fail(context, is_contradicted=search.contradictions >= MOST_CONTRADICTIONS)
            else:
                self._accept(trials, context)

    def _accept(self, trials: Trials, context: Context) -> None:
        state, direction, trial, t = self.state, trials.direction, trials.best, trials.search.best.t
        assert trial is not None
        if direction.bend is not None:
            direction, trial.slopes = replace(direction, step=(trial.x - state.x) / t, bend=None), None
        if direction.active is not None:
            state.trust.note_search(direction, t, state.sizes, state.scaling.decrease)
        self._move(trial.x, trial.outputs, -trials.search.best.value, context, t * direction.length)
        self.last_step = t * direction.step
        self.rate.note_step(self.last_step, t * direction.length, -trials.search.best.value)
        lead = state.model.follow(state.x, direction, t, context.settings.bounds)
        certificate = self.certificate
        if is_unbounded(state, context):
            self._claim(Claim(Status.UNBOUNDED))
        elif certificate is not None and certificate.holds_after(
            t, direction.length, -trials.search.best.value
        ):
            self._refine(trials, context)
            self._finish(context)
        else:
            forward = not self.rate.needs_curvatures and suits_forward_differences(state, t, context)
            self._sweep(context, NEXT_STEP_SHARE * direction.length, forward=forward)
            if (
                lead is not None
                and trial.slopes is not None
                and self.phase is Phase.SWEEP
                and isinstance(self.task, Sweep)
            ):
                self.task.supply(lead[0], trial.slopes / lead[1], trial.slope_error / lead[1])

    def _refine(self, trials: Trials, context: Context) -> None:
        """The slopes at both ends of the last step place the minimum on its line, at no cost."""
        origin, best, direction = trials.search.origin, trials.search.best, trials.direction
        if context.oracle.is_complex and direction.active is None and abs(best.slope) < -origin.slope / 2:
            further = min(best.t * best.slope / (origin.slope - best.slope), direction.limit - best.t)
            self.state.move(
                context.settings.project(self.state.x + further * direction.step), self.state.outputs
            )

    def _move(
        self, x: Vector, outputs: Vector, decrease: float, context: Context, length: float | None = None
    ) -> None:
        state = self.state
        move = x - state.x
        length = state.model.hessian.norm(move) if length is None else length
        state.interval.note_step(length, state.relative_length(move))
        state.move(x, outputs, decrease)
        state.update_errors(context)
        self.called = None if context.oracle.is_complex or state.stencil is not None else state.iterate
        self.iterations += 1

    def _report_noise(self, point: Iterate) -> None:
        """Two calls at this point differed. The run's own check measures the noise."""
        self.state.move(*point)
        self._claim(Claim(Status.STALLED, needs_diagnosis=True))

    def _measure_noise(self, measurement: NoiseMeasurement | None) -> bool:
        if measurement is not None:
            self.phase, self.task = Phase.NOISE_MEASUREMENT, measurement
        return measurement is not None

    def _review_noise(self, measurement: NoiseMeasurement, context: Context) -> None:
        state, occasion = self.state, measurement.occasion
        if measurement.disputed is not None:
            self._report_noise(measurement.disputed)
        elif measurement.is_news:
            if measurement.jump:
                # The model has come from the smooth pieces, and is still the best guide.
                state.interval = DifferenceInterval.first(JUMP_SEGMENT, context.oracle)
                state.interval.note_step(state.errors.noise**0.5, math.inf)
                self._forget_steps()
            self._sweep(context)
        elif measurement.is_done and occasion is Occasion.SLOW_PROGRESS and state.direction is not None:
            self.search(state.direction, context)
        elif measurement.is_done:
            is_minimum = self.certificate is not None and self.certificate.status is Status.CONVERGED
            (self._finish if occasion is Occasion.STOP and is_minimum else self._fail)(context)

    def _review_probe(self, probe: FarProbe, context: Context) -> None:
        state = self.state
        if probe.lower is not None:
            state.move(*probe.lower, state.value - float(probe.lower[1][0]))
            self.restart(state.interval.afresh(), context)
        elif probe.is_done and isinstance(probe, DistantProbe):
            # Under constraints a flat f is no fault, since the task may be only to meet them.
            self._stop(None if is_constrained(state.outputs, context.settings) else probe, context)
        elif isinstance(probe, InflectionProbe):
            self._finish(context)
        elif probe.is_done:
            self._steer(state.update_direction(context), context)

    def _search_edge(self, direction: SearchDirection, context: Context) -> bool:
        """Measure the edge of the region where calls succeed, and return whether that is being done."""
        if (search := EdgeSearch.toward(direction.step, self.state, context)) is not None:
            self.phase, self.task, self.poor_searches = Phase.EDGE_SEARCH, search, PoorSearches()
        return search is not None

    def _fail(self, context: Context, *, is_contradicted: bool = False) -> None:
        """A sweep or a search led nowhere."""
        state, direction = self.state, self.state.direction
        has_direction = direction is not None and -math.inf < direction.slope <= 0
        self.task = None
        if has_direction and state.is_noisy(context):
            if state.stencil is None:
                state.use_stencils(context)
                self._sweep(context)
            else:
                self.phase = Phase.WITHIN_NOISE
            return
        if direction is not None and has_direction and not direction.meets_plane:
            certificate = self.certificate = certify(state, self.rate, context, has_failed=True)
            if certificate.status is not Status.RUNNING:
                if not self._perturb(certificate, context):
                    self._finish(context)
                return
        match Recovery.STOP if is_contradicted else self.recoveries.take_next(state):
            case Recovery.CENTRAL_DIFFERENCES:
                if direction is not None and not state.interval.reach:
                    state.interval.note_step(direction.length, state.relative_length(direction.step))
                self._sweep(context)
            case Recovery.MEASURE_NOISE:
                self._measure_noise(NoiseMeasurement.along_step(Occasion.FAILED_STEP, state, context))
            case Recovery.RESET_HESSIAN:
                # If the model was blank already, its differences may have been too wide.
                is_learnt = state.scaling.travel.any() and state.model.sweeps > 1
                self.restart(state.interval.afresh() if is_learnt else state.interval.narrowed(), context)
            case Recovery.STOP:
                if not self._measure_noise(self.jumps.measure_before_stop(state, context, is_minimum=False)):
                    self._claim(stall(state))

    def _finish(self, context: Context) -> None:
        """A test has fired. Before a minimum is claimed, flat variables are tried further out."""
        state, certificate = self.state, self.certificate
        assert certificate is not None
        if certificate.status is not Status.CONVERGED:
            self._stop(None, context)
            return
        if self._measure_noise(self.jumps.measure_before_stop(state, context, is_minimum=True)):
            return
        may_look_ahead = not (certificate.is_superlinear or self.has_looked_ahead)
        if may_look_ahead and (ahead := InflectionProbe.ahead(state, context)) is not None:
            self.phase, self.task, self.has_looked_ahead = Phase.DISTANT_PROBE, ahead, True
            return
        state.iterate = restored(state.iterate, state.model.gradients, state.direction, state.sizes, context)
        if (probe := DistantProbe.around(state, context)) is not None:
            self.phase, self.task = Phase.DISTANT_PROBE, probe
        else:
            self._stop(None, context)

    def _stop(self, probe: DistantProbe | None, context: Context) -> None:
        assert self.certificate is not None
        claim = conclude(self.certificate, probe, self.state, context)
        claim.outputs = self.state.outputs if self.state.iterate is self.called else None
        self._claim(claim)

    def _claim(self, claim: Claim) -> None:
        self.phase, self.task, self.claim = Phase.STOPPED, None, claim
