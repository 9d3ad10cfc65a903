"""A descent whose Hessian is 2JᵀJ, and whose steps are Levenberg and Marquardt's.

It leaves to the ordinary descent what that model cannot see: noise, kinks, edges, constraints that
contradict one another, and the curvature along directions in which the residuals have no slope.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..._common.arrays import Matrix, Outputs, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Context
from ..._contract.status import Status
from ..._derivatives import Calls, Round
from ..descent.iteration import Descent, Phase
from ..direction import SearchDirection, on_bounds
from ..quasi_newton.difference_interval import SHORT_STEP, DifferenceInterval
from ..quasi_newton.factored_bfgs import FactoredBFGS
from ..quasi_newton.line_search import TRUSTED_STEP
from ..state import SolverState
from ..termination.certificate import DEFAULT_TOLERANCE, Certificate, certify
from ..termination.plateau_probe import PlateauProbe
from .degeneracy import has_run_away, is_blind, is_root
from .model import ResidualModel
from .setbacks import MOST_FAILURES, Setbacks
from .spectrum import Spectrum
from .sweep import JacobianSweep
from .trial import Trial, model_direction

# Beyond these numbers of variables and of entries, a dense Jacobian takes too much time or memory.
MOST_VARIABLES, MOST_ENTRIES = 1000, 5e7
# Gain ratios: the actual decrease over the predicted one.
GOOD, POOR, ACCEPTABLE = 0.75, 0.25, 1e-4
# A sweep is skipped after a good step that lowered f by this share, unless the next would move a variable
# by more than this many times its size.
LEAST_FALL, LONGEST_UNSWEPT_STEP = 0.1, 2.0
# A predicted decrease under this many times its error is no guide.
CLEAR = 10.0
# Within this share of the variables' sizes a Jacobian still gives standard errors to 4 digits. The last step
# is taken on trust only if it is under the second share of their magnitudes.
JACOBIAN_REACH, LONGEST_LAST_STEP = 1e-5, 2e-6
# So does one with this relative error.
JACOBIAN_ERROR = 3e-5
# Short steps in a row that may fail to lessen the predicted decrease.
MOST_CREEPING_STEPS = 3


def suits(state: SolverState, context: Context) -> bool:
    """Whether the objective has a Jacobian that narrow probes can measure and memory can hold."""
    oracle, n, bounds = context.oracle, state.x.size, context.settings.bounds
    return (
        context.settings.residuals
        and n <= MOST_VARIABLES
        and n * (context.residuals.length or 1) <= MOST_ENTRIES
        and (bounds is None or bool((bounds[0] < bounds[1]).any()))
        and not (oracle.constraint_noise or (oracle.is_complex and oracle.noise.imaginary))
    )


@saved("gauss-newton")
@dataclass(slots=True)
class GaussNewton(Descent):
    is_second_attempt: bool = False
    model: ResidualModel | None = None
    request: JacobianSweep | Trial | Calls | None = None
    """What is being measured, unless it is one of the ordinary descent's probes."""
    spectrum: Spectrum | None = None
    """The Gauss–Newton model at x."""
    straight: Trial | None = None
    """The trial that a curved one is to improve on."""
    is_fresh: bool = False
    """Whether the Jacobian was measured at x, and not just updated."""
    is_sharp: bool = False
    """Whether sweeps do without forward differences."""
    setbacks: Setbacks = field(default_factory=Setbacks)
    has_given_up: bool = False

    def next_round(self, context: Context) -> Round:
        request = self.request
        if request is None:
            return Descent.next_round(self, context)
        return request if isinstance(request, Round) else request.calls

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        request, self.request = self.request, None
        if request is None:
            Descent.receive(self, round, outputs, context)
        elif isinstance(request, Trial):
            request.receive(outputs, self._model, self.state, context)
            if self.certificate is None or self.certificate.status is Status.RUNNING:
                self._review_trial(request, context)
            else:
                self._review_last_step(request, context)
        elif not np.isfinite(outputs).all():
            self.has_given_up = True
        elif isinstance(request, JacobianSweep):
            self._take_sweep(request, outputs, context)
        else:
            self._rescale_noise(float(outputs[-1, 0].real), context)
            self.state.move(request.locations[-1], outputs[-1].real)
            self.restart(self.state.interval.afresh(), context)

    def restart(self, interval: DifferenceInterval, context: Context) -> None:
        self.model, self.spectrum, self.is_sharp, self.setbacks = None, None, False, Setbacks()
        Descent.restart(self, interval, context)

    def residual_jacobian(self, x: Vector) -> Matrix | None:
        """The last sweep's, if it holds at x."""
        model = self.model
        if model is None or model.swept_slopes is None or model.sweep_error > JACOBIAN_ERROR:
            return None
        is_near = self.state.relative_length(x - model.swept_x) <= JACOBIAN_REACH
        return model.swept_slopes[:, : model.jacobian.m].T if is_near else None

    def successor(self, context: Context) -> Descent:
        """The ordinary descent, with this one's Hessian unless no step has tried it."""
        state, descent = self.state, Descent(self.state, self.iterations)
        # It was a bound from the Jacobian, and no measurement.
        state.measured_rounding = 0.0
        if self.spectrum is None or not self.iterations:
            descent.restart(state.interval.afresh(), context)
        else:
            self._fill_flat_directions().pin(on_bounds(state.x, context.settings.bounds))
            state.model.is_from_forward_differences = False
            descent.measure_again(context)
        return descent

    @property
    def _model(self) -> ResidualModel:
        assert self.model is not None
        return self.model

    @property
    def _spectrum(self) -> Spectrum:
        assert self.spectrum is not None
        return self.spectrum

    def _sweep(self, context: Context, step: float = 0.0, *, forward: bool = False) -> None:
        state, model = self.state, self.model
        self.phase, self.task, self.certificate = Phase.SWEEP, None, None
        if model is None or not np.array_equal(model.x, state.x):
            if (residuals := context.residuals.at(state.x)) is None:
                self.request = Calls(state.x[None])
                return
            values = np.append(residuals, state.outputs[1:])
            model = self.model = model or ResidualModel.blank(
                state, values, is_second_attempt=self.is_second_attempt
            )
            model.x, model.values, model.known = state.x, values, None
        self.request = model.plan_sweep(state, context, is_sharp=self.is_sharp)

    def _take_sweep(self, sweep: JacobianSweep, outputs: Outputs, context: Context) -> None:
        state, model, rate = self.state, self._model, self.rate
        span = state.x - model.swept_x
        self.spectrum, self.is_fresh = model.take_sweep(sweep, outputs, state, context), True
        if model.enlarge_idle(state):
            self.restart(state.interval.afresh(), context)
            return
        state.model.sweeps, state.model.first_value = state.model.sweeps + 1, state.value
        state.model.is_from_forward_differences = not sweep.is_sharp
        if (direction := self._aim(context)) is None:
            self.has_given_up = True
            return
        state.model.gradient_error = model.gradient_error(model.with_second_order(self._spectrum), state)
        if span.any():
            rate.note_step(span, state.model.hessian.norm(span), rate.last_decrease)
        rate.note_direction(
            -direction.slope / 2, state.errors.value, state.relative_length(span) <= SHORT_STEP
        )
        self.setbacks.note_sweep(rate.last_decrease, state, has_large_residuals=model.uses_second_order)
        if not state.scaling.travel.any() and (probe := PlateauProbe.around(state, context)) is not None:
            self.phase, self.task = Phase.PLATEAU_PROBE, probe
        else:
            self._steer(direction, context)

    def _aim(self, context: Context) -> SearchDirection | None:
        """Fill the state with the undamped model and its step, and return that unless it is of no use."""
        state, model = self.state, self._model
        if self.spectrum is None:
            return None
        state.model.gradients, state.measured_rounding = model.gradients(), model.value_rounding(state)
        direction = model_direction(model.with_second_order(self.spectrum), 0.0, model, state, context)
        state.direction = direction
        state.update_errors(context)
        # Nothing cancels in a sum of squares.
        state.errors = replace(state.errors, cancellation=0.0)
        least = CLEAR * state.errors.noise * state.is_noisy(context)
        return direction if least <= -direction.slope < math.inf and not direction.is_elastic else None

    def _steer(self, direction: SearchDirection, context: Context) -> None:
        """Judge the undamped step, so that damping cannot pass for convergence."""
        state, model, rate = self.state, self._model, self.rate
        certificate = certify(state, replace(rate, may_extrapolate=False), context)
        if certificate.relative_step <= LONGEST_LAST_STEP:
            certificate = certify(state, rate, context)
        self.certificate, is_running = certificate, certificate.status is Status.RUNNING
        is_at_an_end = self.setbacks.suggest_asymptote or not is_running
        is_lost = is_at_an_end and has_run_away(self._spectrum, model, state, is_running)
        is_stuck = is_lost or self.setbacks.suggest_curvature or rate.since_short_record > MOST_CREEPING_STEPS
        if is_lost and not self.is_second_attempt:
            # The real call at x lets the run come back, should the second attempt end higher.
            self.is_second_attempt, self.certificate = True, None
            self.request = Calls(np.array([state.x, state.scaling.start]))
        elif is_running and is_stuck:
            self.has_given_up = True
        elif is_running:
            is_near = context.oracle.is_complex and certificate.relative_step <= SHORT_STEP
            is_blurred = -direction.slope <= CLEAR * state.model.gradient_error**2 or rate.since_record > 0
            self.is_sharp |= is_near or is_blurred
            self._try(direction, context)
        else:
            self._confirm(certificate, direction, context)

    def _confirm(self, certificate: Certificate, direction: SearchDirection, context: Context) -> None:
        """A test has fired. The Jacobian behind it must be sharp enough, and have missed nothing."""
        state, model = self.state, self._model
        lacks_rank = len(self._spectrum.flat) > 0 and not is_root(model, state)
        is_rough = context.oracle.is_complex or lacks_rank or model.sweep_error > JACOBIAN_ERROR
        if lacks_rank and model.equilibrate(state):
            self.is_sharp, self.rate = True, self.rate.restarted()
            self._sweep(context)
        elif state.model.is_from_forward_differences and is_rough:
            self._recover(context)
        elif is_blind(self._spectrum, model, state):
            self.has_given_up = True
        else:
            self._fill_flat_directions()
            if is_root(model, state) or not self._perturb(certificate, context):
                self._try_last_step(direction, context)

    def _fill_flat_directions(self) -> FactoredBFGS:
        """Variables that cancel one another still have an effect, and must not be taken for a plateau."""
        model, quadratic = self._model, self.state.model
        factor = model.with_second_order(self._spectrum).factor(model.jacobian.scales, 0.0, model.columns)
        quadratic.hessian, quadratic.spread = factor, factor.spread()
        return factor

    def _try(self, newton: SearchDirection, context: Context) -> None:
        trial = Trial.damped(
            newton, self._spectrum, self._model, self.state, context, not self.perturbations.steps
        )
        if trial is None:
            self._recover(context)
        elif self.is_fresh or self.state.relative_length(trial.x - self.state.x) <= LONGEST_UNSWEPT_STEP:
            self.request = trial
        else:
            self._sweep(context)

    def _try_last_step(self, direction: SearchDirection, context: Context) -> None:
        """By a real call, which the final check need not repeat."""
        point = direction.point(self.state.x, 1.0, context.settings)
        if np.array_equal(point, self.state.x):
            self._finish(context)
        else:
            self.request = Trial(direction, point, -direction.slope / 2, 0.0, None)

    def _review_last_step(self, trial: Trial, context: Context) -> None:
        assert self.certificate is not None
        if trial.decrease >= -self.state.errors.visible:
            self._move_to(trial, context)
            self.called = self.state.iterate
            self._finish(context)
        elif self.certificate.holds_in_place(trial.direction.length, not context.oracle.is_complex):
            self._finish(context)
        else:
            self._recover(context)

    def _review_trial(self, trial: Trial, context: Context) -> None:
        state, model = self.state, self._model
        straight, self.straight = self.straight, None
        is_curved = straight is not None and trial.decrease > max(straight.decrease, 0.0)
        trial = trial if straight is None or is_curved else straight
        ratio, step = trial.gain_ratio(state.errors.value), trial.x - state.x
        if ratio >= POOR:
            length = (2 if ratio > GOOD else 1) * model.jacobian.length(step)
            model.radius = length if is_curved else max(model.radius, length)
        elif self.is_fresh:
            if (
                straight is None
                and (curved := trial.curved(self._spectrum, model, state, context)) is not None
            ):
                self.straight, self.request = trial, curved
                return
            shortest = SHORT_STEP if state.model.is_from_forward_differences else DEFAULT_TOLERANCE
            if ratio <= ACCEPTABLE and state.relative_length(step) <= shortest:
                self._recover(context)
                return
            # After a failure the next step is also cut to what a line search would dare.
            cut = 2 if ratio > 0 else max(4, state.relative_length(step) / TRUSTED_STEP)
            model.radius = min(model.radius, model.jacobian.length(step)) / cut
        if ratio > ACCEPTABLE:
            self.setbacks.note_step(trial.decrease, state)
            self._take(trial, ratio > GOOD and trial.decrease > LEAST_FALL * state.value, context)
        else:
            self._reject(trial, context)

    def _take(self, trial: Trial, may_skip_sweep: bool, context: Context) -> None:
        state, model = self.state, self._model
        assert trial.values is not None
        model.take_step(trial.x, trial.values, trial.height, trial.tangent, is_fresh=self.is_fresh)
        self._move_to(trial, context)
        self.is_fresh, self.certificate = False, None
        if may_skip_sweep and (spectrum := model.refactorised(state, context)) is not None:
            self.spectrum = spectrum
            direction = self._aim(context)
            if (
                direction is not None
                and -direction.slope > CLEAR * state.errors.value
                and state.relative_length(direction.step) > DEFAULT_TOLERANCE
            ):
                self._try(direction, context)
                return
        self._sweep(context)

    def _reject(self, trial: Trial, context: Context) -> None:
        state, setbacks = self.state, self.setbacks
        if trial.values is None:
            setbacks.failures += 1
            if state.hidden.learn_signs(state.x, trial.x, context.settings):
                state.update_sizes()
        if not self.is_fresh:
            self._sweep(context)
        elif setbacks.failures <= MOST_FAILURES and (direction := self._aim(context)) is not None:
            self._try(direction, context)
        else:
            self.has_given_up = True

    def _recover(self, context: Context) -> None:
        """The Jacobian is in doubt: measure it afresh, then more sharply, and then give up."""
        if self.is_fresh and not self.state.model.is_from_forward_differences:
            self.has_given_up = True
        else:
            self.is_sharp |= self.is_fresh
            self._sweep(context)

    def _move_to(self, trial: Trial, context: Context) -> None:
        assert trial.outputs is not None
        self._rescale_noise(float(trial.outputs[0]), context)
        self._move(trial.x, trial.outputs, trial.decrease, context)
        self.rate.last_decrease = trial.decrease
        self.perturbations.steps += trial.is_perturbed
        if context.residuals.at(trial.x) is None:
            self.called = None

    def _rescale_noise(self, value: float, context: Context) -> None:
        """Noise in the residuals reaches f in proportion to their length."""
        oracle = context.oracle
        if oracle.noise.real and context.settings.noise is None and self.state.value > 0:
            oracle.noise = replace(oracle.noise, real=oracle.noise.real * math.sqrt(value / self.state.value))
