"""What is known of the residuals near x, and how sweeps and steps add to it."""

import math
from dataclasses import dataclass

import numpy as np

from ..._common.arrays import EPS, TINY, Mask, Matrix, Outputs, Vector, euclidean
from ..._common.saved import saved
from ..._contract.algorithm import Context
from ..._derivatives.rounding import ROUNDING_ULPS
from ..direction import held_by_bounds, is_constrained
from ..state import SolverState
from ..termination.plateau_probe import PLATEAU
from .jacobian import Jacobian
from .spectrum import Spectrum
from .sweep import JacobianSweep

# The first radius, in multiples of the scaled length of x, and that of a second attempt from the start.
FIRST_TRUST_RADIUS = 3.0
SECOND_TRUST_RADIUS = 0.3
# A model is far smaller than its data if no variable's size changes the residuals by this share of them.
SMALL_MODEL = 0.1
# No variable's scale says that it matters less than this share of what the most important one does.
SCALE_FLOOR = 0.03
# A variable or direction has no effect below this share of the residuals, or of the strongest effect.
NO_EFFECT = 1e-6
# Scales that are this far out of proportion to J's columns may hide a direction.
OUT_OF_PROPORTION = 10.0
# A length is stale if a move by it would change the residuals by this many times their terms. Beside such a
# variable all others would seem to have no effect, as an intercept does beside a slope per nanosecond.
STALE_LENGTH = 1e6
# Singular values below these shares of the largest are the error of complex steps or of differences.
COMPLEX_CUTOFF = 1e-13
CENTRAL_CUTOFF = 1e-11
FORWARD_CUTOFF = 1e-9
# The second-order term is used where a Gauss–Newton step would leave more than this share of f.
LARGE_RESIDUAL = 0.5
# A variable near zero is probed as if it had this share of its typical size.
LEAST_SIZE = 1e-3
# A direction's interval grows with its weakness up to this σ₁/σ.
LARGEST_WEAKNESS = 1e5
# It is at most this share of the sizes.
WIDEST_INTERVAL = 0.1
# Where rounding hides a direction, as in a cubic of calendar years, intervals grow by this factor at a time.
WIDENING = 100.0
MOST_WIDENING = 1e6
# A complex step changes the residuals by RESIDUAL_CHANGE·‖r(x0)‖, which outweighs the rounding of an FFT. It
# lies between LOWEST·sizes and HIGHEST·sizes.
RESIDUAL_CHANGE = 1e-9
LOWEST = 1e-20
HIGHEST = 1e-9


