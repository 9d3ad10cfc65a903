"""The quasi-Newton iteration: sweep, update the model, search along its step."""

import math
from dataclasses import dataclass

import numpy as np

from .._algorithm import Claim, Context, Estimate, Progress, Site
from .._arrays import EPS, Outputs, Vector, natural_scale
from .._probes import Calls, ComplexSteps, Probe, Round
from .._saved import saved
from .._status import Status
from .aperture import FIRST_RADIUS, Aperture
from .line_search import LineSearch, Outcome
from .model import Model
from .plan import Plan, on_bounds, plan_step
from .stopping import FLOOR_STEP, Stopping
from .sweep import NARROWING, Sweep

# A first trial moves no variable by more than the first of these multiples of its size, and a line
# that is not a parabola is followed no further than the second, so that no step leaps onto a plateau.
FIRST_TRIAL_LIMIT = 2.0
TRUSTED_STEP = 4.0
# Values may differ by this many times their rounding before they overrule the slopes.
ROUNDING_ALLOWANCE = 100.0
NOISE_ALLOWANCE = 6.0
# Searches in a row that find no flat point before that counts as a failure.
MOST_ROUGH_SEARCHES = 4
# The shake is this many tolerances long in each direction, so a way down cannot hide below the tolerance.
SHAKE = 30.0
# From a start that is itself stationary, as a share of the variables' sizes.
SHAKE_FROM_REST = 1e-4


@saved("trial")
@dataclass(slots=True)
class Trial:
    x: Vector
    outputs: Vector
    slopes: Vector | None
    """Along the plan's step, unless the oracle is real."""
    radius: float


