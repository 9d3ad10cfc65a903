"""The quasi-Newton iteration: sweep, update the model, search along its step."""

import math
from dataclasses import dataclass

import numpy as np

from .._algorithm import Claim, Context, Estimate, Site
from .._arrays import Outputs, Vector
from .._feasibility import is_feasible
from .._probes import Calls, Round
from .._saved import saved
from .._status import Status
from .aperture import Aperture
from .line_search import Outcome
from .place import Place
from .plan import Plan, is_constrained
from .plateau import has_left_for_infinity, retreat_from_plateau
from .shake import SHAKE, plan_shake
from .stopping import FLOOR_STEP
from .sweep import Sweep
from .walk import ROUNDING_ALLOWANCE, Trial, Walk

# Searches in a row that find no flat point before that counts as a failure.
MOST_ROUGH_SEARCHES = 4
# A curvature that still reads negative after this many jolts is rounding, or a ridge too narrow to leave.
MOST_SADDLE_JOLTS = 3
# A fresh model gets another chance only after this share of the whole fall has been gained since the last.
WORTHWHILE_FALL = 1e-3
# A step's squared length, in multiples of the gradient's squared error, below which it is noise, and
# below which the change in gradient over it is too uncertain to learn from.
WITHIN_NOISE = 3.0
INFORMATIVE = 10.0
# One call gives the constraints' values until the plan's slope is down to this many times their effect.
JITTER_SIGNAL = 10.0
# The next step is expected to be at least this share of the last.
NEXT_STEP_SHARE = 0.3
# As a share of x.
LEAST_LEARNT = 1e-13


