"""The trials of one line search: which calls make them, and what they leave for the next sweep."""

import math
from dataclasses import dataclass

import numpy as np

from .._common.arrays import Outputs, Vector
from .._common.saved import saved
from .._contract.algorithm import Context
from .._derivatives import Calls, Probe, Round, WideReading
from .aperture import LEAST_TRIAL_RADIUS
from .line_search import LineSearch
from .place import SHORT_STEP, Place
from .plan import Plan
from .sweep import TOO_ROUGH
from .sweeping import read

# A first trial moves no variable by more than the first of these multiples of its size, and a line
# that is not a parabola is followed no further than the second, so that no step leaps onto a plateau.
FIRST_TRIAL_LIMIT = 2.0
TRUSTED_STEP = 4.0
# Values may differ by this many times their rounding, or their noise, before they overrule the slopes.
ROUNDING_ALLOWANCE = 100.0
NOISE_ALLOWANCE = 6.0
# Two calls at one point disagree at this many times that allowance, or this much less than the change.
DISAGREEMENT = 1e4
# A wide trial that is too rough is made again this much narrower, and in the end counts as failed.
TRIAL_NARROWING, LEAST_NARROWING = 0.3, 0.02
# Under constraints a complex step is at most this share of the trial's own step.
CONSTRAINED_RADIUS = 1e-3


@saved("trial")
@dataclass(slots=True)
class Trial:
    x: Vector
    outputs: Vector
    slopes: Vector | None = None
    """Along the plan's step, unless the trial was one real call."""
    slope_error: float = 0.0


@saved("walk")
@dataclass(slots=True)
class Walk:
    search: LineSearch
    own_size: float
    """The multiple of the plan's step at which some variable has moved by its size."""
    point: Vector
    """Of the trial that is out."""
    is_blunt: bool
    """Whether noise calls for probes too wide for a domain error to stand out."""
    best: Trial | None = None
    suspect: Trial | None = None
    """A trial that waits for a real call to show whether the objective is defined there."""
    disputed: Trial | None = None
    """A trial whose two real calls gave different values: there is noise that no one knows of."""
    failed_at: Vector | None = None
    """Where the latest trial was, if it failed."""
    narrowing: float = 1.0
    """What is left of a wide probe's radius after it proved too rough on this line."""
    radius: float = 0.0
    """Of the complex step in the trial that is out, as a multiple of the plan's step."""

    @classmethod
    def along(cls, plan: Plan, place: Place, context: Context) -> "Walk":
        own_size = place.multiple_of_own_size(plan.step)
        noise = place.value_noise(context)
        error = max(ROUNDING_ALLOWANCE * (place.value_error(context) - noise), NOISE_ALLOWANCE * noise)
        error = max(error, NOISE_ALLOWANCE * place.jitter(context))
        if context.oracle.is_complex:
            error = max(error, place.hidden_rounding)
        first = min(1.0, FIRST_TRIAL_LIMIT * own_size)
        search = LineSearch.begin(
            plan.slope, first, TRUSTED_STEP * own_size, plan.limit, place.multiple_to_zero(plan.step), error
        )
        return cls(search, own_size, place.x, is_blunt=context.oracle.has_noisy_slopes)

    def next_round(self, plan: Plan, place: Place, context: Context) -> Round:
        if self.suspect is not None:
            return Calls(self.suspect.x[None], attempts=2 if self.is_blunt else 1)
        bounds, oracle = context.settings.bounds, place.oracle(context)
        point = self.point = plan.point(place.x, self.search.t, context.settings)
        length = plan.length
        if place.wide is not None:
            radii = place.wide.radii(plan.step[None] / length, place.size(), length) * self.narrowing / length
            return place.wide.probe(point, plan.step[None], radii, context, twins=False)
        if not oracle.is_complex:
            return Calls(point[None], attempts=1)
        is_short = self.search.t <= SHORT_STEP * self.own_size
        error = place.value_error(context)
        self.radius = place.aperture.trial_radius(self.search.t * length, error, is_short, oracle) / length
        if plan.balance is not None and not oracle.has_noisy_slopes:
            # The model's units go by the Lagrangian, which may be flat where a constraint is not.
            self.radius = min(
                self.radius, max(CONSTRAINED_RADIUS * self.search.t, LEAST_TRIAL_RADIUS * self.own_size)
            )
        return oracle.probe(point, plan.step[None], np.array([self.radius]), bounds, attempts=1)

    def receive(self, round: Round, outputs: Outputs, plan: Plan, place: Place, context: Context) -> None:
        if self.suspect is not None:
            self._examine(self.suspect, outputs[0].real, plan, place)
            return
        trial = Trial(self.point, outputs[0].real)
        if isinstance(round, Probe):
            reading = read(place, round, outputs)
            if isinstance(reading, WideReading) and not reading.roughness[0] <= TOO_ROUGH:
                if self.narrowing > LEAST_NARROWING:
                    self.narrowing *= TRIAL_NARROWING
                    return
                reading.values[:] = np.nan
            trial.outputs, trial.slopes = reading.values[0], reading.slopes[0]
            trial.slope_error = float(reading.slope_errors[0])
        self._tell(trial, plan, place, may_suspect=context.oracle.is_complex)

    def _examine(self, trial: Trial, outputs: Vector, plan: Plan, place: Place) -> None:
        """Take a real call at a suspect trial. If its value differs, a second tells noise from bias."""
        self.suspect = None
        allowed = DISAGREEMENT * self.search.value_error + abs(outputs[0] - place.value) / DISAGREEMENT
        if not np.isfinite(outputs).all():
            trial.outputs, place.has_hidden_edge = np.full(trial.outputs.size, np.nan), True
        elif not abs(outputs[0] - trial.outputs[0]) <= allowed:
            if trial.slopes is None:
                self.disputed = trial
            else:
                self.suspect = Trial(trial.x, outputs)
            return
        self._tell(trial, plan, place, may_suspect=False)

    def _tell(self, trial: Trial, plan: Plan, place: Place, *, may_suspect: bool) -> None:
        t, value = self.search.t, plan.merit(trial.outputs) - plan.merit(place.outputs)
        slope = None if trial.slopes is None else plan.merit_slope(t, trial.outputs, trial.slopes)
        self.failed_at = None if math.isfinite(value) else trial.x
        is_wary = may_suspect and ((place.has_hidden_edge and not place.hidden_rounding) or self.is_blunt)
        if may_suspect and slope is not None and self.search.suspects(value, slope, is_wary):
            self.suspect = trial
        elif self.search.tell(value, slope, trial.slope_error):
            self.best = trial
            if self.radius and trial.slopes is not None:
                # The real part of a complex step lies below the value by ½δ² times the curvature.
                bend = (trial.slopes - plan.step @ place.model.gradients) / t
                trial.outputs = trial.outputs + self.radius**2 / 2 * bend