@saved("descent")
@dataclass(slots=True)
class Descent(Progress):
    x: Vector
    outputs: Vector
    scale: Vector
    model: Model
    aperture: Aperture
    stopping: Stopping
    sweep: Sweep | None = None
    plan: Plan | None = None
    search: LineSearch | None = None
    best: Trial | None = None
    last_step: Vector | None = None
    shaken: bool = False
    rough_searches: int = 0
    value_at_reset: float = math.inf
    iterations: int = 0
    claim: Claim | None = None

    @classmethod
    def at(cls, site: Site, context: Context) -> "Descent":
        bounds = context.settings.bounds
        width = None if bounds is None else np.where(bounds[0] < bounds[1], bounds[1] - bounds[0], 1.0)
        scale = natural_scale(site.x, width)
        stopping = Stopping(site.x, float(site.outputs[0]), np.zeros(site.x.size))
        model = Model.blank(scale, site.outputs.size)
        descent = cls(site.x, site.outputs, scale, model, Aperture(FIRST_RADIUS * site.length), stopping)
        descent._begin_sweep(context)
        return descent

    def next_round(self, context: Context) -> Round:
        bounds, oracle = context.settings.bounds, context.oracle
        if self.sweep is not None:
            sweep = self.sweep
            directions = self.model.metric.directions(sweep.which[sweep.todo])
            radii = sweep.radii[sweep.todo]
            return oracle.probe(self.x, directions, radii, bounds, self.outputs, self._value_error(context))
        assert self.plan is not None
        t = 1.0 if self.search is None else self.search.t
        point = self.plan.point(self.x, t, bounds)
        if self.search is None or not oracle.is_complex:
            return Calls(point[None], attempts=1)
        length = math.sqrt(-self.plan.slope)
        radius = self.aperture.trial_radius(t * length, self._value_error(context)) / length
        probe = oracle.probe(point, self.plan.step[None], np.array([radius]), bounds)
        probe.attempts = 1
        return probe

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        if self.sweep is not None:
            assert isinstance(round, Probe)
            self.sweep.absorb(round.read(outputs))
            if self.sweep.has_failed:
                self._fail(context)
            elif not self.sweep.todo.size:
                self._finish_sweep(self.sweep, context)
        elif self.search is not None:
            self._take_trial(self.search, round, outputs, context)
        elif np.isfinite(outputs).all():
            self._move(Trial(round.points(0, 1)[0], outputs[0].real, None, 0.0), 1.0, 0.0, context)
        else:
            self._begin_sweep(context)

    def estimate(self, context: Context) -> Estimate:
        extras = {"jac": self.model.gradients[:, 0]} if self.model.sweeps else {}
        here = self if self.best is None else self.best
        return Estimate(here.x, here.outputs, extras=extras)

    def value(self) -> float:
        return float(self.outputs[0])

    def resume(self, site: Site | None, context: Context) -> None:
        claim, self.claim = self.claim, None
        if site is None:
            self.claim = claim
            return
        self.x, self.outputs = site.x, site.outputs
        self.shaken, self.value_at_reset = False, math.inf
        self._reset(FIRST_RADIUS * site.length, context)

    def _size(self) -> Vector:
        return np.maximum(np.abs(self.x), self.scale)

    def _value_error(self, context: Context) -> float:
        """Rounding x's entries moves f too, which is what is left where f itself is near zero."""
        from_x = EPS * float(np.abs(self.model.gradients[:, 0]) @ np.abs(self.x))
        return max(context.oracle.value_error(float(self.outputs[0])), from_x)

    def _begin_sweep(self, context: Context) -> None:
        self.search = self.best = None
        which = self.model.rows_to_sweep(context.settings.bounds)
        directions = self.model.metric.directions(which)
        error = self._value_error(context)
        radii = self.aperture.sweep_radii(directions, self._size(), error, context.oracle.is_complex)
        self.sweep = Sweep.over(which, radii, self.outputs.size)
        if not which.size:
            self._finish_sweep(self.sweep, context)

    def _finish_sweep(self, sweep: Sweep, context: Context) -> None:
        settings, model = context.settings, self.model
        weights = np.ones(1) if self.plan is None else self.plan.weights
        model.update(sweep, weights, self._size(), self.last_step)
        model.note_bounds(self.x, sweep.which, settings.bounds)
        model.densify_if_due(on_bounds(self.x, settings.bounds))
        self.sweep = self.last_step = None
        plan = self.plan = plan_step(model.metric, self.x, model.gradients, settings.bounds)
        if not -math.inf < plan.slope <= 0:
            self._fail(context)
            return
        gain, moves = -plan.slope / 2, np.abs(plan.step)
        tolerances = self.stopping.tolerances(self.x, model.metric.spread(), settings.tol)
        excess = float(np.max(moves / tolerances, where=moves > 0, initial=0.0))
        is_tiny = bool((moves <= np.maximum(FLOOR_STEP * np.abs(self.x), tolerances)).all())
        at_floor = self.stopping.at_floor(gain, self.value(), self._value_error(context), is_tiny)
        negligible = self.stopping.is_negligible(gain, context.oracle.value_error(self.value()), settings.tol)
        if at_floor or (negligible and excess <= (1.0 if self.shaken else SHAKE)) or not gain:
            self._settle(tolerances, context)
        else:
            self._begin_search(plan, context)

    def _settle(self, tolerances: Vector, context: Context) -> None:
        """Converge, but only after a random shake: a descent along a line of symmetry can end on a saddle."""
        assert self.plan is not None
        bounds = context.settings.bounds
        if self.shaken:
            self._claim(Status.CONVERGED, self._random_direction(context))
            return
        self.shaken = True
        self.stopping.forget_records()
        self.model.unchecked[:] = 0.0
        direction = self._random_direction(context)
        if bounds is not None:
            pressed = on_bounds(self.x, bounds) & (self.model.gradients[:, 0] != 0)
            direction[pressed] = 0.0
        moves = np.abs(direction)
        if not moves.any():
            self._begin_sweep(context)
            return
        if self.stopping.travel.any():
            length = SHAKE * math.sqrt(self.x.size) / float((moves / tolerances).max())
        else:
            length = SHAKE_FROM_REST / float((moves / self._size()).max())
        target = context.settings.project(self.x + self.plan.step + length * direction)
        self.plan = Plan(target - self.x, -length * length, 1.0, self.plan.weights)

    def _random_direction(self, context: Context) -> Vector:
        """A direction of unit curvature that points inward in every variable on a bound."""
        weights = context.rng.standard_normal(self.x.size)
        direction = self.model.metric.combine(weights / np.linalg.norm(weights))
        if context.settings.bounds is None:
            return direction
        lower, upper = context.settings.bounds
        inward = (self.x <= lower).astype(float) - (self.x >= upper)
        return np.where(on_bounds(self.x, (lower, upper)), inward * np.abs(direction), direction)

    def _begin_search(self, plan: Plan, context: Context) -> None:
        own_size = 1 / float((np.abs(plan.step) / self._size()).max())
        noise = context.oracle.noise.real
        error = max(ROUNDING_ALLOWANCE * (self._value_error(context) - noise), NOISE_ALLOWANCE * noise)
        first = min(1.0, FIRST_TRIAL_LIMIT * own_size)
        self.search = LineSearch.begin(plan.slope, first, TRUSTED_STEP * own_size, plan.limit, error)

    def _take_trial(self, search: LineSearch, round: Round, outputs: Outputs, context: Context) -> None:
        plan = self.plan
        assert plan is not None
        point = plan.point(self.x, search.t, context.settings.bounds)
        if isinstance(round, ComplexSteps):
            reading = round.read(outputs)
            trial = Trial(point, reading.values[0], reading.slopes[0], float(round.radii[0]))
        else:
            trial = Trial(point, outputs[0].real, None, 0.0)
        slope = None if trial.slopes is None else plan.merit_slope(trial.outputs, trial.slopes)
        if search.tell(plan.merit(trial.outputs) - plan.merit(self.outputs), slope):
            self.best = trial
        if search.outcome is Outcome.SEARCHING:
            return
        self.rough_searches = 0 if search.outcome is Outcome.FOUND else self.rough_searches + 1
        if self.best is None or search.outcome is Outcome.FAILED or self.rough_searches > MOST_ROUGH_SEARCHES:
            self._fail(context)
        else:
            self._move(self.best, search.best.t, -search.best.value, context)

    def _move(self, trial: Trial, t: float, decrease: float, context: Context) -> None:
        plan = self.plan
        assert plan is not None
        step, length = t * plan.step, t * math.sqrt(-plan.slope)
        outputs = trial.outputs
        if trial.slopes is not None:
            # The real part of a complex call lies below the value by ½δ² times the curvature.
            bend = (trial.slopes - plan.step @ self.model.gradients) / t
            outputs = outputs + trial.radius**2 / 2 * bend
        self.x, self.outputs, self.last_step = trial.x, outputs, step
        self.iterations += 1
        self.stopping.note_move(self.x, decrease)
        self.aperture.note_step(length)
        if self.stopping.has_run_away(self.value(), self.scale):
            self.best = None
            self._claim(Status.UNBOUNDED, None)
            return
        lead = self.model.follow(self.x, step, length, context.settings.bounds)
        self._begin_sweep(context)
        if lead is not None and trial.slopes is not None and self.sweep is not None:
            self.sweep.supply(lead[0], trial.slopes * (t / lead[1]))

    def _fail(self, context: Context) -> None:
        """The model's step led nowhere. Start afresh once, in case the model is to blame."""
        plan, error = self.plan, self._value_error(context)
        self.sweep = self.search = self.best = None
        gain = math.inf if plan is None or not plan.slope <= 0 else -plan.slope / 2
        if (
            plan is not None
            and gain <= ROUNDING_ALLOWANCE * error
            and self.stopping.is_negligible(
                gain, ROUNDING_ALLOWANCE * context.oracle.value_error(self.value()), context.settings.tol
            )
        ):
            self._settle(
                self.stopping.tolerances(self.x, self.model.metric.spread(), context.settings.tol), context
            )
        elif self.value() < self.value_at_reset - 1e-3 * self.stopping.fall - error:
            self.value_at_reset = self.value()
            self._reset(self.aperture.first * (NARROWING if not self.iterations else 1.0), context)
        else:
            self._claim(
                Status.STALLED,
                None if math.isinf(gain) or not gain or plan is None else plan.step / math.sqrt(2 * gain),
            )

    def _reset(self, first_radius: float, context: Context) -> None:
        self.model = Model.blank(self._size(), self.outputs.size)
        self.aperture = Aperture(first_radius)
        self.last_step, self.rough_searches = None, 0
        self.stopping.forget_records()
        self._begin_sweep(context)

    def _claim(self, status: Status, direction: Vector | None) -> None:
        gradients = self.model.gradients if direction is not None else None
        self.claim = Claim(status, gradient=gradients, direction=direction)
