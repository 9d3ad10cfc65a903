"""The quasi-Newton iteration: measure the gradient, update the model, search along its step."""

import math
from dataclasses import dataclass, field, replace
from typing import TypeGuard

from ..._common.arrays import EPS, Outputs, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Claim, Context, Estimate, EvaluatedPoint
from ..._contract.status import Status
from ..._derivatives import Round
from ..direction import SearchDirection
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
from ..quasi_newton.line_search import MOST_CONTRADICTIONS, SearchOutcome
from ..quasi_newton.sweep import Sweep
from ..stage import Exit, StageEnd, reported
from ..state import Iterate, SolverState
from ..sweeping import absorb, begin_sweep, suits_forward_differences, sweep_round, update_model
from ..termination.certificate import WITHIN_ERROR, Certificate, certify, is_unbounded
from ..termination.conclusion import stall, unbounded, unexplained_stall
from ..termination.convergence_rate import ConvergenceRate
from ..termination.ending import Ending, FarProbe
from ..termination.perturbation import Perturbation, Perturbations
from ..termination.plateau_probe import PlateauProbe
from .first_sizes import resize_after_sweep
from .noise_floor import NoiseFloor
from .poor_searches import PoorSearches
from .trials import LineTrial, Trials

# Short steps, beyond one a variable, that may fail to lessen the predicted decrease before that does too.
# Finite differences smooth over a kink or unknown noise, and would creep along it.
MOST_CREEPING_STEPS = 12
# A step's squared length, in multiples of the gradient's squared error, below which the change in
# gradient over it is too uncertain to learn from.
INFORMATIVE = 10.0
# The next step is expected to be at least this share of the last.
NEXT_STEP_SHARE = 0.3

Task = Sweep | Trials | Perturbation | NoiseMeasurement | EdgeSearch | FarProbe | Claim | Exit


