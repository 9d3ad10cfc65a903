"""All that Auto knows about its surroundings."""

import math
from dataclasses import dataclass, field

import numpy as np

from .._common.arrays import EPS, TINY, Matrix, Vector, natural_scale
from .._common.saved import saved
from .._contract.algorithm import Context, Site
from .._derivatives.oracle import ROUNDING_ULPS, Oracle
from .._problem.settings import Bounds, Settings
from .._verify.feasibility import constraint_noise, constraint_rounding
from .aperture import Aperture, natural_radii
from .bounded_step import bounded_plan
from .constrained_step import constrained_plan
from .fence import Fence
from .lagrangian import oracle_for
from .linearisation import Linearisation
from .merit import STIFFNESS
from .model import Model
from .plan import Plan, is_constrained, on_bounds
from .stopping import Stopping
from .sweep import Sweep
from .trust import Trust
from .wide_aperture import WideAperture

# Over a step this short, as a share of the variables' sizes, the Hessian does not change.
SHORT_STEP = 1e-4
# Slopes that would put rounding above this share of f are themselves wrong.
MOST_ROUNDING = 1e-6
# A variable whose whole size has less than this share in every output was not given a size.
IDLE_SHARE = 1e-6
# A start is warm if the first step is under this share of the variables' sizes.
WARM_STEP = 1e-2
# A drop within this many units in the last place of terms that cancel is no sign of a pole.
CANCELLED_ULPS = 1e3


