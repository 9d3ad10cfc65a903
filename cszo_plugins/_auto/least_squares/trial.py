"""A step of the Levenberg–Marquardt method, the call that tries it, and its geodesic correction."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._common.arrays import TINY, Outputs, Vector, euclidean
from ..._common.saved import saved
from ..._contract.algorithm import Context
from ..._derivatives.round import ResidualCalls
from ..direction import SearchDirection, is_constrained, on_bounds
from ..error_model import ROUNDING_ALLOWANCE
from ..quasi_newton.difference_interval import SHORT_STEP
from ..state import SolverState
from ..termination.certificate import DEFAULT_TOLERANCE
from ..termination.perturbation import STEP_SHARE, TOLERANCES
from .model import HIGHEST, ResidualModel
from .spectrum import RADIUS_SLACK, Spectrum

# An imaginary part this many times what a complex step should give comes of a root or a logarithm of a
# negative number, where the real call would have failed.
OFF_THE_REALS = 1e4
# The shares of a step at which a curved path is tried on the model.
SHARES = np.geomspace(0.05, 1, 30)
# Its correction is at most this share of the step (Transtrum and Sethna, 2012).
LARGEST_BEND = 0.75
# It is tried if it promises this share of what the straight step did.
WORTHWHILE = 0.1
# A step that changes a variable's sign is refused if the residuals miss their tangent by this share of its
# change, since it may have jumped over a pole, as that of 1/(k + t).
SIGN_CHANGE_BEND = 0.25
# The trust region may grow until they would miss it by STRAIGHT_ENOUGH. No miss counts as under STRAIGHTEST.
STRAIGHT_ENOUGH = 1e-2
STRAIGHTEST = 1e-5


@saved("residual-trial")
@dataclass(slots=True)
class DampedTrial:
    direction: SearchDirection
    x: Vector
    predicted: float
    """The model's decrease in the merit."""
    damping: float
    height: Vector | None
    """The imaginary step, which measures one more direction for nothing."""
    is_perturbed: bool = False
    decrease: float = -math.inf
    outputs: Vector | None = None
    values: Vector | None = None
    """The residuals and the constraints, unless the call failed."""
    tangent: Vector | None = None
    """Their change along `height`."""

    @classmethod
    def damped(
        cls,
        newton: SearchDirection,
        spectrum: Spectrum,
        model: ResidualModel,
        state: SolverState,
        context: Context,
        perturbs: bool,
    ) -> "DampedTrial | None":
        """The model's best step in the trust region, or None if it has none."""
        quadratic, length, full = state.model, model.jacobian.length, spectrum.full
        direction, undamped = newton, quadratic.hessian
        if damping := _damping_for(newton, full, model):
            direction = model_direction(full, damping, model, state, context)
            quadratic.set_hessian(undamped)
        if direction.is_elastic or not 0 < length(direction.step) < math.inf:
            return None
        share = min(RADIUS_SLACK * model.radius / length(direction.step), 1.0)
        point = direction.point(state.x, share, context.settings)
        moved = _perturbed(point, model, state, context) if perturbs else None
        point = point if moved is None else moved
        if not (step := point - state.x).any():
            return None
        changes = step @ quadratic.gradients
        changes[0] += np.sum((model.triangle @ step) ** 2)
        if full is not spectrum:
            changes[0] += step @ model.second_order @ step
        predicted = -float(changes[0])
        if direction.active is not None:
            predicted = direction.merit(state.outputs) - direction.merit(state.outputs + changes)
        height = _side_step(step, spectrum, model, state, context)
        return cls(direction, point, predicted, damping, height, moved is not None)

    @property
    def calls(self) -> ResidualCalls:
        return ResidualCalls((self.x if self.height is None else self.x + 1j * self.height)[None], attempts=1)

    def receive(self, outputs: Outputs, model: ResidualModel, state: SolverState, context: Context) -> None:
        if not np.isfinite(outputs).all():
            return
        residuals = context.residuals.of_round[0]
        if euclidean(residuals.imag) > OFF_THE_REALS * HIGHEST * model.jacobian.length(state.sizes):
            return
        self.values, self.outputs = (
            np.concatenate([residuals.real, outputs[0, 1:].real]),
            outputs[0].real.copy(),
        )
        if self.height is not None:
            self.tangent = np.concatenate([residuals.imag, outputs[0, 1:].imag])
            self.outputs[0] = self.values[: residuals.size] @ self.values[: residuals.size]
        self.decrease = self.direction.merit(state.outputs) - self.direction.merit(self.outputs)
        if (self.x * state.x < 0).any() and self._is_bent(model, state):
            self.decrease = min(self.decrease, 0.0)

    def tangent_and_bend(self, model: ResidualModel, state: SolverState) -> tuple[Vector, Vector]:
        """The change in the values that the Jacobian predicted, and the rest."""
        assert self.values is not None
        linear = (self.x - state.x) @ model.jacobian.slopes
        return linear, self.values - model.values - linear

    def _is_bent(self, model: ResidualModel, state: SolverState) -> bool:
        assert self.values is not None
        linear, bend = model.jacobian.departures(
            self.x - state.x, model.values, self.values, model.jacobian.m
        )
        # Near the answer the residuals' errors would pass for a bend.
        is_long = state.relative_length(self.x - state.x) > SHORT_STEP
        return is_long and bool(bend > SIGN_CHANGE_BEND * linear)

    def growth(self, model: ResidualModel, state: SolverState) -> float:
        """How many times longer than this good step the next may be. The bend grows in proportion."""
        assert self.values is not None
        linear, bend = model.jacobian.departures(
            self.x - state.x, model.values, self.values, self.values.size
        )
        return max(2.0, STRAIGHT_ENOUGH * linear / max(bend, STRAIGHTEST * linear, TINY))

    def gain_ratio(self, error: float) -> float:
        return (self.decrease + error) / (self.predicted + error) if self.predicted + error > 0 else -math.inf

    def curved(
        self, spectrum: Spectrum, model: ResidualModel, state: SolverState, context: Context
    ) -> "DampedTrial | None":
        """The best point of x + tp + t²a, where a cancels the bend that this trial showed."""
        if (
            self.values is None
            or self.predicted <= state.errors.value * ROUNDING_ALLOWANCE
            or is_constrained(state.outputs, context.settings)
        ):
            return None
        jacobian, values, step = model.jacobian, model.values, self.x - state.x
        linear, bend = self.tangent_and_bend(model, state)
        correction = spectrum.solve(jacobian.slopes @ bend, self.damping)
        terms = np.column_stack([values, linear, bend + correction @ jacobian.slopes])
        sums = ((SHARES[:, None] ** np.arange(3) @ np.asarray(np.linalg.qr(terms, mode="r")).T) ** 2).sum(
            axis=1
        )
        points = state.x + SHARES[:, None] * (step + SHARES[:, None] * correction)
        is_sound = SHARES * jacobian.length(correction) <= LARGEST_BEND * jacobian.length(step)
        if (bounds := state.hidden.narrowed(state.x, context.settings).bounds) is not None:
            is_sound &= ((bounds[0] <= points) & (points <= bounds[1])).all(axis=1)
        decreases = np.where(is_sound, state.value - sums, -np.inf)
        best = int(decreases.argmax())
        if not decreases[best] > max(self.decrease, 0.0) + WORTHWHILE * self.predicted:
            return None
        height = _side_step(points[best] - state.x, spectrum, model, state, context)
        return DampedTrial(
            self.direction, points[best], float(decreases[best]), self.damping, height, self.is_perturbed
        )


