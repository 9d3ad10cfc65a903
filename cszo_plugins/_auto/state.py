"""The iterate and its model, which all stages share. Each part changes only by its own methods."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import TINY, Matrix, Vector
from .._common.saved import saved
from .._contract.algorithm import Context, EvaluatedPoint
from .._derivatives.oracle import Oracle
from .._derivatives.rounding import last_digit, rounding_error
from .._verify.feasibility import constraint_noise
from .direction import SearchDirection, is_constrained
from .error_model import ErrorModel, lagrangian_rounding
from .hidden_constraints import HiddenConstraints
from .merit import STIFFNESS
from .quasi_newton.difference_interval import DifferenceInterval, natural_radii
from .quasi_newton.model import QuadraticModel
from .quasi_newton.stencil_radius import StencilRadius
from .scaling import Scaling
from .sqp.dependence import without_false_rank
from .sqp.lagrangian import oracle_for
from .sqp.linearisation import Linearisation
from .sqp.step import sqp_direction
from .sqp.trust_radius import TrustRadius

# Noise in real calls that is under this share of f's scale is treated as rounding: a solver's tolerance
# or single precision. Differences with a wider interval cope with it, and averaging would gain nothing.
FAINT_NOISE = 1e-6
# For complex calls averaging pays down to this share, which is the rounding of an ill-conditioned solve.
FAINT_COMPLEX_NOISE = 1e-9
# After a warm start neither f nor its decrease shows how large the terms that cancel may be.
LEAST_TERMS = 1e3
# The way back to a curved constraint may end on the plateau that was left, though nearer its edge.
MOST_EXCURSIONS = 4


@saved("iterate")
class Iterate(NamedTuple):
    x: Vector
    outputs: Vector


@saved("solver-state")
@dataclass(slots=True)
class SolverState:
    iterate: Iterate
    scaling: Scaling
    model: QuadraticModel
    interval: DifferenceInterval
    hidden: HiddenConstraints
    sizes: Vector
    """The scaling's, at the iterate."""
    errors: ErrorModel = field(default_factory=ErrorModel)
    measured_rounding: float = 0.0
    resolution: float = 0.0
    """The last binary digit of the latest value that was not zero. Terms that cancel leave it coarse."""
    stencil: StencilRadius | None = None
    """Takes over from `interval` once noise matters."""
    direction: SearchDirection | None = None
    trust: TrustRadius = field(default_factory=TrustRadius)
    iterations: int = 0
    excursions: int = 0

    @classmethod
    def at(cls, site: EvaluatedPoint, context: Context) -> "SolverState":
        variables = context.sizes
        scaling = Scaling(variables, float(site.outputs[0]), np.zeros(site.x.size))
        sizes, interval = variables.lengths(site.x), DifferenceInterval.first(site.length, context.oracle)
        model = QuadraticModel.blank(scaling.typical, site.outputs)
        state = cls(
            Iterate(site.x, site.outputs), scaling, model, interval, HiddenConstraints.none(site.x), sizes
        )
        state.update_errors(context)
        return state

    @property
    def x(self) -> Vector:
        return self.iterate.x

    @property
    def outputs(self) -> Vector:
        return self.iterate.outputs

    @property
    def value(self) -> float:
        return float(self.iterate.outputs[0])

    @property
    def weights(self) -> Vector:
        """Of the outputs, by which probes are fitted to the noise."""
        return np.eye(1, self.outputs.size)[0] if self.direction is None else self.direction.noise_weights

    def oracle(self, context: Context) -> Oracle:
        """The oracle, with the noise of the Lagrangian."""
        return oracle_for(self.weights, context.oracle) if context.oracle.constraint_noise else context.oracle

    def is_noisy(self, context: Context) -> bool:
        """Whether noise limits how well one sweep can place the minimum, so that averaging will pay."""
        oracle, errors = context.oracle, self.errors
        if self.stencil is not None or self.direction is None:
            return self.stencil is not None or oracle.has_noisy_slopes
        # Repeats share their real part, and so the rounding of its terms.
        is_shared = oracle.noise_source and oracle.is_complex and not oracle.noise.imaginary
        if (
            not (oracle.has_noisy_slopes or errors.constraint_noise)
            or oracle.has_jumps
            or (is_shared and not errors.constraint_noise)
        ):
            return False
        noises = self.oracle(context).noise
        noise = max(
            errors.noise, errors.constraint_noise, noises.imaginary, noises.slope * float(self.sizes.max())
        )
        scale = min(self.scaling.decrease - self.direction.slope, max(abs(self.value), 1.0))
        return noise > (FAINT_NOISE if not oracle.is_complex else FAINT_COMPLEX_NOISE) * scale

    def relative_length(self, step: Vector) -> float:
        """The largest share of its size by which a step moves a variable."""
        return float((np.abs(step) / self.sizes).max()) or TINY

    def effects(self) -> Vector:
        """By the model, how much f changes if a variable moves by its size and the others follow."""
        return np.abs(self.model.gradients[:, 0]) * self.sizes + self.curvature_effects()

    def curvature_effects(self) -> Vector:
        return (self.sizes / self.model.spread) ** 2

    def variation(self) -> float:
        """How large the terms of f are, by its curvature."""
        model = self.model
        return float((self.scaling.extents(self.sizes) / model.spread).max() ** 2) if model.sweeps else 0.0

    def move(self, x: Vector, outputs: Vector, decrease: float = 0.0) -> None:
        self.scaling.note_move(x, decrease)
        self.hidden.note_move(self.x, x)
        if abs(outputs[0]) < abs(self.value):
            # Rounding may shrink as fast as f does. If it has not, it will be measured again.
            self.measured_rounding *= abs(float(outputs[0]) / self.value)
        self.iterate = Iterate(x, outputs)
        self.update_sizes()

    def move_down(self, x: Vector, outputs: Vector) -> None:
        """To a point that no line search found."""
        self.move(x, outputs, self.value - float(outputs[0]))

    def take_step(
        self, x: Vector, outputs: Vector, decrease: float, context: Context, length: float | None = None
    ) -> None:
        """Make an iteration's move, of this length in the model's units."""
        step = x - self.x
        length = self.model.hessian.norm(step) if length is None else length
        self.interval.note_step(length, self.relative_length(step))
        self.move(x, outputs, decrease)
        self.update_errors(context)
        self.count_iteration()

    def take_excursion(self) -> bool:
        """Whether x may leave the constraints for a lower point, which it may do only a few times."""
        self.excursions += 1
        return self.excursions <= MOST_EXCURSIONS

    def count_iteration(self) -> None:
        self.iterations += 1

    def correct(self, iterate: Iterate) -> None:
        """Take better outputs, or a move onto the constraints that is too short to count as one."""
        self.iterate = iterate

    def adopt(self, other: "SolverState", decrease: float) -> None:
        """Move to where a copy of this state has got to, and take over its model."""
        self.move(other.x, other.outputs, decrease)
        self.model, self.interval = other.model, other.interval

    def set_direction(self, direction: SearchDirection | None) -> None:
        self.direction = direction

    def set_measured_rounding(self, error: float) -> None:
        self.measured_rounding = error

    def note_value(self, value: float) -> None:
        self.resolution = last_digit(value) or self.resolution

    def update_sizes(self) -> None:
        self.sizes = self.hidden.sizes(self.x, self.scaling.variables.lengths(self.x))

    def expected_rounding(self) -> float:
        """By the formula, whatever has been measured."""
        weights = self.weights if self.direction is None else self.direction.weights
        return lagrangian_rounding(
            self.x, self.outputs, self.model.gradients, weights, self.scaling.start_value
        )

    def update_errors(self, context: Context, *, may_cancel: bool = True) -> None:
        direction, scaling = self.direction, self.scaling
        if self.stencil is not None:
            noise = math.sqrt(self.stencil.variances[0] @ self.stencil.weights**2)
        else:
            # Noise in slopes becomes noise in values away from where it was measured.
            known = self.oracle(context).noise
            noise = known.real + (known.slope and known.slope * math.sqrt(scaling.travel @ scaling.travel))
        # A model that is still stiff from far away overstates the terms, and a round value its own rounding.
        variation, least = self.variation(), max(abs(self.value), LEAST_TERMS)
        observed = min(self.resolution, rounding_error(max(min(variation, abs(scaling.start_value)), least)))
        cancellation = max(rounding_error(min(variation, least)), observed) if may_cancel else 0.0
        jitter = 0.0
        if context.oracle.constraint_noise and direction is not None and direction.active is not None:
            multipliers = direction.active.multipliers[: self.outputs.size - 1]
            jitter = (1 + STIFFNESS) * float(
                np.abs(multipliers) @ constraint_noise(multipliers.size, context)
            )
        self.errors = ErrorModel(
            noise, max(self.expected_rounding(), self.measured_rounding), cancellation, jitter
        )

    def reset_model(self, context: Context, interval: DifferenceInterval | None = None) -> None:
        self.update_sizes()
        self.model = QuadraticModel.blank(self.sizes, self.outputs)
        self.interval, self.stencil, self.direction = interval or self.interval.afresh(), None, None
        self.update_errors(context)

    def restart_at(self, site: EvaluatedPoint, context: Context) -> None:
        self.measured_rounding = 0.0
        self.move_down(site.x, site.outputs)
        # The site's length is a share of the present sizes, not of a start that was far larger.
        largest = np.maximum(np.abs(site.x), 1.0)
        self.scaling.variables.resize(self.scaling.typical > largest, largest)
        self.reset_model(context, DifferenceInterval.first(site.length, context.oracle))

    def widen_interval(self, smooth_share: float, context: Context) -> None:
        """For noise that has just been found over this share of the sizes."""
        self.interval = DifferenceInterval.first(smooth_share, context.oracle)
        self.interval.note_step(self.errors.noise**0.5, math.inf)

    def use_stencils(self, context: Context) -> None:
        """Change to probes that measure through noise, starting from a width known to be smooth."""
        directions = self.model.hessian.directions(np.arange(self.x.size))
        radius = self.interval.smooth_share * float(np.median(natural_radii(directions, self.sizes)))
        self.stencil = StencilRadius.fitted_to(context, radius, self.outputs.size, self.errors.noise)

    def solve_subproblem(self, point: Iterate, gradients: Matrix, context: Context) -> SearchDirection:
        """Minimise the model with these gradients under the constraints, stated and inferred."""
        settings = self.hidden.narrowed(point.x, context.settings)
        if not is_constrained(point.outputs, settings):
            return self.hidden.direction(self.model.hessian, point.x, gradients[:, 0], settings.bounds)
        earlier = self.direction
        bend = earlier.active.boundary_hessian if earlier and earlier.active else None
        settings = self.hidden.with_plane(point.x, settings)
        local = Linearisation(
            self.model.hessian,
            point.x,
            self.sizes,
            point.outputs,
            gradients,
            settings,
            self.scaling.variables,
            bend,
        )
        direction = sqp_direction(local, earlier, self.trust)
        if not context.oracle.is_complex and (cleaned := without_false_rank(local, direction)) is not None:
            other = sqp_direction(replace(local, gradients=cleaned), earlier, self.trust)
            direction = other if other.slope <= 0 and not other.is_elastic else direction
        if self.hidden.plane is not None and (active := direction.active) is not None:
            direction.meets_plane, active.multipliers = bool(active.multipliers[-1]), active.multipliers[:-1]
        return direction

    def update_direction(self, context: Context) -> SearchDirection:
        self.direction = self.solve_subproblem(self.iterate, self.model.gradients, context)
        self.update_errors(context)
        return self.direction

    def result_fields(self, gradients: Matrix) -> dict[str, Any]:
        """Without a feasible step there are no multipliers."""
        active = None if self.direction is None or self.direction.is_elastic else self.direction.active
        if active is None or not active.multipliers.size:
            return {"jac": gradients[:, 0]}
        return {"jac": gradients[:, 0], "multipliers": active.multipliers}
