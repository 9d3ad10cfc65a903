"""The quasi-Newton iteration: measure the gradient, update the model, search along its step."""

import math
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from .._common.arrays import EPS, Outputs, Vector
from .._common.saved import saved
from .._contract.algorithm import Claim, Context, Estimate
from .._contract.status import Status
from .._derivatives import Calls, Round
from .certificate import WITHIN_ERROR, Certificate, certify, is_accurate_enough, is_unbounded
from .conclusion import conclude, stall
from .convergence_rate import FLOOR_STEP, ConvergenceRate
from .direction import SearchDirection, is_constrained
from .distant_probe import DistantProbe
from .edge_search import DEPTH, EdgeSearch
from .perturbation import perturbed, perturbed_point
from .plateau_probe import PlateauProbe
from .quasi_newton.difference_interval import SHORT_STEP, DifferenceInterval
from .quasi_newton.line_search import MOST_CONTRADICTIONS, Outcome
from .quasi_newton.sweep import Sweep
from .recovery import (
    JUMP_SEGMENT,
    NoiseMeasurement,
    Occasion,
    Recoveries,
    Recovery,
    may_hide_rounding,
    may_measure_noise,
    unexplained_change,
)
from .sqp.inflection_probe import InflectionProbe
from .sqp.restoration import restored
from .state import FAINT_NOISE, Iterate, SolverState
from .stochastic.noise_floor import NoiseFloor
from .sweeping import absorb, begin_sweep, output_shares, sweep_round, update_model
from .trials import Trials

