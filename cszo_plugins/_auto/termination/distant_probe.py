"""Real calls far from x, along variables in which f is nearly flat there.

Derivatives cannot tell a minimum from an inflection, a plateau or an asymptote. These calls can.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Mask, Matrix, Outputs, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Context
from ..._derivatives import Calls
from ..._verify.feasibility import is_feasible, projection_margin
from ..._verify.ray import random_entries
from ..error_model import ROUNDING_ALLOWANCE
from ..state import SolverState
from .flat_directions import AT_BOUND, FLAT, along_binding, binding, flat_direction, flat_variables

# The calls lie on both sides at these multiples of the sizes, each only if the one before showed nothing.
# None is 1, which would land on zero.
DISTANCES = (1e-2, 0.3, 0.95, 3.0, 10.0, 100.0)
# The index of the last that is within the sizes.
LAST_NEAR = 2
# A change of less than this share of f's scale is no reason to go on.
NEGLIGIBLE_CHANGE = 1e-10
# Nor is one of up to this many times the Newton step's slope, which is what an asymptote has left.
BEYOND_SLOPE = 10.0
# A variable has drifted if it is further from its start than this share of the start's size.
DRIFT = 0.5
# The way back is tried at RETREAT_FACTOR⁻ᵏ of the drift, for at least and at most this many k.
RETREAT_FACTOR = 3.0
LEAST_WAYS_BACK = 4
MOST_WAYS_BACK = 12


@saved("distant-probe")
@dataclass(slots=True)
class DistantProbe:
    flat: Mask
    direction: Vector
    """It moves some flat variable by its size."""
    points: Matrix
    level: int = 0
    first_rises: tuple[int, int] = (len(DISTANCES), len(DISTANCES))
    """The level at which f was first seen to be higher, ahead and behind."""
    lower: tuple[Vector, Vector] | None = None
    """A point that is clearly lower than x, with its outputs."""
    is_across: bool = False
    is_in_valley: bool = False
    """Whether f rose on both sides in another direction, so that the flat variables only cancel."""
    has_retreated: bool = False
    is_done: bool = False

    @classmethod
    def around(cls, state: SolverState, context: Context) -> "DistantProbe | None":
        """None if no variable is flat, or if the constraints that bind leave no flat direction."""
        # Exact slopes can place a minimum that values do not show.
        unseen = 0.0 if context.oracle.is_complex else state.errors.visible / DISTANCES[0] ** 2
        least = max(FLAT * state.scaling.value_scale(state.value), unseen)
        flat, unused = flat_variables(least, state, context)
        for moving in (flat, unused) if unused.any() else (flat,):
            if not moving.any():
                continue
            direction = flat_direction(moving, unused, state, context)
            if binding(state) is not None:
                direction = along_binding(direction, state)
                moving = moving & (np.abs(direction) > AT_BOUND * state.sizes)
                direction = direction * moving / state.relative_length(direction)
                # The model may be flat across a constraint, whatever f does along it.
                is_curved = state.model.hessian.norm(direction) ** 2 > least * moving.sum()
                if not moving.any() or (is_curved and not unused[moving].all()):
                    continue
            probe = cls(moving, direction, state.x)
            probe._place_pair(DISTANCES[0] * direction, state, context)
            return probe
        return None

    @property
    def is_enclosed(self) -> bool:
        """Whether f rises on both sides within the variables' sizes."""
        return max(self.first_rises) <= LAST_NEAR

    def next_round(self, state: SolverState, context: Context) -> Calls:
        return Calls(self.points, attempts=1)

    def receive(self, outputs: Outputs, state: SolverState, context: Context) -> None:
        changes = np.array([_change(row, state, context) for row in outputs.real])
        lowest = int(changes.argmin())
        assert state.direction is not None
        negligible = NEGLIGIBLE_CHANGE * state.scaling.value_scale(state.value)
        visible = max(state.errors.visible, negligible, -BEYOND_SLOPE * state.direction.slope)
        if binding(state) is not None:
            visible = max(visible, projection_margin(state.x, state.model.gradients[:, 0], context.settings))
        is_on_plateau = bool(state.model.began_idle[self.flat].all())
        if -changes[lowest] > visible:
            point, self.is_done = (self.points[lowest], outputs[lowest].real), True
            # The multipliers only estimate the cost of a return to a curved constraint. That is worth the
            # risk, to leave a plateau.
            if is_feasible(*point, state.model.gradients, context) or (
                is_on_plateau and state.take_excursion()
            ):
                self.lower = point
        elif self.has_retreated:
            self.is_done = True
        elif self.is_across:
            least = max(visible, FLAT * DISTANCES[0] ** 2 * state.scaling.value_scale(state.value))
            self.is_in_valley = bool(np.isfinite(changes).all() and changes.min() > least)
            self._place_retreats(state, context)
        elif (free := self._free_of_constraints(changes, outputs, state)) is not None:
            # A constraint has stopped some of the variables, and the others go on alone.
            self.flat, self.direction = free, along_binding(self.direction * free, state)
            self.direction /= state.relative_length(self.direction)
            self._place_pair(DISTANCES[self.level] * self.direction, state, context)
        else:
            # A side that a bound closes counts as higher.
            is_closed = (np.abs(self.points - state.x) <= AT_BOUND * state.sizes).all(axis=1)
            least_rise = max(min(visible, FLAT * abs(state.value)), ROUNDING_ALLOWANCE * state.errors.value)
            if is_on_plateau:
                # Leaving a curved constraint has a price, which says nothing of where f's plateau ends.
                changes = np.where(
                    np.isinf(changes), changes, np.minimum(changes, outputs[:, 0].real - state.value)
                )
            rises = (changes > min(visible, least_rise)) | is_closed
            ahead, behind = np.where(
                rises, np.minimum(self.first_rises, self.level), self.first_rises
            ).tolist()
            self.first_rises, self.level = (ahead, behind), self.level + 1
            if max(self.first_rises) >= self.level < len(DISTANCES):
                self._place_pair(DISTANCES[self.level] * self.direction, state, context)
            elif not self.is_enclosed and np.count_nonzero(self.flat) > 1:
                self._place_across(state, context)
            else:
                self._place_retreats(state, context)

    def _free_of_constraints(self, changes: Vector, outputs: Outputs, state: SolverState) -> Mask | None:
        """If a constraint has closed an open side, the flat variables in no constraint, unless all are."""
        is_closed = np.isinf(changes) & np.isfinite(outputs).all(axis=1)
        if not (is_closed & (np.array(self.first_rises) > self.level)).any():
            return None
        normals = np.abs(state.model.gradients[:, 1:]) * state.sizes[:, None]
        free = self.flat & (normals <= AT_BOUND * normals.max(axis=0)).all(axis=1)
        return free if free.any() and (free != self.flat).any() else None

    def drifted(self, state: SolverState) -> Mask:
        return self.flat & (np.abs(state.x - state.scaling.start) > DRIFT * state.scaling.typical)

    def _place_pair(self, move: Vector, state: SolverState, context: Context) -> None:
        self.points = np.array([context.settings.project(state.x + side * move) for side in (1, -1)])

    def _place_across(self, state: SolverState, context: Context) -> None:
        move = DISTANCES[0] * state.sizes * self.flat * random_entries(state.x.size, context.rng)
        self.is_across = True
        self._place_pair(along_binding(move, state), state, context)

    def _place_retreats(self, state: SolverState, context: Context) -> None:
        """A variable may have drifted to where it no longer matters, as a decay rate can."""
        self.has_retreated, self.is_done = True, max(self.first_rises) == 0
        # The way back leads on past the start, which may itself have been too large.
        has_shrunk = self.drifted(state) & ((state.x - state.scaling.start) * state.scaling.start < 0)
        origins = state.scaling.variables.origins
        target = np.where(has_shrunk, state.scaling.start, 0.0 if origins is None else origins)
        furthest = float((np.abs(state.x - target) / state.scaling.typical)[self.flat].max())
        powers = int(np.log(furthest + 1) / np.log(RETREAT_FACTOR)) + LEAST_WAYS_BACK
        # Nothing changes far out, so the calls that there is no room for are left out there.
        shares = RETREAT_FACTOR ** -np.arange(1.0, powers + 1)[-MOST_WAYS_BACK:]
        points = np.where(self.flat, target + shares[:, None] * (state.x - target), state.x)
        if binding(state) is not None:
            points = np.array([state.x + along_binding(point - state.x, state) for point in points])
        self.points = np.array([context.settings.project(point) for point in points])
        self.is_done |= bool((self.points == state.x).all())


def _change(outputs: Vector, state: SolverState, context: Context) -> float:
    """In f, with the cost of a return to the constraints that bind. It is infinite past any other."""
    if not np.isfinite(outputs).all():
        return math.inf
    changes, violations = outputs - state.outputs, context.settings.violations(outputs)
    if (active := binding(state)) is None or not violations.size:
        return math.inf if violations.any() else float(changes[0])
    merit = active.merit
    if violations[(merit.multipliers == 0) & (merit.lower < merit.upper)].any():
        return math.inf
    priced = float(changes @ np.append(1.0, merit.multipliers))
    return priced if violations.any() else max(priced, float(changes[0]))
