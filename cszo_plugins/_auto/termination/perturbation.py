"""Small random moves, without which a descent along a line of symmetry would end on a saddle."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._common.arrays import Outputs, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Context
from ..._contract.status import Status
from ..._derivatives import Calls
from ..direction import SearchDirection, on_bounds
from ..sqp.tangents import along_constraints
from ..state import SolverState
from .certificate import DEFAULT_TOLERANCE, Certificate

# A perturbation is this many tolerances long, so that a way down cannot hide below the tolerance.
TOLERANCES = 100.0
# Added to a step, it is at most this share of it, and so costs no further iteration.
STEP_SHARE = 1e-2
# As shares of the variables' sizes: a move from a start that is stationary, and from a known saddle.
FROM_REST = 1e-4
FROM_SADDLE = 1e-2
# Two steps are perturbed: the first, and the first that is under NEAR_THE_END·sizes.
PERTURBED_STEPS = 2
NEAR_THE_END = 1e-2
# A curvature that still reads negative after this many moves is rounding, or too narrow a ridge.
MOST_MOVES = 3


@saved("perturbation")
@dataclass(slots=True)
class Perturbation:
    """A move off a stationary point that may be a saddle."""

    point: Vector

    def next_round(self, state: SolverState, context: Context) -> Calls:
        return Calls(self.point[None], attempts=1)

    def receive(self, outputs: Outputs, state: SolverState, context: Context) -> bool:
        """Return whether x moved. A model that learnt from the move would step straight back."""
        if is_finite := bool(np.isfinite(outputs).all()):
            state.take_step(self.point, outputs[0].real, 0.0, context)
        return is_finite


@saved("perturbations")
@dataclass(slots=True)
class Perturbations:
    steps: int = 0
    moves_off_saddles: int = 0

    def of_step(
        self, direction: SearchDirection, certificate: Certificate, state: SolverState, context: Context
    ) -> SearchDirection:
        """The direction, perturbed if that is due."""
        is_due = not self.steps or (self.steps < PERTURBED_STEPS and certificate.relative_step < NEAR_THE_END)
        if not is_due or (other := perturbed(direction, state, context)) is None:
            return direction
        self.steps += 1
        return other

    def of_stationary_point(
        self, certificate: Certificate, state: SolverState, context: Context
    ) -> Perturbation | None:
        """Where to move if x may be a saddle of f or of the violation, and there is room."""
        model, is_infeasible = state.model, certificate.status is Status.INFEASIBLE
        may_curve_down = model.is_concave or (is_infeasible and not model.gradients[:, 1:].any())
        is_saddle = (may_curve_down and self.moves_off_saddles < MOST_MOVES) or (
            is_infeasible and not self.moves_off_saddles
        )
        if not ((is_infeasible or certificate.status.success) and (is_saddle or not self.steps)):
            return None
        self.steps, self.moves_off_saddles = max(self.steps, 1), self.moves_off_saddles + is_saddle
        point = _nearby_point(state, context, is_saddle=is_saddle)
        return None if point is None else Perturbation(point)


def perturbed(direction: SearchDirection, state: SolverState, context: Context) -> SearchDirection | None:
    """The direction for a gradient with a small random term; None if the step is too short to hide one."""
    spread, gradients = state.model.spread, state.model.gradients.copy()
    length = _least_length(state, context)
    if not length <= STEP_SHARE * direction.length or direction.is_elastic:
        return None
    term = -_inward(length * context.rng.standard_normal(spread.size) / spread, state, context)
    gradients[:, 0] += term
    other = state.solve_subproblem(state.iterate, gradients, context)
    slope = other.slope - float(term @ other.step)
    return replace(other, slope=slope) if slope < 0 and not other.is_elastic else None


def _nearby_point(state: SolverState, context: Context, *, is_saddle: bool) -> Vector | None:
    """A point near x that keeps to the active constraints; None if they leave no room."""
    direction = state.direction
    assert direction is not None
    move = random_direction(state, context)
    held = state.model.gradients[:, 0] != 0 if direction.active is None else direction.active.held_by_bounds
    # Where the constraints cannot be met, f alone may hold a variable on a bound at which they have no slope.
    move[on_bounds(state.x, context.settings.bounds) & held & (not direction.is_elastic)] = 0.0
    if not move.any():
        return None
    length = (FROM_SADDLE if is_saddle else FROM_REST) / float(
        (np.abs(move) / state.scaling.extents(state.sizes)).max()
    )
    return context.settings.project(state.x + direction.step + length * move)


def random_direction(state: SolverState, context: Context) -> Vector:
    """Of about unit curvature, along the active constraints, and inward in every variable on a bound."""
    weights = context.rng.standard_normal(state.x.size)
    move = _inward(state.model.hessian.combine(weights / math.sqrt(weights @ weights)), state, context)
    direction = state.direction
    if direction is None or direction.active is None or direction.is_elastic:
        return move
    move = np.where(direction.active.held_by_bounds, 0.0, move)
    return along_constraints(move, direction.active, state.model.spread)


def _least_length(state: SolverState, context: Context) -> float:
    """In the model's units. Finite differences cannot see a way down that values do not."""
    tol = min(context.settings.tol or DEFAULT_TOLERANCE, FROM_REST / TOLERANCES)
    length = TOLERANCES * tol * float((state.scaling.extents(state.sizes) / state.model.spread).min())
    return max(length, math.sqrt(TOLERANCES) * state.model.gradient_error)


def _inward(move: Vector, state: SolverState, context: Context) -> Vector:
    if context.settings.bounds is None:
        return move
    lower, upper = context.settings.bounds
    inward = (state.x <= lower).astype(float) - (state.x >= upper)
    return np.where(on_bounds(state.x, (lower, upper)), inward * np.abs(move), move)