@saved("descent")
@dataclass(slots=True)
class Descent:
    """At any time it is sweeping, walking along its plan, retreating from a plateau or being shaken."""

    place: Place
    walk: Walk | None = None
    last_step: Vector | None = None
    shaken: bool = False
    retreat: Calls | None = None
    has_retreated: bool = False
    jolted: bool = False
    """Whether it was shaken where the constraints seemed impossible to meet."""
    saddle_jolts: int = 0
    rough_searches: int = 0
    fall_at_reset: float = -math.inf
    iterations: int = 0
    claim: Claim | None = None
    is_within_noise: bool = False
    """Set when no single sweep can tell the way down any more."""

    @classmethod
    def at(cls, site: Site, context: Context) -> "Descent":
        descent = cls(Place.at(site, context))
        descent._sweep(context)
        return descent

    @classmethod
    def again(cls, place: Place, iterations: int, site: Site, context: Context) -> "Descent":
        """Go on from a checked point with a fresh model, remembering how far the run has come."""
        place.x, place.outputs = site.x, site.outputs
        descent = cls(place, iterations=iterations)
        descent._reset(Aperture.first(site.length, context.oracle), context)
        return descent

    @classmethod
    def after_averaging(cls, place: Place, iterations: int, context: Context) -> "Descent":
        """Follow the plan of a sweep that saw the way down clearly after all."""
        assert place.plan is not None
        return cls(place, Walk.along(place.plan, place, context), iterations=iterations)

    def next_round(self, context: Context) -> Round:
        place = self.place
        if place.sweep is not None:
            return place.sweep_round(place.sweep, context)
        if self.retreat is not None:
            return self.retreat
        assert place.plan is not None
        if self.walk is not None:
            return self.walk.next_round(place.plan, place, context)
        return Calls(place.plan.point(place.x, 1.0, context.settings)[None], attempts=1)

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        place, sweep = self.place, self.place.sweep
        if sweep is not None:
            place.absorb(sweep, round, outputs, context)
            if sweep.has_failed:
                self._fail(context)
            elif not sweep.todo.size:
                self._finish_sweep(sweep, context)
            return
        assert place.plan is not None
        if self.retreat is not None:
            self._finish_retreat(self.retreat, outputs, place.plan, context)
        elif self.walk is not None:
            self.walk.receive(round, outputs, place.plan, place, context)
            failed = self.walk.failed_at if self.walk.best is None else None
            if self.walk.disputed is not None:
                place.x, place.outputs, self.walk = self.walk.disputed.x, self.walk.disputed.outputs, None
                self.claim = Claim(Status.STALLED)
            elif failed is not None and place.fence_off(failed, context):
                self._follow(place.replan(context), context)
            elif self.walk.search.outcome is not Outcome.SEARCHING:
                self._finish_walk(self.walk, place.plan, context)
        elif np.isfinite(outputs).all():
            self._move(Trial(round.points(0, 1)[0], outputs[0].real), place.plan, 1.0, 0.0, context)
            if place.plan.balance is not None:
                # A model that learnt from the shake would step straight back, even onto a saddle.
                self.last_step = None
        else:
            self._sweep(context)

    def estimate(self) -> Estimate:
        place = self.place
        here = place if self.walk is None or self.walk.best is None else self.walk.best
        extras = place.extras(place.model.gradients) if place.model.sweeps else {}
        return Estimate(here.x, here.outputs, extras=extras)

    def _sweep(self, context: Context, step: float = 0.0) -> None:
        self.walk = None
        sweep = self.place.begin_sweep(context, step)
        if not sweep.which.size:
            self._finish_sweep(sweep, context)

    def _finish_sweep(self, sweep: Sweep, context: Context) -> None:
        place, step, self.last_step = self.place, self.last_step, None
        error = float(sweep.slope_errors @ sweep.slope_errors)
        if context.oracle.has_noisy_slopes and place.plan and -place.plan.slope < INFORMATIVE * error:
            step = None
        place.update_model(sweep, step, context)
        if (
            place.model.sweeps == 1
            and is_constrained(place.outputs, context.settings)
            and place.enlarge_idle(context)
        ):
            self._reset(place.aperture.afresh(), context)
            return
        was_elastic = place.plan is not None and place.plan.is_elastic
        plan = place.replan(context)
        if not -math.inf < plan.slope <= 0:
            self._fail(context)
        elif was_elastic and not plan.is_elastic:
            # The model has the curvature of the violations at their high price, which no longer applies.
            self.shaken = False
            place.trust.note_return(context.settings.violation(place.outputs))
            self._reset(place.aperture.afresh(), context)
        elif place.is_noisy(context):
            self._steer_through_noise(plan, sweep, context)
        else:
            self._steer(plan, context)

    def _steer(self, plan: Plan, context: Context) -> None:
        place, stopping, tol = self.place, self.place.stopping, context.settings.tol
        gain, moves, tolerances = -plan.slope / 2, np.abs(plan.step), place.tolerances(tol)
        is_tiny = bool((moves <= np.maximum(FLOOR_STEP * np.abs(place.x), tolerances)).all())
        at_floor = stopping.at_floor(gain, place.value, place.value_error(context), is_tiny)
        is_settled = bool((moves <= tolerances * (1.0 if self.shaken else SHAKE)).all())
        is_settled &= plan.balance is None or plan.balance.is_met or bool(tol)
        error = context.oracle.value_error(place.value)
        is_settled = at_floor or (is_settled and stopping.is_negligible(gain, error, tol))
        is_hopeless = plan.balance is not None and plan.balance.merit.is_hopeless(gain, place.outputs)
        if (is_settled or not gain) and place.is_concave and self.saddle_jolts < MOST_SADDLE_JOLTS:
            self.saddle_jolts, self.shaken = self.saddle_jolts + 1, False
            self._shake(plan, place.random_direction(context), True, context)
        elif not gain or is_hopeless or (is_settled and not place.is_held_back):
            self._settle(plan, context)
        else:
            self.walk = Walk.along(plan, place, context)

    def _steer_through_noise(self, plan: Plan, sweep: Sweep, context: Context) -> None:
        place, jitter = self.place, self.place.jitter(context)
        if place.wide is None:
            if -plan.slope <= JITTER_SIGNAL * jitter or Aperture.is_drowned(
                -plan.slope, plan.step, place.oracle(context)
            ):
                place.widen(context)
                if not self.iterations:
                    self._sweep(context, NEXT_STEP_SHARE * plan.length)
                    return
        elif -plan.slope <= WITHIN_NOISE * (float(sweep.slope_errors @ sweep.slope_errors) + jitter):
            self.is_within_noise = True
            return
        elif (
            place.stopping.is_wandering(place.x, -plan.slope / 2)
            and -plan.slope < place.value_error(context) * place.x.size
        ):
            self.is_within_noise = place.wide.understates_errors = True
            return
        self._follow(plan, context)

    def _follow(self, plan: Plan, context: Context) -> None:
        if -math.inf < plan.slope < 0:
            self.walk = Walk.along(plan, self.place, context)
        else:
            self._sweep(context)

    def _settle(self, plan: Plan, context: Context) -> None:
        """Converge, but only after a random shake: a descent along a line of symmetry can end on a saddle."""
        place = self.place
        direction = place.random_direction(context)
        if place.stopping.has_run_away(place.value, place.scale, is_at_rest=True):
            self.claim = Claim(Status.UNBOUNDED)
            return
        if plan.is_elastic and self.jolted:
            self._claim(Status.INFEASIBLE, direction)
            return
        if self.shaken and not plan.is_elastic:
            if not is_feasible(place.x, place.outputs, place.model.gradients, context):
                self._start_afresh(plan, context)
                return
            self.retreat = None if self.has_retreated else retreat_from_plateau(place, context)
            if self.retreat is None:
                self._claim(Status.CONVERGED, direction)
            return
        self.jolted, self.shaken = self.jolted or plan.is_elastic, not plan.is_elastic
        self._shake(plan, direction, plan.is_elastic, context)

    def _shake(self, plan: Plan, direction: Vector, is_jolt: bool, context: Context) -> None:
        place = self.place
        place.stopping.forget_records()
        place.model.unchecked[:] = 0.0
        shake = plan_shake(place, plan, direction, is_jolt, context)
        if shake is None:
            self._sweep(context)
        else:
            place.plan = shake

    def _finish_retreat(self, retreat: Calls, outputs: Outputs, plan: Plan, context: Context) -> None:
        place, self.retreat = self.place, None
        values = np.where(np.isfinite(outputs[:, 0]), outputs[:, 0].real, np.inf)
        best = int(values.argmin())
        decrease = place.value - float(values[best])
        if decrease > ROUNDING_ALLOWANCE * place.value_error(context):
            place.move(retreat.locations[best], outputs[best].real, 0.0, decrease)
            self.shaken = False
            self._reset(place.aperture.afresh(), context)
        else:
            self.has_retreated = True
            if has_left_for_infinity(place):
                self.claim = Claim(Status.UNBOUNDED)
            else:
                self._settle(plan, context)

    def _finish_walk(self, walk: Walk, plan: Plan, context: Context) -> None:
        search = walk.search
        is_creeping = (np.abs(search.best.t * plan.step) <= FLOOR_STEP * np.abs(self.place.x)).all()
        is_fine = search.outcome is Outcome.FOUND or (search.outcome is Outcome.BLOCKED and not is_creeping)
        self.rough_searches = 0 if is_fine else self.rough_searches + 1
        if walk.best is None or search.outcome is Outcome.FAILED or self.rough_searches > MOST_ROUGH_SEARCHES:
            self._fail(context)
        else:
            self._move(walk.best, plan, search.best.t, -search.best.value, context)

    def _move(self, trial: Trial, plan: Plan, t: float, decrease: float, context: Context) -> None:
        place = self.place
        step, length = t * plan.step, t * plan.length
        if plan.balance is not None:
            place.trust.note_search(plan, t, place.size(), place.stopping.fall)
        place.move(trial.x, trial.outputs, length, decrease)
        # Over a step that is mostly rounding, so is the change in gradient.
        self.last_step, self.walk = (
            step if (np.abs(step) > LEAST_LEARNT * np.abs(place.x)).any() else None,
            None,
        )
        self.iterations += 1
        if place.stopping.has_run_away(place.value, place.scale):
            self.claim = Claim(Status.UNBOUNDED)
            return
        lead = place.model.follow(place.x, step, length, context.settings.bounds, plan.normals)
        self._sweep(context, NEXT_STEP_SHARE * plan.length)
        if lead is not None and trial.slopes is not None and place.sweep is not None:
            row, multiple = lead
            place.sweep.supply(row, trial.slopes * (t / multiple), trial.slope_error * (t / multiple))

    def _fail(self, context: Context) -> None:
        """The model's step led nowhere. Start afresh once, in case the model is to blame."""
        place, plan, stopping = self.place, self.place.plan, self.place.stopping
        place.sweep = self.walk = None
        if place.is_noisy(context) and place.model.sweeps and plan is not None and plan.slope <= 0:
            self.is_within_noise = place.wide is not None
            if place.wide is None:
                place.widen(context)
                self._sweep(context)
            return
        if plan is None or not -math.inf < plan.slope <= 0:
            plan = None
        elif -plan.slope <= max(ROUNDING_ALLOWANCE * place.value_error(context), place.hidden_rounding):
            rounding = (
                0.0 if self._may_reset else ROUNDING_ALLOWANCE * context.oracle.value_error(place.value)
            )
            if stopping.is_negligible(-plan.slope / 2, rounding, context.settings.tol):
                self._settle(plan, context)
                return
        self._start_afresh(plan, context)

    @property
    def _may_reset(self) -> bool:
        return (1 - WORTHWHILE_FALL) * self.place.stopping.fall > self.fall_at_reset

    def _start_afresh(self, plan: Plan | None, context: Context) -> None:
        place = self.place
        if self._may_reset:
            self.fall_at_reset = place.stopping.fall
            self._reset(
                place.aperture.narrowed() if not self.iterations else place.aperture.afresh(), context
            )
        elif plan is None or not plan.slope:
            self.claim = Claim(Status.STALLED)
        else:
            self._claim(Status.STALLED, plan.step / math.sqrt(-plan.slope))

    def _reset(self, aperture: Aperture, context: Context) -> None:
        self.place.forget_model(aperture)
        self.last_step, self.rough_searches = None, 0
        self._sweep(context)

    def _claim(self, status: Status, direction: Vector) -> None:
        self.claim = Claim(status, gradient=self.place.model.gradients.copy(), direction=direction)
