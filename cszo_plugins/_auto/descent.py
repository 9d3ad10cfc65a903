"""The quasi-Newton iteration: sweep, update the model, search along its step."""

import math
from dataclasses import dataclass, field

import numpy as np

from .._common.arrays import Outputs, Vector
from .._common.saved import saved
from .._contract.algorithm import Claim, Context, Estimate, Site
from .._contract.status import Status
from .._derivatives import Calls, Round
from .aperture import Aperture
from .ending import Ending, Move
from .line_search import Outcome
from .place import Place
from .plan import Plan, is_constrained
from .stopping import FLOOR_STEP
from .sweep import Sweep
from .sweeping import absorb, begin_sweep, sweep_round, update_model
from .walk import Trial, Walk

# Searches in a row that find no flat point before that counts as a failure.
MOST_ROUGH_SEARCHES = 4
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
    retreat: Calls | None = None
    ending: Ending = field(default_factory=Ending)
    rough_searches: int = 0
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
        # The site's length is a share of the present sizes, not of a start that was far larger.
        place.scale = np.minimum(place.scale, np.maximum(np.abs(site.x), 1.0))
        return cls.afresh(place, iterations, Aperture.first(site.length, context.oracle), context)

    @classmethod
    def afresh(cls, place: Place, iterations: int, aperture: Aperture, context: Context) -> "Descent":
        descent = cls(place, iterations=iterations)
        descent._reset(aperture, context)
        return descent

    @classmethod
    def after_averaging(cls, place: Place, iterations: int, context: Context) -> "Descent":
        """Follow the plan of a sweep that saw the way down clearly after all."""
        assert place.plan is not None
        return cls(place, Walk.along(place.plan, place, context), iterations=iterations)

    def next_round(self, context: Context) -> Round:
        place = self.place
        if place.sweep is not None:
            return sweep_round(place, place.sweep, context)
        if self.retreat is not None:
            return self.retreat
        assert place.plan is not None
        if self.walk is not None:
            return self.walk.next_round(place.plan, place, context)
        return Calls(place.plan.point(place.x, 1.0, context.settings)[None], attempts=1)

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        place, sweep = self.place, self.place.sweep
        if sweep is not None:
            absorb(place, sweep, round, outputs, context)
            if sweep.has_failed:
                self._fail(context)
            elif not sweep.todo.size:
                self._finish_sweep(sweep, context)
            return
        assert place.plan is not None
        if self.retreat is not None:
            retreat, self.retreat = self.retreat, None
            self._make(self.ending.after_retreat(place, place.plan, retreat, outputs, context), context)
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
        sweep = begin_sweep(self.place, context, step)
        if not sweep.which.size:
            self._finish_sweep(sweep, context)

    def _finish_sweep(self, sweep: Sweep, context: Context) -> None:
        place, step, self.last_step = self.place, self.last_step, None
        if (
            context.oracle.has_noisy_slopes
            and place.plan
            and -place.plan.slope < INFORMATIVE * sweep.variance
        ):
            step = None
        update_model(place, sweep, step, context)
        if (
            place.model.sweeps == 1
            and is_constrained(place.outputs, context.settings)
            and place.enlarge_idle(context)
        ):
            self._reset(place.aperture.afresh(), context)
            return
        was_elastic = place.plan is not None and place.plan.is_elastic
        plan = place.replan(context)
        if not self.iterations and place.model.sweeps == 1 and context.oracle.is_complex:
            place.note_first_plan(plan)
        if not -math.inf < plan.slope <= 0:
            self._fail(context)
        elif was_elastic and not plan.is_elastic:
            # The model has the curvature of the violations at their high price, which no longer applies.
            self.ending.shaken = False
            place.trust.note_return(context.settings.violation(place.outputs))
            self._reset(place.aperture.afresh(), context)
        elif place.is_noisy(context):
            self._steer_through_noise(plan, sweep, context)
        elif self.ending.is_due(place, plan, context):
            self._make(self.ending.settle(place, plan, context), context)
        elif not context.oracle.is_complex and place.stopping.is_creeping(
            -plan.slope, place.hidden_rounding > 0
        ):
            self._fail(context)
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
        elif -plan.slope <= WITHIN_NOISE * (sweep.variance + jitter):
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

    def _make(self, move: Move, context: Context) -> None:
        if isinstance(move, Plan):
            self.place.plan = move
        elif isinstance(move, Calls):
            self.retreat = move
        elif isinstance(move, Aperture):
            self._reset(move, context)
        elif isinstance(move, Claim):
            self.claim = move
        else:
            self._sweep(context)

    def _finish_walk(self, walk: Walk, plan: Plan, context: Context) -> None:
        search = walk.search
        is_fine = search.outcome is Outcome.FOUND
        if search.outcome is Outcome.BLOCKED:
            is_fine = bool((np.abs(search.best.t * plan.step) > FLOOR_STEP * np.abs(self.place.x)).any())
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
        is_rounding = place.hidden_rounding and (np.abs(step) <= LEAST_LEARNT * np.abs(place.x)).all()
        self.last_step, self.walk = None if is_rounding else step, None
        self.iterations += 1
        if place.stopping.has_run_away(place.value, place.scale):
            self.claim = Claim(Status.UNBOUNDED)
            return
        lead = place.model.follow(place.x, plan, t, context.settings.bounds)
        self._sweep(context, NEXT_STEP_SHARE * plan.length)
        if lead is not None and trial.slopes is not None and place.sweep is not None:
            row, multiple = lead
            place.sweep.supply(row, trial.slopes / multiple, trial.slope_error / multiple)

    def _fail(self, context: Context) -> None:
        place, plan = self.place, self.place.plan
        place.sweep = self.walk = None
        if not (place.is_noisy(context) and place.model.sweeps and plan is not None and plan.slope <= 0):
            self._make(self.ending.after_failure(place, context), context)
        elif place.wide is None:
            place.widen(context)
            self._sweep(context)
        else:
            self.is_within_noise = True

    def _reset(self, aperture: Aperture, context: Context) -> None:
        self.place.forget_model(aperture)
        self.last_step, self.rough_searches = None, 0
        self._sweep(context)