@saved("quasi-newton")
@dataclass(slots=True)
class QuasiNewton:
    """Each step returns the next task. docs/architecture.md draws them."""

    state: SolverState
    task: Task | None = None
    """What is being measured, or how the iteration has ended."""
    certificate: Certificate | None = None
    last_step: Vector | None = None
    rate: ConvergenceRate = field(default_factory=ConvergenceRate)
    recoveries: Recoveries = field(default_factory=Recoveries)
    noise_floor: NoiseFloor = field(default_factory=NoiseFloor)
    poor_searches: PoorSearches = field(default_factory=PoorSearches)
    perturbations: Perturbations = field(default_factory=Perturbations)
    jumps: JumpWatch = field(default_factory=JumpWatch)
    ending: Ending = field(default_factory=Ending)

    @property
    def is_sweeping(self) -> bool:
        return _is_whole_sweep(self.task)

    @property
    def is_searching(self) -> bool:
        return isinstance(self.task, Trials)

    def begin(self, direction: SearchDirection | None, context: Context) -> None:
        """With a search if the way down is known, and otherwise with a sweep."""
        self.task = self._sweep(context) if direction is None else self._search(direction, context)

    def withdraw_claim(self, site: EvaluatedPoint, context: Context) -> None:
        """Go on with the model, though the gradient is larger than it predicted."""
        self.state.move(site.x, site.outputs)
        self.rate.may_extrapolate = False
        self.task = self._sweep(context, forward=self.state.model.is_from_forward_differences)

    def go_on_after_jump(self, context: Context) -> None:
        """The iterate has been moved, with a model to match, to where the last steps say nothing."""
        self.state.count_iteration()
        self.state.set_direction(None)
        self.state.update_errors(context)
        self.task = self._sweep_afresh(context)

    def estimate(self) -> Estimate:
        task = self.task
        here = task.best if isinstance(task, Trials) and task.best is not None else self.state.iterate
        return Estimate(here.x, here.outputs, extras=reported(self.state, self.certificate))

    def next_round(self, context: Context) -> Round:
        task = self.task
        if isinstance(task, Sweep):
            return sweep_round(self.state, task, context)
        assert not isinstance(task, StageEnd)
        return task.next_round(self.state, context)

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        state, task = self.state, self.task
        if isinstance(task, Sweep):
            absorb(state, task, round, outputs, context)
            self.task = self._review_sweep(task, context)
        elif isinstance(task, Trials):
            task.receive(round, outputs, state, context)
            self.task = self._review_search(task, context)
        elif isinstance(task, Perturbation):
            if task.receive(outputs, state, context):
                self.ending.note_iterate(state, is_called=not context.oracle.is_complex)
            self.rate = self.rate.restarted()
            self.task = self._sweep(context)
        elif isinstance(task, NoiseMeasurement):
            task.receive(outputs, state, context)
            self.task = self._review_noise(task, context)
        elif isinstance(task, EdgeSearch):
            task.receive(outputs)
            self.task = self._review_edge(task, context)
        else:
            assert isinstance(task, FarProbe)
            task.receive(outputs, state, context)
            self.task = self._review_probe(task, context)

    # An ordinary iteration, in the order of its steps.

    def _sweep(self, context: Context, step: float = 0.0, *, forward: bool = False) -> Task:
        return self._review_sweep(begin_sweep(self.state, context, step, forward=forward), context)

    def _review_sweep(self, sweep: Sweep, context: Context) -> Task:
        state, earlier = self.state, self.state.direction
        if sweep.has_failed:
            return self._recover(context)
        if sweep.todo.size:
            return sweep
        if sweep.is_of_stale_rows:
            state.model.take_gradients(sweep)
            state.model.note_bounds(state.x, sweep.which, context.settings.bounds)
            return self._steer(state.update_direction(context), context)
        self._learn(sweep, context)
        if resize_after_sweep(state, sweep, context):
            # A perturbation at the old sizes has not moved those variables.
            self.perturbations.steps = 0
            return self._restart(context)
        direction = state.update_direction(context)
        if not -math.inf < direction.slope <= 0:
            return self._recover(context)
        if earlier is not None and earlier.is_elastic and not direction.is_elastic:
            # The model has the curvature of the violations at their high penalty, which no longer applies.
            state.trust.note_return(context.settings.violation(state.outputs))
            return self._restart(context)
        if state.is_noisy(context):
            return self._steer_through_noise(direction, context)
        if (probe := PlateauProbe.around(state, context)) is not None:
            return probe
        is_short = state.interval.relative_step <= SHORT_STEP
        self.rate.note_direction(-direction.slope / 2, state.errors.possible, is_short)
        return self._steer(direction, context)

    def _learn(self, sweep: Sweep, context: Context) -> None:
        state, step, decrease = self.state, self.last_step, self.rate.last_decrease
        error = max(sweep.variance, state.model.gradient_error**2 * (not state.is_noisy(context)))
        is_informative = state.direction is None or -state.direction.slope >= INFORMATIVE * error
        before, self.last_step = state.model.gradients[:, 0].copy(), None
        update_model(state, sweep, step if is_informative else None, context, decrease=decrease)
        if step is not None and self.jumps.is_active(state, context) and not context.oracle.is_complex:
            self.jumps.note_step(step, before, -decrease, state)

    def _steer(self, direction: SearchDirection, context: Context) -> Task:
        """Search along a new direction, unless its certificate calls for something else first."""
        state, is_forward = self.state, self.state.model.is_from_forward_differences
        certificate = self.certificate = certify(state, self.rate, context)
        if direction.meets_plane and state.relative_length(direction.step) <= SHORT_STEP:
            return self._search_edge(direction, context) or stall(state)
        if certificate.doubts_model:
            return self._sweep(context) if is_forward else self._restart(context)
        if certificate.status is Status.RUNNING:
            return self._step(direction, certificate, context)
        if state.model.is_stale.any():
            return begin_sweep(state, context, forward=is_forward, stale_only=True)
        if (perturbation := self._perturb(certificate, context)) is not None:
            return perturbation
        # Only the search shows that the model's curvature along its last step was right.
        is_null = not direction.slope or (direction.active is not None and certificate.relative_step <= EPS)
        if certificate.status is Status.CONVERGED and not is_null:
            return self._search(direction, context)
        return self._finish(context)

    def _step(self, direction: SearchDirection, certificate: Certificate, context: Context) -> Task:
        state = self.state
        is_creeping = self.rate.since_short_record > MOST_CREEPING_STEPS + state.x.size
        if is_creeping and not context.oracle.is_complex:
            self.rate = self.rate.restarted()
            return self._recover(context)
        if may_hide_rounding(state, self.rate, context):
            return NoiseMeasurement.along_step(Occasion.SLOW_PROGRESS, state, context)
        chosen = self.perturbations.of_step(direction, certificate, state, context)
        if not chosen.slope < 0:
            return self._recover(context)
        state.set_direction(chosen)
        return self._search(chosen, context)

    def _search(self, direction: SearchDirection, context: Context) -> Task:
        if not -math.inf < direction.slope < 0:
            return self._sweep(context)
        seeks_jumps = self.jumps.is_active(self.state, context)
        return Trials.along(direction, self.state, context, seeks_jumps=seeks_jumps)

    def _review_search(self, trials: Trials, context: Context) -> Task:
        state, search, best = self.state, trials.search, trials.best
        failed = trials.failed_at if best is None else None
        if trials.disputed is not None:
            return self._report_noise(Iterate(trials.disputed.x, trials.disputed.outputs))
        if failed is not None and state.hidden.learn_signs(state.x, failed, context.settings):
            state.update_sizes()
            self.certificate = None
            return self._search(state.update_direction(context), context)
        if (
            best is None
            and self.certificate is not None
            and self.certificate.holds_in_place(trials.direction.length, not context.oracle.is_complex)
        ):
            return self._finish(context)
        if not trials.is_done:
            return trials
        if search.jump:
            if best is not None:
                self._move(best, -search.best.value, context)
            return self.jumps.measure_around(search.jump, state, context)
        self.poor_searches.note(trials, state, context)
        if self.poor_searches.suggest_edge and (edge_search := self._search_edge(trials.direction, context)):
            return edge_search
        if best is None or search.outcome is SearchOutcome.FAILED or self.poor_searches.suggest_failure:
            return self._recover(context, is_contradicted=search.contradictions >= MOST_CONTRADICTIONS)
        return self._accept(best, trials, context)

    def _accept(self, trial: LineTrial, trials: Trials, context: Context) -> Task:
        state, direction = self.state, trials.direction
        t, decrease = trials.search.best.t, -trials.search.best.value
        if direction.bend is not None:
            direction, trial.slopes = replace(direction, step=(trial.x - state.x) / t, bend=None), None
        if direction.active is not None:
            state.trust.note_search(direction, t, state.sizes, state.scaling.decrease)
        self._move(trial, decrease, context, t * direction.length)
        self.last_step = t * direction.step
        self.rate.note_step(self.last_step, t * direction.length, decrease)
        lead = state.model.follow(state.x, direction, t, context.settings.bounds)
        if is_unbounded(state, context):
            return unbounded()
        if self.certificate is not None and self.certificate.holds_after(t, direction.length, decrease):
            trials.refine(state, context)
            return self._finish(context)
        forward = not self.rate.needs_curvatures and suits_forward_differences(state, t, decrease, context)
        task = self._sweep(context, NEXT_STEP_SHARE * direction.length, forward=forward)
        if lead is not None and trial.slopes is not None and _is_whole_sweep(task):
            task.supply(lead[0], trial.slopes / lead[1], trial.slope_error / lead[1])
        return task

    def _move(self, trial: LineTrial, decrease: float, context: Context, length: float | None = None) -> None:
        self.state.take_step(trial.x, trial.outputs, decrease, context, length)
        self.ending.note_iterate(self.state, is_called=not context.oracle.is_complex)

    # After a test has fired.

    def _perturb(self, certificate: Certificate, context: Context) -> Perturbation | None:
        perturbation = self.perturbations.of_stationary_point(certificate, self.state, context)
        self.certificate = certificate if perturbation is None else None
        return perturbation

    def _finish(self, context: Context) -> Task:
        if self._has_converged and (
            measurement := self.jumps.measure_before_stop(self.state, context, is_minimum=True)
        ):
            return measurement
        return self.ending.next_task(self.certificate, self.state, context)

    @property
    def _has_converged(self) -> bool:
        return self.certificate is not None and self.certificate.status is Status.CONVERGED

    def _review_probe(self, probe: FarProbe, context: Context) -> Task:
        if probe.lower is not None:
            self.state.move_down(*probe.lower)
            return self._restart(context)
        if not probe.is_done:
            return probe
        if isinstance(probe, PlateauProbe):
            return self._steer(self.state.update_direction(context), context)
        return self.ending.next_task(self.certificate, self.state, context, probe)

    # Under noise.

    def _steer_through_noise(self, direction: SearchDirection, context: Context) -> Task:
        state, self.certificate = self.state, None
        if state.stencil is None and NoiseFloor.needs_stencils(direction, state, context):
            state.use_stencils(context)
            if not state.iterations:
                return self._sweep(context, NEXT_STEP_SHARE * direction.length)
        elif state.stencil is not None:
            self.noise_floor.note(state.x, -direction.slope / 2)
            if self.noise_floor.is_wandering(direction, state):
                state.stencil.distrust_errors()
            error = state.model.gradient_error**2 + state.errors.constraint_noise
            if state.stencil.understates_errors or -direction.slope <= WITHIN_ERROR * error:
                return Exit.NOISE
        return self._search(direction, context)

    def _report_noise(self, point: Iterate) -> Claim:
        """Two calls at this point differed. The run's own check measures the noise."""
        self.state.move(*point)
        return unexplained_stall()

    def _review_noise(self, measurement: NoiseMeasurement, context: Context) -> Task:
        state, occasion = self.state, measurement.occasion
        if measurement.disputed is not None:
            return self._report_noise(measurement.disputed)
        if measurement.is_news and measurement.jump:
            # The model has come from the smooth pieces, and is still the best guide.
            state.widen_interval(JUMP_SEGMENT, context)
            return self._sweep_afresh(context)
        if measurement.is_news:
            return self._sweep(context)
        if not measurement.is_done:
            return measurement
        if occasion is Occasion.SLOW_PROGRESS and state.direction is not None:
            return self._search(state.direction, context)
        if occasion is Occasion.STOP and self._has_converged:
            return self._finish(context)
        return self._recover(context)

    # After a failure.

    def _recover(self, context: Context, *, is_contradicted: bool = False) -> Task:
        """A sweep or a search led nowhere."""
        state, direction = self.state, self.state.direction
        has_direction = direction is not None and -math.inf < direction.slope <= 0
        if has_direction and state.is_noisy(context):
            if state.stencil is not None:
                return Exit.NOISE
            state.use_stencils(context)
            return self._sweep(context)
        if direction is not None and has_direction and not direction.meets_plane:
            certificate = self.certificate = certify(state, self.rate, context, has_failed=True)
            if certificate.status is not Status.RUNNING:
                return self._perturb(certificate, context) or self._finish(context)
        match Recovery.STOP if is_contradicted else self.recoveries.take_next(state):
            case Recovery.CENTRAL_DIFFERENCES:
                if direction is not None and not state.interval.reach:
                    state.interval.note_step(direction.length, state.relative_length(direction.step))
                return self._sweep(context)
            case Recovery.MEASURE_NOISE:
                return NoiseMeasurement.along_step(Occasion.FAILED_STEP, state, context)
            case Recovery.RESET_HESSIAN:
                # If the model was blank already, its differences may have been too wide.
                is_learnt = state.scaling.travel.any() and state.model.sweeps > 1
                return self._restart(context, None if is_learnt else state.interval.narrowed())
            case Recovery.STOP:
                return self.jumps.measure_before_stop(state, context, is_minimum=False) or stall(state)

    def _restart(self, context: Context, interval: DifferenceInterval | None = None) -> Task:
        self.state.reset_model(context, interval)
        return self._sweep_afresh(context)

    def _sweep_afresh(self, context: Context) -> Task:
        """The last steps say nothing of the next."""
        self.last_step, self.poor_searches.rough, self.rate = None, 0, self.rate.restarted()
        return self._sweep(context)

    def _search_edge(self, direction: SearchDirection, context: Context) -> EdgeSearch | None:
        if (search := EdgeSearch.toward(direction.step, self.state, context)) is not None:
            self.poor_searches = PoorSearches()
        return search

    def _review_edge(self, search: EdgeSearch, context: Context) -> Task:
        if not search.is_done:
            return search
        self.state.hidden.set_plane(search.plane())
        return self._steer(self.state.update_direction(context), context)


def _is_whole_sweep(task: Task | None) -> TypeGuard[Sweep]:
    return isinstance(task, Sweep) and not task.is_of_stale_rows