def _perturbed(point: Vector, model: ResidualModel, state: SolverState, context: Context) -> Vector | None:
    """Off any line of symmetry, which could lead to a saddle; None if the step is too short to hide that."""
    move = (
        TOLERANCES
        * DEFAULT_TOLERANCE
        * state.scaling.extents(state.sizes)
        * context.rng.standard_normal(point.size)
    )
    move[on_bounds(point, context.settings.bounds)] = 0.0
    is_hidden = euclidean(model.triangle @ move) <= STEP_SHARE * euclidean(model.triangle @ (point - state.x))
    return context.settings.project(point + move) if is_hidden else None


def _side_step(
    step: Vector, spectrum: Spectrum, model: ResidualModel, state: SolverState, context: Context
) -> Vector | None:
    """The weakest direction that is well apart from the step, made orthogonal to it."""
    if not context.oracle.is_complex:
        return None
    jacobian = model.jacobian
    unit = step / jacobian.length(step)
    others = (
        row - (row * jacobian.scales) @ (unit * jacobian.scales) * unit for row in spectrum.directions[::-1]
    )
    side = next((other for other in others if jacobian.length(other) > 1 / 2), unit)
    return model.heights(side[None], state)[0]


def model_direction(
    spectrum: Spectrum, damping: float, model: ResidualModel, state: SolverState, context: Context
) -> SearchDirection:
    """Put the damped model into the state, and minimise it."""
    quadratic, x = state.model, state.x
    quadratic.set_hessian(spectrum.factor(model.jacobian.scales, damping))
    step, bounds = spectrum.step(damping), state.hidden.narrowed(x, context.settings).bounds
    if is_constrained(state.outputs, context.settings) or (
        bounds is not None and ((x + step < bounds[0]) | (x + step > bounds[1])).any()
    ):
        return state.solve_subproblem(state.iterate, quadratic.gradients, context)
    # A step that is found from the gradient has the square of J's condition number in its error.
    slope = -2 * float(spectrum.offsets**2 @ (spectrum.values**2 / (spectrum.values**2 + damping)))
    return SearchDirection(step, slope, 1.0, np.ones(1))


def _damping_for(newton: SearchDirection, spectrum: Spectrum, model: ResidualModel) -> float:
    """Under constraints, it is that of a free model with the same undamped step."""
    if newton.active is not None:
        coordinates = spectrum.directions @ (model.jacobian.scales**2 * newton.step)
        spectrum = replace(spectrum, offsets=spectrum.values * coordinates)
    return spectrum.damping(model.radius)
