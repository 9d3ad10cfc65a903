"""The calls that make a line search's trials, and what they leave for the next sweep."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._common.arrays import EPS, TINY, Mask, Outputs, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Context
from ..._derivatives import Calls, Probe, Round, WideReading
from ..direction import SearchDirection
from ..quasi_newton.difference_interval import LEAST_TRIAL_RADIUS, SHORT_STEP
from ..quasi_newton.line_search import TRUSTED_STEP, LineSearch, SearchOutcome
from ..quasi_newton.sweep import TOO_ROUGH
from ..state import SolverState
from ..sweeping import read
from ..termination.convergence_rate import FLOOR_STEP
from .correction import second_order_correction

# A first trial moves no variable by more than this many times its size.
FIRST_TRIAL_LIMIT = 2.0
# Two calls at one point disagree at this many times the allowance, or this much less than the change.
DISAGREEMENT = 1e4
# A wide trial that is too rough is made again TRIAL_NARROWING times as wide, and fails at LEAST_NARROWING.
TRIAL_NARROWING = 0.3
LEAST_NARROWING = 0.02
# Under constraints a complex step is at most this share of the trial's own step.
CONSTRAINED_RADIUS = 1e-3
# A short step that has to be cut to this share was aimed wrongly by the error of forward differences.
FORWARD_OVERSHOOT = 0.2
# A step that would be cut to under this share gets a second-order correction first.
WORTH_CORRECTING = 0.5
# A rise within this share of the variables' sizes is a jump.
JUMP_WIDTH = 1e-7
# f has a pole at xⱼ = 0 if at POLE_DISTANCE·xⱼ it has changed by POLE_CHANGE times what the slope explains.
POLE_DISTANCE = 1e-15
POLE_CHANGE = 1e4
# After this many variables without one, the objective is taken to have no such poles.
MOST_POLE_CHECKS = 3


@saved("trial")
@dataclass(slots=True)
class LineTrial:
    x: Vector
    outputs: Vector
    slopes: Vector | None = None
    """Along the step, unless the trial was one real call."""
    slope_error: float = 0.0


@saved("trials")
@dataclass(slots=True)
class Trials:
    search: LineSearch
    direction: SearchDirection
    relative_length: float
    """Of the direction's step."""
    point: Vector
    """Of the trial that is out."""
    furthest_failure: Vector
    is_wide: bool
    """Whether noise calls for probes too wide for a domain error to stand out."""
    best: LineTrial | None = None
    suspect: LineTrial | None = None
    """A trial that waits for a real call to show whether the objective is defined there."""
    disputed: LineTrial | None = None
    """A trial whose two real calls gave different values: there is noise that no one knows of."""
    crossing: int | None = None
    """A variable that the next trial takes past zero, while f is being checked for a pole there."""
    has_crossed: bool = False
    failed_at: Vector | None = None
    """Where the latest trial was, if it failed."""
    narrowing: float = 1.0
    """What is left of a wide probe's radius after it proved too rough on this line."""
    radius: float = 0.0
    """Of the complex step in the trial that is out, as a multiple of the direction's step."""

    @classmethod
    def along(
        cls, direction: SearchDirection, state: SolverState, context: Context, *, seeks_jumps: bool
    ) -> "Trials":
        x, step, errors = state.x, direction.step, state.errors
        length = state.relative_length(step)
        sign_change = 1 / max(float((-step / np.where(_may_have_pole(state), x, np.inf)).max()), TINY)
        error = errors.visible if length <= SHORT_STEP else errors.visible_far_away
        first = min(1.0, FIRST_TRIAL_LIMIT / length)
        search = LineSearch.begin(
            direction.slope, first, TRUSTED_STEP / length, direction.limit, sign_change, error
        )
        main = int((np.abs(step) / state.sizes).argmax())
        search.main_sign_change = -float(x[main]) / float(step[main] or TINY)
        search.jump_width = JUMP_WIDTH / length * (seeks_jumps and length > FLOOR_STEP)
        is_rough = state.model.is_from_forward_differences and length <= SHORT_STEP
        search.shortest = max(min(EPS / length, 1.0), FORWARD_OVERSHOOT * is_rough)
        if not context.oracle.is_complex and state.stencil is None:
            # Values alone cannot judge a step whose decrease is below their error.
            search.shortest = max(search.shortest, min(FORWARD_OVERSHOOT, error / -direction.slope))
        trials = cls(search, direction, length, x, x, is_wide=context.oracle.has_noisy_slopes)
        trials._note_crossing(state, context)
        return trials

    @property
    def is_done(self) -> bool:
        return self.search.outcome is not SearchOutcome.SEARCHING

    def next_round(self, state: SolverState, context: Context) -> Round:
        if self.crossing is not None:
            return Calls(self._near_zero(self.crossing, state, context)[None], attempts=1)
        if self.suspect is not None:
            return Calls(self.suspect.x[None], attempts=2 if self.is_wide else 1)
        direction, t, oracle = self.direction, self.search.t, state.oracle(context)
        point = self.point = direction.point(state.x, t, context.settings)
        step, length = direction.tangent(t)[None], direction.length
        if state.stencil is not None:
            radii = state.stencil.radii(step / length, state.sizes, length) * self.narrowing / length
            return state.stencil.probe(point, step, radii, context, twins=False)
        if not oracle.is_complex:
            return Calls(point[None], attempts=1)
        is_short = t * self.relative_length <= SHORT_STEP
        self.radius = state.interval.trial_radius(t * length, state.errors.value, is_short, oracle) / length
        if direction.active is not None and not oracle.has_noisy_slopes:
            # The model's units go by the Lagrangian, which may be flat where a constraint is not.
            self.radius = min(
                self.radius, max(CONSTRAINED_RADIUS * t, LEAST_TRIAL_RADIUS / self.relative_length)
            )
        return oracle.probe(point, step, np.array([self.radius]), context.settings.bounds, attempts=1)

    def receive(self, round: Round, outputs: Outputs, state: SolverState, context: Context) -> None:
        if self.crossing is not None:
            self._judge_crossing(self.crossing, float(outputs[0, 0].real), state)
            return
        if self.suspect is not None:
            self._examine(self.suspect, outputs[0].real, state)
        elif (trial := self._read(round, outputs, state)) is not None:
            state.note_value(float(trial.outputs[0]))
            may_bend = self.direction.active is not None and self.direction.bend is None
            untried = replace(self.search) if may_bend and not self.search.trials else None
            self._tell(trial, state, may_suspect=context.oracle.is_complex)
            if untried is not None:
                self._bend_if_cut_short(untried, trial, state, context)
        self._note_crossing(state, context)

    def refine(self, state: SolverState, context: Context) -> None:
        """After the last step: the slopes at both its ends place the minimum on its line, at no cost."""
        origin, best, direction = self.search.origin, self.search.best, self.direction
        if context.oracle.is_complex and direction.active is None and abs(best.slope) < -origin.slope / 2:
            further = min(best.t * best.slope / (origin.slope - best.slope), direction.limit - best.t)
            state.move(context.settings.project(state.x + further * direction.step), state.outputs)

    def _bend_if_cut_short(
        self, untried: LineSearch, first: LineTrial, state: SolverState, context: Context
    ) -> None:
        """Begin the search again along a path with a second-order correction, if there is one."""
        if (
            self.search.beyond is not None
            and self.search.t < WORTH_CORRECTING * untried.t
            and not self.is_done
        ):
            bend = second_order_correction(self.direction, untried.t, first.outputs, state, context)
            if bend is not None:
                self.direction, self.best = replace(self.direction, bend=bend), None
                self.search = replace(untried, limit=1.0)

    def _read(self, round: Round, outputs: Outputs, state: SolverState) -> LineTrial | None:
        """None if the trial is to be made again."""
        if not isinstance(round, Probe):
            return LineTrial(self.point, outputs[0].real)
        reading = read(state, round, outputs)
        if isinstance(reading, WideReading) and not reading.roughness[0] <= TOO_ROUGH:
            if self.narrowing > LEAST_NARROWING:
                self.narrowing *= TRIAL_NARROWING
                return None
            reading.values[:] = np.nan
        return LineTrial(self.point, reading.values[0], reading.slopes[0], float(reading.slope_errors[0]))

    def _examine(self, trial: LineTrial, outputs: Vector, state: SolverState) -> None:
        """Take a real call at a suspect trial. If its value differs, a second tells noise from bias."""
        self.suspect = None
        allowed = DISAGREEMENT * self.search.value_error + abs(outputs[0] - state.value) / DISAGREEMENT
        if not np.isfinite(outputs).all():
            trial.outputs = np.full(trial.outputs.size, np.nan)
            state.hidden.note_masked_failure()
        elif not abs(outputs[0] - trial.outputs[0]) <= allowed:
            if trial.slopes is None:
                self.disputed = trial
            else:
                self.suspect = LineTrial(trial.x, outputs)
            return
        self._tell(trial, state, may_suspect=False)

    def _tell(self, trial: LineTrial, state: SolverState, *, may_suspect: bool) -> None:
        direction, t = self.direction, self.search.t
        value = direction.merit(trial.outputs) - direction.merit(state.outputs)
        slope = None if trial.slopes is None else direction.merit_slope(t, trial.outputs, trial.slopes)
        self.failed_at = None if math.isfinite(value) else trial.x
        is_wary = self.is_wide or (state.hidden.is_masked and t * self.relative_length > SHORT_STEP)
        failures = self.search.failures
        if may_suspect and slope is not None and self.search.suspects(value, slope, is_wary):
            self.suspect = trial
        elif self.search.tell(value, slope, trial.slope_error):
            self.best = trial
            if self.radius and trial.slopes is not None:
                # The real part of a complex step lies below the value by ½δ² times the curvature.
                curvatures = (trial.slopes - direction.step @ state.model.gradients) / t
                trial.outputs = trial.outputs + self.radius**2 / 2 * curvatures
        elif self.search.failures > failures == 0:
            self.furthest_failure = trial.x

    def _note_crossing(self, state: SolverState, context: Context) -> None:
        """Before the first trial past zero. A user whose bounds span zero expects no pole there."""
        search, x, step, bounds = self.search, state.x, self.direction.step, context.settings.bounds
        if (
            search.t <= search.sign_change
            or self.has_crossed
            or self.is_done
            or self.direction.active is not None
        ):
            return
        self.has_crossed = True
        crossed = (x * (x + search.t * step) < 0) & _may_have_pole(state)
        crossed &= ~state.hidden.may_change_sign
        if bounds is not None:
            crossed &= np.isinf(np.where(x > 0, *bounds))
        if crossed.any() and state.hidden.may_change_sign.sum() < MOST_POLE_CHECKS:
            self.crossing = int(np.where(crossed, -x / step, np.inf).argmin())

    def _near_zero(self, variable: int, state: SolverState, context: Context) -> Vector:
        point = self.direction.point(
            state.x, -state.x[variable] / self.direction.step[variable], context.settings
        )
        point[variable] = POLE_DISTANCE * state.x[variable]
        return point

    def _judge_crossing(self, variable: int, value: float, state: SolverState) -> None:
        self.crossing = None
        plausible = abs(self.direction.slope * state.x[variable] / self.direction.step[variable])
        has_pole = not abs(value - state.value) <= POLE_CHANGE * (plausible + self.search.value_error)
        state.hidden.note_crossing(variable, has_pole)
        if has_pole:
            self.failed_at, self.best = np.where(np.arange(state.x.size) == variable, 0.0, state.x), None


def _may_have_pole(state: SolverState) -> Mask:
    """A variable that has shrunk to a small share of its size without meeting one has none at zero."""
    return (np.abs(state.x) > state.scaling.typical / 2) | state.hidden.has_pole