# Searches in a row that find no flat point before that counts as a failure.
MOST_ROUGH_SEARCHES = 4
# Short steps, beyond one a variable, that may fail to lessen the predicted decrease before that does too.
# Real differences smooth over a kink or unknown noise, and would creep along it.
MOST_CREEPING_STEPS = 12
# Searches in a row that end at failed calls before the edge is measured.
MOST_BLOCKED_SEARCHES = 2
# A step's squared length, in multiples of the gradient's squared error, below which the change in
# gradient over it is too uncertain to learn from.
INFORMATIVE = 10.0
# The next step is expected to be at least this share of the last.
NEXT_STEP_SHARE = 0.3
# The step is perturbed again when it first falls below this share of the variables' sizes.
NEAR_THE_END = 1e-2
PERTURBED_STEPS = 2
# A curvature that still reads negative after this many perturbations is rounding, or too narrow a ridge.
MOST_PERTURBATIONS = 3
# Jumps around which the noise is measured. If they prove to be alone, they are part of the objective.
MOST_JUMPS = 2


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
    task: (
        Sweep
        | Trials
        | Calls
        | NoiseMeasurement
        | EdgeSearch
        | DistantProbe
        | PlateauProbe
        | InflectionProbe
        | None
    ) = None
    """What the phase is measuring."""
    certificate: Certificate | None = None
    claim: Claim | None = None
    last_step: Vector | None = None
    called: Iterate | None = None
    """The latest iterate whose outputs are those of a real call."""
    rate: ConvergenceRate = field(default_factory=ConvergenceRate)
    recoveries: Recoveries = field(default_factory=Recoveries)
    noise_floor: NoiseFloor = field(default_factory=NoiseFloor)
    rough_searches: int = 0
    blocked_searches: int = 0
    perturbed_steps: int = 0
    perturbations: int = 0
    jumps: int = 0
    has_looked_ahead: bool = False
    unexplained: float = 0.0
    """The latest change in f over a short step that the slopes at its ends could not account for."""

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
        elif isinstance(task, NoiseMeasurement) and not task.is_repeatable:
            task.is_repeatable = bool(abs(outputs[0, 0] - outputs[1, 0]) <= state.errors.visible)
            if not task.is_repeatable:
                self._report_noise(Iterate(state.x, outputs[1].real))
        elif isinstance(task, NoiseMeasurement):
            if (scatter := task.take(outputs, state)) is not None:
                self._review_noise(task, scatter, context)
        elif isinstance(task, EdgeSearch):
            task.receive(outputs)
            if task.is_done:
                state.hidden.plane = task.plane()
                self._steer(state.update_direction(context), context)
        elif isinstance(task, DistantProbe | PlateauProbe | InflectionProbe):
            task.receive(outputs, state, context)
            if task.lower is not None:
                state.move(*task.lower, state.value - float(task.lower[1][0]))
                self.restart(state.interval.afresh(), context)
            elif task.is_done and isinstance(task, DistantProbe):
                # Under constraints a flat f is no fault, since the task may be only to meet them.
                self._stop(None if is_constrained(state.outputs, context.settings) else task, context)
            elif isinstance(task, InflectionProbe):
                self._finish(context)
            elif task.is_done:
                self._steer(state.update_direction(context), context)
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
            self.phase, self.task = (
                Phase.LINE_SEARCH,
                Trials.along(direction, self.state, context, seeks_jumps=self._seeks_jumps(context)),
            )
        else:
            self._sweep(context)

    def _forget_steps(self) -> None:
        self.last_step, self.rough_searches, self.rate = None, 0, self.rate.restarted()

    def _seeks_jumps(self, context: Context) -> bool:
        state = self.state
        return self.jumps < MOST_JUMPS and not state.errors.noise and may_measure_noise(state, context)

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
        is_informative = earlier is None or -earlier.slope >= INFORMATIVE * max(
            sweep.variance, state.model.gradient_error**2 * (not state.is_noisy(context))
        )
        before = state.model.gradients[:, 0].copy()
        update_model(
            state,
            sweep,
            self.last_step if is_informative else None,
            context,
            decrease=self.rate.last_decrease,
        )
        if self.last_step is not None and self._seeks_jumps(context) and not context.oracle.is_complex:
            self.unexplained = (
                unexplained_change(self.last_step, before, -self.rate.last_decrease, state)
                or self.unexplained
            )
        self.last_step = None
        if state.model.sweeps == 1 and not state.is_noisy(context):
            state.scaling.shrink_defaults(state.model.spread)
            state.update_sizes()
        if state.model.sweeps == 1 and state.scaling.enlarge_idle(output_shares(state, sweep, context)):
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

    def _steer(self, direction: SearchDirection, context: Context) -> None:
        """Search along a new direction, unless its certificate calls for something else first."""
        state = self.state
        certificate = self.certificate = certify(state, self.rate, context)
        is_creeping = self.rate.since_short_record > MOST_CREEPING_STEPS + state.x.size
        if direction.meets_plane and state.relative_length(direction.step) <= SHORT_STEP:
            self._rest_at_edge(direction, context)
        elif certificate.status is Status.STALLED:
            self._stop(None, context)
        elif certificate.doubts_model and state.model.is_from_forward_differences:
            self._sweep(context)
        elif certificate.doubts_model:
            self.restart(state.interval.afresh(), context)
        elif certificate.status is Status.RUNNING and is_creeping and not context.oracle.is_complex:
            self.rate = self.rate.restarted()
            self._fail(context)
        elif certificate.status is Status.RUNNING and may_hide_rounding(state, self.rate, context):
            self.phase, self.task = Phase.NOISE_MEASUREMENT, NoiseMeasurement.on_slow_progress(state, context)
        elif certificate.status is Status.RUNNING:
            is_due = not self.perturbed_steps or (
                self.perturbed_steps == 1 and certificate.relative_step < NEAR_THE_END
            )
            if is_due and (other := perturbed(direction, state, context)) is not None:
                self.perturbed_steps += 1
                direction = state.direction = other
            if direction.slope < 0:
                self.search(direction, context)
            else:
                self._fail(context)
        elif state.model.is_stale.any():
            self.phase, self.task = (
                Phase.BOUND_SWEEP,
                begin_sweep(
                    state,
                    context,
                    forward=state.model.is_from_forward_differences,
                    which=state.model.is_stale.nonzero()[0],
                ),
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
        """Move off a stationary point that may be a saddle of f or of the violation, if there is room."""
        is_infeasible = certificate.status is Status.INFEASIBLE
        model = self.state.model
        may_curve_down = model.is_concave or (is_infeasible and not model.gradients[:, 1:].any())
        is_saddle = (may_curve_down and self.perturbations < MOST_PERTURBATIONS) or (
            is_infeasible and not self.perturbations
        )
        if certificate.status is Status.UNBOUNDED or not (is_saddle or not self.perturbed_steps):
            return False
        self.perturbed_steps, self.perturbations = (
            max(self.perturbed_steps, 1),
            self.perturbations + is_saddle,
        )
        point = perturbed_point(self.state, context, is_saddle=is_saddle)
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
            self.jumps += 1
            if trials.best is not None:
                self._move(trials.best.x, trials.best.outputs, -search.best.value, context)
            self.phase, self.task = (
                Phase.NOISE_MEASUREMENT,
                NoiseMeasurement.around_jump(search.jump, state, context),
            )
        elif trials.is_done:
            is_blocked = search.outcome is Outcome.BLOCKED or (
                search.outcome is Outcome.FAILED and search.failures > 0
            )
            # A variable that must keep its sign explains the failure, and is no edge to slide along.
            is_explained = is_blocked and state.hidden.learn_signs(
                state.x, trials.furthest_failure, context.settings
            )
            is_fine = (
                is_explained
                or search.outcome is Outcome.FOUND
                or (is_blocked and search.best.t * trials.relative_length > FLOOR_STEP)
            )
            self.rough_searches = 0 if is_fine else self.rough_searches + 1
            self.blocked_searches = self.blocked_searches + 1 if is_blocked and not is_explained else 0
            if self.blocked_searches >= MOST_BLOCKED_SEARCHES and self._search_edge(
                trials.direction, context
            ):
                return
            if (
                trials.best is None
                or search.outcome is Outcome.FAILED
                or self.rough_searches > MOST_ROUGH_SEARCHES
            ):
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
            self.phase, self.task, self.claim = Phase.STOPPED, None, Claim(Status.UNBOUNDED)
        elif certificate is not None and certificate.holds_after(
            t, direction.length, -trials.search.best.value
        ):
            self._refine(trials, context)
            self._finish(context)
        else:
            forward = (
                not context.oracle.is_complex
                and not state.is_noisy(context)
                and not self.rate.needs_curvatures
                and state.interval.suits_forward(
                    t,
                    state.errors,
                    state.x.size,
                    is_accurate_enough(math.sqrt(state.errors.possible), state, context),
                )
            )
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
        self.phase, self.task, self.claim = Phase.STOPPED, None, Claim(Status.STALLED, needs_diagnosis=True)

    def _review_noise(self, measurement: NoiseMeasurement, scatter: float, context: Context) -> None:
        if (narrower := measurement.narrower(scatter, self.state, context)) is not None:
            self.task = narrower
        elif not measurement.record(scatter, self.state, context):
            if measurement.occasion is Occasion.SLOW_PROGRESS and self.state.direction is not None:
                self.search(self.state.direction, context)
                return
            is_minimum = self.certificate is not None and self.certificate.status is Status.CONVERGED
            (self._finish if measurement.occasion is Occasion.STOP and is_minimum else self._fail)(context)
        elif measurement.jump:
            self.state.interval = DifferenceInterval.first(JUMP_SEGMENT, context.oracle)
            # The model has come from the smooth pieces, and is still the best guide.
            self.state.interval.note_step(self.state.errors.noise**0.5, math.inf)
            self._forget_steps()
            self._sweep(context)
        else:
            self._sweep(context)

    def _search_edge(self, direction: SearchDirection, context: Context) -> bool:
        """Measure the edge unless that was done here already, and return whether it will be."""
        state, plane = self.state, self.state.hidden.plane
        # The search moves far along each axis, which would leave a domain that is more than a box.
        if (
            not context.settings.domain_is_box
            or state.stencil is not None
            or (plane is not None and state.relative_length(state.x - plane.base) <= 2 * DEPTH)
        ):
            return False
        self.blocked_searches = self.rough_searches = 0
        self.phase, self.task = Phase.EDGE_SEARCH, EdgeSearch.toward(direction.step, state, context)
        return True

    def _rest_at_edge(self, direction: SearchDirection, context: Context) -> None:
        if not self._search_edge(direction, context):
            self.phase, self.task, self.claim = Phase.STOPPED, None, stall(self.state)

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
                self.phase, self.task = (
                    Phase.NOISE_MEASUREMENT,
                    NoiseMeasurement.along_failed_step(state, context),
                )
            case Recovery.RESET_HESSIAN:
                self.restart(
                    state.interval.afresh() if state.scaling.travel.any() else state.interval.narrowed(),
                    context,
                )
            case Recovery.STOP if not self._seek_jumps_before_stop(context):
                self.phase, self.claim = Phase.STOPPED, stall(state)

    def _seek_jumps_before_stop(self, context: Context) -> bool:
        if not (self.unexplained and self._seeks_jumps(context)):
            return False
        self.jumps, self.phase = MOST_JUMPS, Phase.NOISE_MEASUREMENT
        self.task = NoiseMeasurement.before_stop(self.unexplained, self.state, context)
        return True

    def _finish(self, context: Context) -> None:
        """A test has fired. Before a minimum is claimed, flat variables are tried further out."""
        state = self.state
        assert self.certificate is not None
        is_minimum = self.certificate.status is Status.CONVERGED
        # Faint jumps cannot hide a much lower minimum.
        is_rough = self.unexplained > FAINT_NOISE * min(abs(state.value), state.scaling.decrease)
        if is_minimum and is_rough and self._seek_jumps_before_stop(context):
            return
        if (
            is_minimum
            and not self.certificate.is_superlinear
            and not self.has_looked_ahead
            and (ahead := InflectionProbe.ahead(state, context)) is not None
        ):
            self.phase, self.task, self.has_looked_ahead = Phase.DISTANT_PROBE, ahead, True
            return
        if is_minimum and is_constrained(state.outputs, context.settings):
            state.iterate = restored(
                state.iterate, state.model.gradients, state.direction, state.sizes, context
            )
        if is_minimum and (probe := DistantProbe.around(state, context)) is not None:
            self.phase, self.task = Phase.DISTANT_PROBE, probe
            return
        self._stop(None, context)

    def _stop(self, probe: DistantProbe | None, context: Context) -> None:
        assert self.certificate is not None
        self.phase, self.task = Phase.STOPPED, None
        self.claim = conclude(self.certificate, probe, self.state, context)
        if self.state.iterate is self.called:
            self.claim.outputs = self.state.outputs
