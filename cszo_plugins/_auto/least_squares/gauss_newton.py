"""The stage whose Hessian is 2JᵀJ, and whose steps are Levenberg and Marquardt's.

It leaves to the quasi-Newton descent what that model cannot see: noise, kinks, edges, constraints that
contradict one another, and the curvature along directions in which the residuals have no slope.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..._common.arrays import Outputs
from ..._common.saved import saved
from ..._contract.algorithm import Claim, Context, Estimate, EvaluatedPoint
from ..._contract.status import Criterion, Status
from ..._derivatives import Calls, Round
from ..._derivatives.oracle import NoiseSource
from ..direction import SearchDirection, on_bounds
from ..quasi_newton.difference_interval import SHORT_STEP
from ..quasi_newton.factored_bfgs import FactoredBFGS
from ..quasi_newton.line_search import TRUSTED_STEP
from ..stage import Exit, Stage, StageEnd, end_of, reported
from ..state import SolverState
from ..termination.certificate import DEFAULT_TOLERANCE, UNFINISHED_GAP, Certificate, certify
from ..termination.convergence_rate import ConvergenceRate
from ..termination.ending import Ending, FarProbe
from ..termination.perturbation import Perturbation, Perturbations
from ..termination.plateau_probe import PlateauProbe
from .degeneracy import CLEAR_DECREASE, has_run_away, is_blind, is_hidden_by_rounding, is_root, leaves_misfit
from .jump_probe import JumpProbe
from .model import ResidualModel
from .setbacks import MOST_FAILURES, Setbacks
from .spectrum import Spectrum
from .sweep import JacobianSweep
from .trial import DampedTrial, model_direction

# Beyond these numbers of variables and of entries, a dense Jacobian takes too much time or memory.
MOST_VARIABLES = 1000
MOST_JACOBIAN_ENTRIES = 5e7
# Gain ratios: the actual decrease over the predicted one.
GOOD_GAIN = 0.75
POOR_GAIN = 0.25
ACCEPTABLE_GAIN = 1e-4
# A sweep is skipped after a good step that lowered f by LEAST_FALL·f, unless the next would move a variable
# by more than LONGEST_UNSWEPT_STEP times its size.
LEAST_FALL = 0.1
LONGEST_UNSWEPT_STEP = 2.0
# The last step is taken on trust only if it is under this share of the variables' magnitudes.
LONGEST_LAST_STEP = 2e-6
# A Jacobian with this relative error still gives standard errors to 4 digits.
JACOBIAN_ERROR = 3e-5
# Short steps in a row that may fail to lessen the predicted decrease.
MOST_SHORT_STEPS = 3
# An apparent root at zero is looked at this often on a finer scale. A true one would go on for ever.
MOST_RESCALINGS = 2

FitTask = JacobianSweep | DampedTrial | JumpProbe | Calls | Perturbation | FarProbe | Claim | Exit


def suits(state: SolverState, context: Context) -> bool:
    """Whether the objective has a Jacobian that narrow probes can measure and memory can hold."""
    oracle, n, bounds = context.oracle, state.x.size, context.settings.bounds
    return (
        context.settings.residuals
        and n <= MOST_VARIABLES
        and n * (context.residuals.length or 1) <= MOST_JACOBIAN_ENTRIES
        and (bounds is None or bool((bounds[0] < bounds[1]).any()))
        and not (oracle.constraint_noise or (oracle.is_complex and oracle.noise.imaginary))
    )


@saved("gauss-newton")
@dataclass(slots=True)
class GaussNewton(Stage):
    """Each step returns the next task. docs/architecture.md draws them."""

    task: FitTask | None = None
    """What is being measured, or how the stage has ended."""
    model: ResidualModel | None = None
    spectrum: Spectrum | None = None
    """The Gauss–Newton model at x."""
    straight: DampedTrial | None = None
    """The trial that a curved one is to improve on."""
    is_fresh: bool = False
    """Whether the Jacobian was measured at x, and not just updated."""
    is_sharp: bool = False
    """Whether sweeps do without forward differences."""
    rescalings: int = 0
    certificate: Certificate | None = None
    rate: ConvergenceRate = field(default_factory=ConvergenceRate)
    setbacks: Setbacks = field(default_factory=Setbacks)
    perturbations: Perturbations = field(default_factory=Perturbations)
    ending: Ending = field(default_factory=Ending)

    def enter(self, reason: Exit, context: Context) -> StageEnd:
        handover = self.handover
        # Noise that has stopped a descent is beyond this model.
        handover.is_fit = suits(self.state, context) and handover.unseen is None
        handover.is_second_attempt &= handover.is_fit
        handover.jacobian = None
        self.task = self._sweep(context) if handover.is_fit else Exit.MODEL_FAILED
        return end_of(self.task)

    def next_round(self, context: Context) -> Round:
        task = self.task
        if isinstance(task, JacobianSweep | DampedTrial):
            return task.calls
        assert not isinstance(task, StageEnd)
        return task if isinstance(task, Calls) else task.next_round(self.state, context)

    def receive(self, round: Round, outputs: Outputs, context: Context) -> StageEnd:
        state, task = self.state, self.task
        if isinstance(task, DampedTrial):
            task.receive(outputs, self._model, state, context)
            is_last = self.certificate is not None and self.certificate.status is not Status.RUNNING
            self.task = (self._review_last_step if is_last else self._review_trial)(task, context)
        elif isinstance(task, JumpProbe):
            task.receive(outputs, self._model, state, context)
            self.task = self._review_jump(task, context)
        elif isinstance(task, Perturbation):
            if task.receive(outputs, state, context):
                self.ending.note_iterate(state, is_called=not context.oracle.is_complex)
            self.rate = self.rate.restarted()
            self.task = self._sweep(context)
        elif isinstance(task, FarProbe):
            task.receive(outputs, state, context)
            self.task = self._review_probe(task, context)
        elif not np.isfinite(outputs).all():
            self.task = self._give_up(context)
        elif isinstance(task, JacobianSweep):
            self.task = self._take_sweep(task, outputs, context)
        else:
            assert isinstance(task, Calls)
            self._rescale_noise(float(outputs[-1, 0].real), context)
            state.move(task.locations[-1], outputs[-1].real)
            self.task = self._restart(context)
        return end_of(self.task)

    def resume(self, site: EvaluatedPoint | None, context: Context) -> StageEnd:
        if site is not None:
            self.state.move(site.x, site.outputs)
            self.rate.may_extrapolate = False
            self.task = self._sweep(context)
        return end_of(self.task)

    def estimate(self) -> Estimate:
        return Estimate(self.state.x, self.state.outputs, extras=reported(self.state, self.certificate))

    @property
    def _model(self) -> ResidualModel:
        assert self.model is not None
        return self.model

    @property
    def _spectrum(self) -> Spectrum:
        assert self.spectrum is not None
        return self.spectrum

    # An ordinary iteration, in the order of its steps.

    def _sweep(self, context: Context) -> FitTask:
        state, model, self.certificate = self.state, self.model, None
        if model is None or not np.array_equal(model.x, state.x):
            if (residuals := context.residuals.at(state.x)) is None:
                return Calls(state.x[None])
            values = np.append(residuals, state.outputs[1:])
            model = self.model = model or ResidualModel.blank(
                state, values, is_second_attempt=self.handover.is_second_attempt
            )
            model.move(state.x, values)
        return model.plan_sweep(state, context, is_sharp=self.is_sharp)

    def _take_sweep(self, sweep: JacobianSweep, outputs: Outputs, context: Context) -> FitTask:
        state, model, rate = self.state, self._model, self.rate
        span = state.x - model.swept_x
        self.spectrum, self.is_fresh = model.take_sweep(sweep, outputs, state, context), True
        # No later sweep could be more accurate than central differences across jumps.
        is_best = sweep.is_sharp and context.oracle.has_jumps
        self.handover.jacobian = model.swept_jacobian(math.inf if is_best else JACOBIAN_ERROR)
        if model.resize(state):
            return self._restart(context)
        has_full_rank = self.spectrum is not None and not len(self.spectrum.flat)
        state.model.count_whole_measurement(state.value, has_full_rank=has_full_rank)
        if (direction := self._aim(context)) is None:
            return self._give_up(context)
        # Toward a root at zero the terms shrink without end.
        if leaves_misfit(self._spectrum, state) and model.shorten_stale(state):
            return self._restart(context)
        error = model.gradient_error(self._spectrum.full, state)
        state.model.set_accuracy(error, is_forward=not sweep.is_sharp)
        is_central = sweep.is_sharp and not context.oracle.is_complex
        if is_central and is_hidden_by_rounding(model, state) and model.widen(sweep, state, context):
            self.rate = rate.restarted()
            return self._sweep(context)
        if span.any():
            rate.note_step(span, state.model.hessian.norm(span), rate.last_decrease)
        is_short = state.relative_length(span) <= SHORT_STEP
        rate.note_direction(-direction.slope / 2, state.errors.value, is_short)
        self.setbacks.note_sweep(rate.last_decrease, state, has_large_residuals=model.uses_second_order)
        return PlateauProbe.around(state, context) or self._steer(direction, context)

    def _aim(self, context: Context) -> SearchDirection | None:
        """Fill the state with the undamped model and its step, and return that unless it is of no use."""
        state, model = self.state, self._model
        if self.spectrum is None:
            return None
        state.model.set_gradients(model.gradients())
        state.set_measured_rounding(model.value_rounding(state))
        direction = model_direction(self.spectrum.full, 0.0, model, state, context)
        state.set_direction(direction)
        # Nothing cancels in a sum of squares.
        state.update_errors(context, may_cancel=False)
        least = CLEAR_DECREASE * state.errors.noise * state.is_noisy(context)
        return direction if least <= -direction.slope < math.inf and not direction.is_elastic else None

    def _certify(self, context: Context) -> Certificate:
        """Judge the undamped step, so that damping cannot pass for convergence."""
        state, model, rate = self.state, self._model, self.rate
        certificate = certify(state, replace(rate, may_extrapolate=False), context)
        if context.oracle.has_jumps and certificate.fun_gap <= state.errors.noise:
            certificate = certify(state, rate, context, has_failed=True)
        elif certificate.relative_step <= LONGEST_LAST_STEP:
            certificate = certify(state, rate, context)
        is_unfinished = certificate.fun_gap > UNFINISHED_GAP * state.value and model.jacobian.m > state.x.size
        if certificate.criterion is Criterion.KKT_RESIDUAL and is_unfinished:
            # That test is relative to the decrease so far, beside which small data leave any slope small.
            certificate = replace(certificate, status=Status.RUNNING, criterion=None)
        return certificate

    def _steer(self, direction: SearchDirection, context: Context) -> FitTask:
        state, model, rate = self.state, self._model, self.rate
        certificate = self._certify(context)
        self.certificate, is_running = certificate, certificate.status is Status.RUNNING
        is_at_an_end = self.setbacks.suggest_asymptote or not is_running
        is_lost = is_at_an_end and has_run_away(self._spectrum, model, state, is_running)
        if is_lost and not self.handover.is_second_attempt:
            # The real call at x lets the run come back, should the second attempt end higher.
            self.handover.is_second_attempt, self.certificate = True, None
            return Calls(np.array([state.x, state.scaling.start]))
        if not is_running:
            return self._confirm(certificate, direction, context)
        if is_lost or self.setbacks.suggest_curvature or rate.since_short_record > MOST_SHORT_STEPS:
            return self._give_up(context)
        is_near = context.oracle.is_complex and certificate.relative_step <= SHORT_STEP
        is_blurred = (
            -direction.slope <= CLEAR_DECREASE * state.model.gradient_error**2 or rate.since_record > 0
        )
        self.is_sharp |= is_near or is_blurred
        return self._try(direction, context)

    def _try(self, newton: SearchDirection, context: Context) -> FitTask:
        state, perturbs = self.state, not self.perturbations.steps
        if (
            trial := DampedTrial.damped(newton, self._spectrum, self._model, state, context, perturbs)
        ) is None:
            return self._recover(context)
        if self.is_fresh or state.relative_length(trial.x - state.x) <= LONGEST_UNSWEPT_STEP:
            return trial
        return self._sweep(context)

    def _review_trial(self, trial: DampedTrial, context: Context) -> FitTask:
        state = self.state
        may_probe = self.is_fresh and self.straight is None and self.setbacks.may_seek_jump
        is_poor = may_probe and trial.gain_ratio(state.errors.value) < POOR_GAIN
        probe = JumpProbe.along(trial, self._model, state, context) if is_poor else None
        return probe or self._adapt_radius(trial, context)

    def _adapt_radius(self, trial: DampedTrial, context: Context) -> FitTask:
        state, model = self.state, self._model
        straight, self.straight = self.straight, None
        is_curved = straight is not None and trial.decrease > max(straight.decrease, 0.0)
        trial = trial if straight is None or is_curved else straight
        ratio, step = trial.gain_ratio(state.errors.value), trial.x - state.x
        if ratio >= POOR_GAIN:
            length = (trial.growth(model, state) if ratio > GOOD_GAIN else 1) * model.jacobian.length(step)
            model.set_radius(length if is_curved else max(model.radius, length))
        elif self.is_fresh:
            if straight is None and (curved := trial.curved(self._spectrum, model, state, context)):
                self.straight = trial
                return curved
            shortest = SHORT_STEP if state.model.is_from_forward_differences else DEFAULT_TOLERANCE
            if ratio <= ACCEPTABLE_GAIN and state.relative_length(step) <= shortest:
                return self._recover(context)
            # After a failure the next step is also cut to what a line search would dare.
            cut = 2 if ratio > 0 else max(4, state.relative_length(step) / TRUSTED_STEP)
            model.set_radius(min(model.radius, model.jacobian.length(step)) / cut)
        if not ratio > ACCEPTABLE_GAIN:
            return self._reject(trial, context)
        self.setbacks.note_step(trial.decrease, state)
        return self._accept(trial, ratio > GOOD_GAIN and trial.decrease > LEAST_FALL * state.value, context)

    def _accept(self, trial: DampedTrial, may_skip_sweep: bool, context: Context) -> FitTask:
        state, model = self.state, self._model
        assert trial.values is not None
        model.take_step(trial.x, trial.values, trial.height, trial.tangent, is_fresh=self.is_fresh)
        self._move_to(trial, context)
        is_called = not context.oracle.is_complex and context.residuals.at(trial.x) is not None
        self.ending.note_iterate(state, is_called=is_called)
        self.is_fresh, self.certificate = False, None
        if may_skip_sweep and (spectrum := model.refactorised(state, context)) is not None:
            self.spectrum = spectrum
            direction = self._aim(context)
            if (
                direction is not None
                and -direction.slope > CLEAR_DECREASE * state.errors.value
                and state.relative_length(direction.step) > DEFAULT_TOLERANCE
            ):
                return self._try(direction, context)
        return self._sweep(context)

    def _move_to(self, trial: DampedTrial, context: Context) -> None:
        assert trial.outputs is not None
        self._rescale_noise(float(trial.outputs[0]), context)
        self.state.take_step(trial.x, trial.outputs, trial.decrease, context)
        self.rate.last_decrease = trial.decrease
        self.perturbations.steps += trial.is_perturbed

    def _rescale_noise(self, value: float, context: Context) -> None:
        """Noise in the residuals reaches f in proportion to their length."""
        oracle = context.oracle
        if oracle.noise.real and context.settings.noise is None and self.state.value > 0:
            oracle.set_real_noise(oracle.noise.real * math.sqrt(value / self.state.value))

    # After a test has fired.

    def _confirm(self, certificate: Certificate, direction: SearchDirection, context: Context) -> FitTask:
        """The Jacobian behind the test must be sharp enough, and have missed nothing."""
        state, model = self.state, self._model
        # Data of 1e-20 look like a root at zero, where a rate has no effect, until the lengths fit them.
        may_rescale = len(self._spectrum.flat) and state.value and self.rescalings < MOST_RESCALINGS
        if may_rescale and model.shorten_stale(state):
            self.rescalings += 1
            return self._restart(context)
        lacks_rank = len(self._spectrum.flat) > 0 and not is_root(model, state)
        is_rough = context.oracle.is_complex or lacks_rank or model.sweep_error > JACOBIAN_ERROR
        if lacks_rank and model.equilibrate(state):
            self.is_sharp, self.rate = True, self.rate.restarted()
            return self._sweep(context)
        if state.model.is_from_forward_differences and is_rough:
            return self._recover(context)
        if is_blind(self._spectrum, model, state):
            return self._give_up(context)
        self._fill_flat_directions()
        if not is_root(model, state) and (
            perturbation := self.perturbations.of_stationary_point(certificate, state, context)
        ):
            self.certificate = None
            return perturbation
        # The last step is a real call, which the final check need not repeat.
        point = direction.point(state.x, 1.0, context.settings)
        if np.array_equal(point, state.x):
            return self.ending.next_task(certificate, state, context)
        return DampedTrial(direction, point, -direction.slope / 2, 0.0, None)

    def _fill_flat_directions(self) -> FactoredBFGS:
        """Variables that cancel one another still have an effect, and must not be taken for a plateau."""
        model = self._model
        factor = self._spectrum.full.factor(model.jacobian.scales, 0.0, model.columns)
        self.state.model.set_hessian(factor)
        return factor

    def _review_last_step(self, trial: DampedTrial, context: Context) -> FitTask:
        assert self.certificate is not None
        is_long = self.state.relative_length(trial.x - self.state.x) > SHORT_STEP
        is_by_errors = self.certificate.criterion in (Criterion.ROUNDING, Criterion.NOISE)
        if is_by_errors and is_long and trial.decrease > self.state.errors.visible:
            # The Jacobian's error was thought to hide this decrease.
            return self._accept(trial, False, context)
        if trial.decrease >= -self.state.errors.visible:
            self._move_to(trial, context)
            self.ending.note_iterate(self.state, is_called=True)
        elif not self.certificate.holds_in_place(trial.direction.length, not context.oracle.is_complex):
            return self._recover(context)
        return self.ending.next_task(self.certificate, self.state, context)

    def _review_probe(self, probe: FarProbe, context: Context) -> FitTask:
        if probe.lower is not None:
            self.state.move_down(*probe.lower)
            return self._restart(context)
        if not probe.is_done:
            return probe
        if isinstance(probe, PlateauProbe):
            return self._steer(self.state.update_direction(context), context)
        return self.ending.next_task(self.certificate, self.state, context, probe)

    # After a failure.

    def _review_jump(self, probe: JumpProbe, context: Context) -> FitTask:
        """A jump counts as noise, so the next sweep's differences are wide enough to span it."""
        if not probe.is_done:
            return probe
        if not probe.height:
            self.setbacks.vain_probes += 1
            return self._adapt_radius(probe.trial, context)
        context.oracle.set_real_noise(self._model.value_noise(probe.height, self.state))
        context.oracle.attribute_noise(NoiseSource.JUMPS)
        self.state.update_errors(context, may_cancel=False)
        self.is_sharp, self.rate = True, self.rate.restarted()
        return self._sweep(context)

    def _reject(self, trial: DampedTrial, context: Context) -> FitTask:
        state, setbacks = self.state, self.setbacks
        if trial.values is None:
            setbacks.failures += 1
            if state.hidden.learn_signs(state.x, trial.x, context.settings):
                state.update_sizes()
        if not self.is_fresh:
            return self._sweep(context)
        if setbacks.failures <= MOST_FAILURES and (direction := self._aim(context)) is not None:
            return self._try(direction, context)
        return self._give_up(context)

    def _recover(self, context: Context) -> FitTask:
        """The Jacobian is in doubt: measure it afresh, then more sharply, and then give up."""
        if self.is_fresh and not self.state.model.is_from_forward_differences:
            return self._give_up(context)
        self.is_sharp |= self.is_fresh
        return self._sweep(context)

    def _restart(self, context: Context) -> FitTask:
        self.model, self.spectrum, self.is_sharp, self.setbacks = None, None, False, Setbacks()
        self.rate, self.handover.jacobian = self.rate.restarted(), None
        self.state.reset_model(context)
        return self._sweep(context)

    def _give_up(self, context: Context) -> Exit:
        """Leave this Hessian to the next stage, unless no step has tried it."""
        state = self.state
        # It was a bound from the Jacobian, and no measurement.
        state.set_measured_rounding(0.0)
        if self.spectrum is None or not state.iterations:
            state.reset_model(context)
        else:
            self._fill_flat_directions().pin(on_bounds(state.x, context.settings.bounds))
            state.model.set_accuracy(state.model.gradient_error, is_forward=False)
        return Exit.MODEL_FAILED