@saved("place")
@dataclass(slots=True)
class Place:
    x: Vector
    outputs: Vector
    scale: Vector
    model: Model
    aperture: Aperture
    stopping: Stopping
    wide: WideAperture | None = None
    """Takes over from `aperture` once noise matters."""
    sweep: Sweep | None = None
    plan: Plan | None = None
    fence: Fence | None = None
    is_concave: bool = False
    """Whether the last sweep found a free direction that curves down."""
    seems_flat: bool = False
    """Whether a row read as flat at the last look: rounding, or a model still stiff from far away."""
    has_hidden_edge: bool = False
    """Whether a trial has been finite at its complex point and not at its real one."""
    hidden_rounding: float = 0.0
    """Once steps are short: the error in values if f is a difference of terms as large as its fall."""
    start_terms: float = 0.0
    """After a warm start, which leaves no fall to go by: how large those terms are by the curvature."""
    rounding_of_x: float = 0.0
    """How far rounding x's entries moves f, which is all the error there is where f is near zero."""
    trust: Trust = field(default_factory=Trust)

    @classmethod
    def at(cls, site: Site, context: Context) -> "Place":
        scale = natural_scale(site.x, _widths(context.settings.bounds))
        stopping = Stopping(site.x, float(site.outputs[0]), np.zeros(site.x.size))
        model = Model.blank(scale, site.outputs.size)
        return cls(site.x, site.outputs, scale, model, Aperture.first(site.length, context.oracle), stopping)

    @property
    def value(self) -> float:
        return float(self.outputs[0])

    @property
    def weights(self) -> Vector:
        return np.eye(1, self.outputs.size)[0] if self.plan is None else self.plan.noise_weights

    def oracle(self, context: Context) -> Oracle:
        """The oracle, with the noise of the function that the model describes."""
        return oracle_for(self.weights, context.oracle) if self.outputs.size > 1 else context.oracle

    def jitter(self, context: Context) -> float:
        """The slope that a plan can owe to noise in the values of the constraints that bind."""
        if not context.oracle.constraint_noise or self.plan is None or self.plan.balance is None:
            return 0.0
        multipliers = self.plan.balance.multipliers[: self.outputs.size - 1]
        return (1 + STIFFNESS) * float(np.abs(multipliers) @ constraint_noise(multipliers.size, context))

    def is_noisy(self, context: Context) -> bool:
        """Whether noise limits how well one sweep can place the minimum."""
        return context.oracle.has_noisy_slopes or self.wide is not None or self.jitter(context) > 0

    def size(self) -> Vector:
        size = np.maximum(np.abs(self.x), self.scale)
        return size if self.fence is None else np.where(self.fence.fenced, np.abs(self.x), size)

    def value_noise(self, context: Context) -> float:
        if self.wide is not None:
            return math.sqrt(self.wide.variances[0] @ self.wide.weights**2)
        # Noise in slopes becomes noise in values away from where it was measured.
        noise, travel = self.oracle(context).noise, self.stopping.travel
        return noise.real + noise.slope * math.sqrt(travel @ travel) if noise.slope else noise.real

    def value_error(self, context: Context) -> float:
        """The likely error in a value near x, from noise and rounding."""
        error = max(self.value_noise(context), ROUNDING_ULPS * EPS * abs(self.value), self.rounding_of_x)
        if self.plan is None or self.outputs.size == 1:
            return error
        return error + float(
            np.abs(self.plan.weights[1:]) @ constraint_rounding(self.x, self.outputs, self.model.gradients)
        )

    def note_gradient(self) -> None:
        moved = EPS * float(np.abs(self.model.gradients[:, 0]) @ np.abs(self.x))
        self.rounding_of_x = min(moved, MOST_ROUNDING * max(abs(self.value), abs(self.stopping.start_value)))

    def move(self, x: Vector, outputs: Vector, length: float, decrease: float) -> None:
        moves = np.abs(x - self.x)
        is_short = (moves / self.size()).max() <= SHORT_STEP
        self.stopping.note_move(x, decrease)
        drop = self.value - float(outputs[0]) - CANCELLED_ULPS * EPS * self.start_terms
        self.stopping.note_drop(x, moves, drop, self.value)
        if self.fence is not None:
            self.fence.note_move(self.x, x)
        self.x, self.outputs = x, outputs
        self.hidden_rounding = (
            ROUNDING_ULPS * EPS * max(self.stopping.fall, self.start_terms) * bool(is_short)
        )
        self.aperture.note_step(length)

    def note_first_plan(self, plan: Plan) -> None:
        share = 1 / self.multiple_of_own_size(plan.step)
        if share <= WARM_STEP:
            # Beyond 1 a size may be an offset, which says nothing of f's terms.
            size = np.minimum(self.size(), 1.0)
            self.start_terms = float((size / self.model.metric.spread()).min() ** 2)
            self.hidden_rounding = ROUNDING_ULPS * EPS * self.start_terms * (share <= SHORT_STEP)

    def forget_model(self, aperture: Aperture) -> None:
        self.model = Model.blank(self.size(), self.outputs.size)
        self.aperture, self.wide, self.plan = aperture, None, None
        self.rounding_of_x, self.seems_flat = 0.0, False
        self.stopping.forget_records()

    def widen(self, context: Context) -> None:
        """Change to probes that measure through noise, starting from a width known to be smooth."""
        directions = self.model.metric.directions(np.arange(self.x.size))
        radius = self.aperture.smooth_share * float(np.median(natural_radii(directions, self.size())))
        self.wide = WideAperture.fitted_to(context, radius, self.outputs.size, self.value_noise(context))

    def enlarge_idle(self, context: Context) -> bool:
        """Grow the sizes that are too small to matter to any output or row, and return whether any were.

        A projection leaves 1e-17 where it means zero, and under constraints no long step would correct that.
        """
        domain, bounds, size = context.settings.domain, context.settings.bounds, self.size()
        effects = np.abs(self.model.gradients.T)
        if domain is not None:
            effects = np.vstack(
                [effects, np.abs(domain._rows(size.size).matrix), [[domain._is_curved] * size.size]]
            )
        shares = (effects * size / np.maximum(effects @ size, TINY)[:, None]).max(axis=0)
        at_zero = natural_scale(0 * size, _widths(bounds))
        fitting = np.minimum(size / np.maximum(shares, TINY**0.5), at_zero)
        reach = effects[1 : self.outputs.size] @ size
        if ((reach > 0) & (reach < IDLE_SHARE**2 * context.settings.violations(self.outputs))).any():
            fitting = at_zero
        idle = size < IDLE_SHARE * fitting
        self.scale = np.where(idle, fitting, self.scale)
        return bool(idle.any())

    def replan(self, context: Context) -> Plan:
        settings = context.settings if self.fence is None else self.fence.around(self.x, context.settings)
        self.plan = self.plan_from(self.x, self.outputs, self.model.gradients, settings)
        if self.fence is not None:
            self.fence.note_plan(self.x, self.plan.step)
        return self.plan

    def plan_from(self, x: Vector, outputs: Vector, gradients: Matrix, settings: Settings) -> Plan:
        if not is_constrained(outputs, settings):
            return bounded_plan(self.model.metric, x, gradients[:, 0], settings.bounds)
        bend = self.plan.balance.bend if self.plan and self.plan.balance else None
        local = Linearisation(self.model.metric, x, self.size(), outputs, gradients, settings, bend)
        return constrained_plan(local, self.plan, self.trust)

    def extras(self, gradients: Matrix) -> dict[str, Vector]:
        """The result's further fields. Without a feasible step there are no multipliers."""
        balance = None if self.plan is None or self.plan.is_elastic else self.plan.balance
        if balance is None or not balance.multipliers.size:
            return {"jac": gradients[:, 0]}
        return {"jac": gradients[:, 0], "multipliers": balance.multipliers}

    def fence_off(self, failed: Vector, context: Context) -> bool:
        """Learn from a call that failed at a point; return whether that changes the plan."""
        fence = self.fence or Fence(np.zeros(self.x.size, bool))
        if not fence.learn(self.x, failed, context.settings):
            return False
        self.fence = fence
        return True

    def multiple_of_own_size(self, step: Vector) -> float:
        """The multiple of a step at which some variable has moved by its own size."""
        return 1 / (float((np.abs(step) / self.size()).max()) or TINY)

    def multiple_to_zero(self, step: Vector) -> float:
        """The multiple of a step at which a variable that still has most of its size changes sign."""
        shares = -step / np.where(np.abs(self.x) > self.scale / 2, self.x, np.inf)
        return 1 / max(float(shares.max()), TINY)

    @property
    def is_near_warm_start(self) -> bool:
        return self.stopping.fall < WARM_STEP**2 * self.start_terms

    @property
    def is_held_back(self) -> bool:
        """Whether the plan's step may be short for other reasons than that x is near the minimum."""
        return (
            self.model.is_loosening or self.is_concave or (self.fence is not None and self.fence.is_pressed)
        )

    def tolerances(self, tol: float | None) -> Vector:
        return self.stopping.tolerances(self.x, self.size(), self.model.metric.spread(), tol)

    def random_direction(self, context: Context) -> Vector:
        """A direction of unit curvature that points inward in every variable on a bound."""
        weights = context.rng.standard_normal(self.x.size)
        direction = self.model.metric.combine(weights / np.linalg.norm(weights))
        if context.settings.bounds is None:
            return direction
        lower, upper = context.settings.bounds
        inward = (self.x <= lower).astype(float) - (self.x >= upper)
        return np.where(on_bounds(self.x, (lower, upper)), inward * np.abs(direction), direction)


def _widths(bounds: Bounds | None) -> Vector | None:
    return None if bounds is None else np.where(bounds[0] < bounds[1], bounds[1] - bounds[0], 1.0)