@saved("residual-model")
@dataclass(slots=True)
class ResidualModel:
    x: Vector
    values: Vector
    """The residuals and then the constraints."""
    jacobian: Jacobian
    is_second_attempt: bool
    second_order: Matrix
    """S ≈ Σ rᵢ∇²rᵢ, with half the constraints' part of the Lagrangian's Hessian."""
    triangle: Matrix
    """R of J = QR."""
    columns: Vector
    """The lengths of J's."""
    swept_x: Vector
    swept_slopes: Matrix | None = None
    """As the last sweep left them."""
    sweep_error: float = 0.0
    """Their relative error."""
    radius: float = 0.0
    """Of the trust region."""
    cutoff: float = 0.0
    widening: float = 1.0
    """Of the central differences, beyond their usual intervals."""
    has_fixed_scales: bool = False
    uses_second_order: bool = False
    known: Vector | None = None
    """A direction that the trial at x measured, and that a sweep may skip."""
    sensitivities: Matrix | None = None
    """The change in Jᵀ for a unit error in each of the last sweep's finite differences."""

    @classmethod
    def blank(cls, state: SolverState, values: Vector, *, is_second_attempt: bool) -> "ResidualModel":
        n, constraints = state.x.size, state.outputs.size - 1
        jacobian = Jacobian(np.zeros((n, values.size)), values.size - constraints, 1 / state.sizes)
        return cls(
            state.x,
            values,
            jacobian,
            is_second_attempt,
            np.zeros((n, n)),
            np.zeros((0, n)),
            np.zeros(n),
            state.x,
        )

    def rounding(self, state: SolverState) -> float:
        """The length of the residuals' rounding error."""
        return EPS * self._terms(state)

    def value_rounding(self, state: SolverState) -> float:
        return ROUNDING_ULPS * math.sqrt(state.value) * self.rounding(state)

    def noise(self, state: SolverState) -> float:
        """The length of the residuals' noise."""
        return math.sqrt(self.jacobian.m) * state.errors.noise / (2 * math.sqrt(state.value) + TINY)

    def value_noise(self, length: float, state: SolverState) -> float:
        """The standard error of f, if the residuals have an error of this length in a random direction."""
        return length * (2 * math.sqrt(state.value / self.jacobian.m) + length)

    def effect(self, state: SolverState) -> float:
        """The length of the residuals' change over the variables' sizes."""
        return euclidean(self.columns * state.sizes)

    def is_idle(self, state: SolverState) -> Mask:
        return self.columns * state.sizes <= NO_EFFECT * math.sqrt(state.value)

    def resize(self, state: SolverState) -> bool:
        """After a sweep, and return whether any length has changed."""
        if state.model.sweeps and state.scaling.suspects is None:
            return False
        if state.scaling.variables.shorten_by_curvature(2 * self.columns**2, state.scaling.start_value):
            return True
        shares = self.columns * state.sizes / (math.sqrt(state.value) + TINY)
        return state.scaling.enlarge_idle(shares, may_wait=bool(shares.max() > PLATEAU))

    def shorten_stale(self, state: SolverState) -> bool:
        """Return whether a variable has come so far below its start that it needed a new length."""
        terms = self._terms(state)
        is_stale = self.columns * state.sizes > STALE_LENGTH * terms
        return state.scaling.variables.resize(is_stale, terms / np.where(is_stale, self.columns, 1.0))

    def equilibrate(self, state: SolverState) -> bool:
        """Scale by J's present columns, by which its rank is to be judged. Return whether that is news."""
        scales, has_effect = self.jacobian.scales, ~self.is_idle(state)
        shares = (self.columns / scales)[has_effect]
        if not shares.size or shares.max() <= OUT_OF_PROPORTION * shares.min():
            return False
        self.jacobian.scales = np.where(has_effect, self.columns, scales * shares.max())
        # The secant term knows nothing of a direction that was hidden.
        self.second_order = np.zeros_like(self.second_order)
        self.radius, self.has_fixed_scales = (
            FIRST_TRUST_RADIUS * math.sqrt(state.value) + self._length_of_x(state),
            True,
        )
        return True

    def heights(self, directions: Matrix, state: SolverState) -> Matrix:
        """The directions as imaginary steps."""
        directions = directions / (np.abs(directions) / state.sizes).max(axis=1, keepdims=True)
        effects = np.linalg.norm(directions * self.columns, axis=1, keepdims=True) + TINY
        wanted = RESIDUAL_CHANGE * math.sqrt(state.scaling.start_value) / effects
        return directions * np.clip(wanted, LOWEST, HIGHEST)

    @np.errstate(over="ignore")
    def plan_sweep(self, state: SolverState, context: Context, *, is_sharp: bool) -> JacobianSweep:
        x, oracle, bounds = state.x, context.oracle, context.settings.bounds
        movable = np.full(x.size, True) if bounds is None else bounds[0] < bounds[1]
        # A real difference would show nothing of a variable whose size is only rounding.
        is_sharp |= (
            oracle.is_complex
            and not self.triangle.size
            and bool(state.scaling.variables.may_be_residue.any())
        )
        if oracle.is_complex and (is_sharp or state.errors.noise or np.count_nonzero(movable) == 1):
            return JacobianSweep.complex_steps(x, self.heights(np.eye(x.size)[movable], state))
        sizes = (
            np.maximum(state.scaling.variables.from_origin(x), LEAST_SIZE * state.sizes)
            if self.triangle.size
            else state.sizes
        )
        power = 1 / 3 if is_sharp else 1 / 2
        share = self._relative_error(state) ** power
        # One variable's rounding reaches every difference.
        share *= float(state.scaling.variables.coarseness(x).max()) ** power
        widest = min(share * (1.0 if oracle.is_complex else LARGEST_WEAKNESS**power), WIDEST_INTERVAL)
        is_inside = movable if bounds is None else np.minimum(x - bounds[0], bounds[1] - x) > widest * sizes
        known = self.known if oracle.is_complex and (is_inside == movable).all() else None
        directions, weakness = self._frame(is_inside, movable, known)
        directions /= (np.abs(directions) / sizes).max(axis=1, keepdims=True)
        steps = directions * np.minimum(share * weakness**power, widest)[:, None]
        if not oracle.is_complex and is_sharp:
            return JacobianSweep.central(x, self.widening * steps, context)
        if not oracle.is_complex:
            return JacobianSweep.forward(x, steps, context)
        # The strong directions can bear the rounding of a real difference.
        half = len(steps) // 2
        return JacobianSweep.paired(
            x, steps[:half], self.heights(steps[half:], state), known is None, context
        )

    def take_sweep(
        self, sweep: JacobianSweep, outputs: Outputs, state: SolverState, context: Context
    ) -> Spectrum | None:
        """Return the Gauss–Newton model, or None if there is none."""
        jacobian = self._writable_jacobian()
        self.sensitivities, self.known = sweep.read(self.x, self.values, outputs, jacobian, context), None
        rotated = self._factorise()
        self.sweep_error, self.cutoff = self._relative_error(state), COMPLEX_CUTOFF
        if not context.oracle.is_complex:
            central = max(CENTRAL_CUTOFF / self.widening, COMPLEX_CUTOFF)
            power, self.cutoff = (2 / 3, central) if sweep.is_sharp else (1 / 2, FORWARD_CUTOFF)
            coarseness = float(state.scaling.variables.coarseness(state.x).max())
            self.sweep_error = (self.sweep_error * coarseness) ** power
            rounding = self.rounding(state) * np.linalg.norm(self.sensitivities, axis=0)
            self.sweep_error += float((rounding / self.columns)[~self.is_idle(state)].max(initial=0.0))
        if not 0 < self.columns.max() < math.inf:
            return None
        self._rescale(state, is_first=self.swept_slopes is None)
        spectrum = self._spectrum(rotated, state, context)
        if self.swept_slopes is not None:
            self._update_second_order(spectrum, state)
        self.swept_x, self.swept_slopes = state.x, jacobian.slopes
        return self._completed(spectrum)

    def widen(self, sweep: JacobianSweep, state: SolverState, context: Context) -> bool:
        """Lengthen central differences over which the residuals were linear. Return whether they were."""
        visible = ROUNDING_ULPS * self.rounding(state)
        if self.widening >= MOST_WIDENING or sweep.largest_bend(self.values, context) > visible:
            return False
        # The secant term has come from the narrow differences' errors.
        self.widening, self.second_order = WIDENING * self.widening, np.zeros_like(self.second_order)
        return True

    def swept_jacobian(self, largest_error: float) -> tuple[Vector, Matrix] | None:
        """Where the last sweep was made and the residuals' m × n Jacobian there, unless it is too rough."""
        if self.swept_slopes is None or self.sweep_error > largest_error:
            return None
        return self.swept_x, self.swept_slopes[:, : self.jacobian.m].T

    def set_radius(self, radius: float) -> None:
        self.radius = radius

    def move(self, x: Vector, values: Vector, known: Vector | None = None) -> None:
        self.x, self.values, self.known = x, values, known

    def take_step(
        self, x: Vector, values: Vector, height: Vector | None, tangent: Vector | None, *, is_fresh: bool
    ) -> None:
        """Update the Jacobian along a step, and along its imaginary part."""
        jacobian, step = self._writable_jacobian(), x - self.x

        def slope(block: slice) -> Matrix:
            secant = values[None, block] - self.values[block]
            # After a sweep, the parabola's slope at the step's end.
            return 2 * secant - step @ jacobian.slopes[:, block] if is_fresh else secant

        jacobian.match(step[None], slope)
        if height is not None and tangent is not None:
            jacobian.match(height[None], lambda block: tangent[None, block])
        self.move(x, values, height)

    def refactorised(self, state: SolverState, context: Context) -> Spectrum | None:
        rotated = self._factorise()
        is_sound = 0 < self.columns.max() < math.inf
        return self._completed(self._spectrum(rotated, state, context)) if is_sound else None

    def gradients(self) -> Matrix:
        jacobian = self.jacobian
        return np.column_stack(
            [2 * (jacobian.of_residuals @ self.values[: jacobian.m]), jacobian.of_constraints]
        )

    def gradient_error(self, spectrum: Spectrum, state: SolverState) -> float:
        """As a length in the model's units."""
        assert self.sensitivities is not None
        error = max(state.errors.noise, self.value_rounding(state) / math.sqrt(self.jacobian.m))
        rows = spectrum.directions / spectrum.values[:, None]
        return error * float(np.linalg.norm(rows @ self.sensitivities.T)) / math.sqrt(2)

    def _terms(self, state: SolverState) -> float:
        """The length of what is summed to give the residuals."""
        return math.sqrt(state.value) + euclidean(self.columns * state.x)

    def _factorise(self) -> Vector:
        """Return Qᵀr."""
        self.triangle, rotated = self.jacobian.triangle(self.values)
        self.columns = np.linalg.norm(self.triangle, axis=0)
        return rotated

    def _length_of_x(self, state: SolverState) -> float:
        return self.jacobian.length(state.scaling.variables.from_origin(self.x))

    def _writable_jacobian(self) -> Jacobian:
        """The last sweep's is copied only now, so that a run ends with one in memory."""
        if self.jacobian.slopes is self.swept_slopes:
            self.jacobian.slopes = self.jacobian.slopes.copy()
        return self.jacobian

    def _rescale(self, state: SolverState, *, is_first: bool) -> None:
        """Moré's scales are the largest lengths that J's columns have had.

        Those of a model far smaller than its data are no guide, so steps are then measured by the variables'
        sizes at the start. A second attempt takes the way that the first did not.
        """
        jacobian, effect = self.jacobian, float((self.columns * state.sizes).max())
        if is_first:
            self.has_fixed_scales = (effect < SMALL_MODEL * math.sqrt(state.value)) != self.is_second_attempt
            jacobian.scales = effect / state.sizes * self.has_fixed_scales
        if not self.has_fixed_scales:
            jacobian.scales = np.max(
                [jacobian.scales, self.columns, SCALE_FLOOR * effect / state.sizes], axis=0
            )
        if is_first:
            share = SECOND_TRUST_RADIUS if self.is_second_attempt else FIRST_TRUST_RADIUS
            self.radius = share * (self._length_of_x(state) or math.sqrt(state.value) or 1.0)

    def _spectrum(self, rotated: Vector, state: SolverState, context: Context) -> Spectrum:
        bounds = context.settings.bounds
        free = np.full(state.x.size, True)
        if bounds is not None and not is_constrained(state.outputs, context.settings):
            free = ~held_by_bounds(state.x, rotated @ self.triangle, bounds)
        elif bounds is not None:
            free = bounds[0] < bounds[1]
        return Spectrum.of(self.triangle, rotated, self.jacobian.scales, free, self.cutoff)

    def _completed(self, spectrum: Spectrum) -> Spectrum:
        spectrum.with_second_order = spectrum.plus(self.second_order) if self.uses_second_order else None
        return spectrum

    def _relative_error(self, state: SolverState) -> float:
        """Of the residuals, beside their change over the variables' sizes."""
        if not state.errors.noise:
            return EPS
        return max(EPS, self.noise(state) / (math.sqrt(state.value) + self.effect(state) + TINY))

    def _frame(self, is_inside: Mask, movable: Mask, known: Vector | None) -> tuple[Matrix, Vector]:
        """Singular directions, strongest first and orthogonal to the known one, and σ₁/σ for each.

        A variable beside a bound has its own axis, which can point inward.
        """
        axes, scales = np.eye(is_inside.size), self.jacobian.scales
        if not self.triangle.size:
            return axes[movable], np.ones(np.count_nonzero(movable))
        basis = axes[is_inside]
        if known is not None:
            basis = np.linalg.qr(basis @ (scales * known)[:, None], mode="complete")[0][:, 1:].T @ basis
        basis = np.linalg.svd(self.triangle / scales @ basis.T)[2] @ basis
        directions = np.vstack([basis, axes[movable & ~is_inside]]) / scales
        strengths = np.linalg.norm(self.triangle @ directions.T, axis=0) + TINY
        return directions, strengths.max() / strengths

    def _update_second_order(self, spectrum: Spectrum, state: SolverState) -> None:
        """The sized secant update of Dennis, Gay and Welsch (1981)."""
        assert self.swept_slopes is not None
        jacobian, direction, span = self.jacobian, state.direction, state.x - self.swept_x
        left, multipliers = self.values[: jacobian.m], np.zeros(state.outputs.size - 1)
        if direction is not None and direction.normals is not None and direction.normals.size:
            multipliers = direction.weights[1:]
        else:
            # The residuals that the next step will leave, since today's would stiffen a curved valley.
            left = left + spectrum.step(spectrum.damping(self.radius)) @ jacobian.of_residuals
        self.uses_second_order = bool(left @ left > LARGE_RESIDUAL * state.value)
        weights = np.append(left, multipliers / 2) if multipliers.size else left
        wanted = jacobian.slopes @ weights - self.swept_slopes @ weights
        term = self.second_order
        if curvature := span @ term @ span:
            term = term * min(1.0, abs(float(span @ wanted / curvature)))
        change, misfit = self.triangle.T @ (self.triangle @ span) + wanted, wanted - term @ span
        if (product := change @ span) > 0:
            dual = change / product
            term = term + np.outer(misfit, dual) + np.outer(dual, misfit - dual * (misfit @ span))
        self.second_order = term if np.isfinite(term).all() else np.zeros_like(term)
