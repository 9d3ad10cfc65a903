"""All that Auto knows about its surroundings, and the sweep that brings it up to date."""

import math
from dataclasses import dataclass

import numpy as np

from .._algorithm import Context, Site
from .._arrays import EPS, Outputs, Vector, natural_scale
from .._oracle import ROUNDING_ULPS
from .._probes import Probe, Reading, Round, WideReading
from .._saved import saved
from .aperture import NARROWING, Aperture, natural_radii
from .fence import Fence
from .model import Model
from .plan import Plan, on_bounds, plan_step
from .stopping import Stopping
from .sweep import Sweep
from .wide_aperture import WideAperture

# Over a step this short, as a share of the variables' sizes, the Hessian does not change.
SHORT_STEP = 1e-4
# A real difference shows something when it is this many times the rounding.
VISIBLE = 1e3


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
    has_hidden_edge: bool = False
    """Whether a trial has been finite at its complex point and not at its real one."""
    hidden_rounding: float = 0.0
    """Once steps are short: the error in values if f is a difference of terms as large as its fall."""

    @classmethod
    def at(cls, site: Site, context: Context) -> "Place":
        bounds = context.settings.bounds
        width = None if bounds is None else np.where(bounds[0] < bounds[1], bounds[1] - bounds[0], 1.0)
        scale = natural_scale(site.x, width)
        stopping = Stopping(site.x, float(site.outputs[0]), np.zeros(site.x.size))
        model = Model.blank(scale, site.outputs.size)
        return cls(site.x, site.outputs, scale, model, Aperture.first(site.length, context.oracle), stopping)

    @property
    def value(self) -> float:
        return float(self.outputs[0])

    def size(self) -> Vector:
        size = np.maximum(np.abs(self.x), self.scale)
        return size if self.fence is None else np.where(self.fence.fenced, np.abs(self.x), size)

    def value_error(self, context: Context) -> float:
        """Rounding x's entries moves f too, which is what is left where f itself is near zero."""
        from_x = EPS * float(np.abs(self.model.gradients[:, 0]) @ np.abs(self.x))
        return max(context.oracle.value_error(self.value), from_x)

    def move(self, x: Vector, outputs: Vector, length: float, decrease: float) -> None:
        is_short = (np.abs(x - self.x) <= SHORT_STEP * self.size()).all()
        self.stopping.note_move(x, decrease, x - self.x)
        if self.fence is not None:
            self.fence.note_move(self.x, x)
        self.x, self.outputs = x, outputs
        self.hidden_rounding = ROUNDING_ULPS * EPS * self.stopping.fall if is_short else 0.0
        self.aperture.note_step(length)

    def forget_model(self, aperture: Aperture) -> None:
        self.model = Model.blank(self.size(), self.outputs.size)
        self.aperture, self.wide, self.plan = aperture, None, None
        self.stopping.forget_records()

    def widen(self, context: Context) -> None:
        """Change to probes that measure through noise, starting from a width known to be smooth."""
        directions = self.model.metric.directions(np.arange(self.x.size))
        radius = self.aperture.smooth_share * float(np.median(natural_radii(directions, self.size())))
        self.wide = WideAperture.fitted_to(context, radius, self.outputs.size)

    def begin_sweep(self, context: Context, step: float = 0.0) -> Sweep:
        """A wide sweep is made only as sharp as a step of this length needs; 0 asks for the sharpest."""
        if self.wide is not None:
            self.model.unchecked[:] = 0.0
        which = self.model.rows_to_sweep(context.settings.bounds)
        directions, size = self.model.metric.directions(which), self.size()
        if self.wide is None:
            radii = self.aperture.sweep_radii(directions, size, self.value_error(context), context.oracle)
            if self.hidden_rounding and not context.oracle.is_complex:
                radii = np.maximum(
                    radii, self.aperture.cautious_radii(directions, self.x, self.hidden_rounding)
                )
        else:
            radii = self.wide.radii(directions, size, step / math.sqrt(self.x.size))
        self.sweep = Sweep.over(which, radii, self.outputs.size)
        return self.sweep

    def sweep_round(self, sweep: Sweep, context: Context) -> Round:
        directions = self.model.metric.directions(sweep.which[sweep.todo])
        radii = sweep.radii[sweep.todo]
        if self.wide is not None:
            return self.wide.probe(self.x, directions, radii, context, twins=not sweep.narrowings)
        bounds, error = context.settings.bounds, self.value_error(context)
        return context.oracle.probe(self.x, directions, radii, bounds, self.outputs, error)

    def absorb(self, sweep: Sweep, round: Round, outputs: Outputs, context: Context) -> Reading:
        assert isinstance(round, Probe)
        reading = round.read(outputs)
        if self.wide is not None and isinstance(reading, WideReading):
            if not sweep.narrowings:
                self.wide.adapt(reading, sweep.radii[sweep.todo], context)
            sweep.absorb_wide(reading)
        else:
            is_blind = not self.aperture.reach and not context.oracle.noise.real
            sweep.absorb(reading, self.value if is_blind else None)
            if is_blind and not sweep.todo.size and not context.oracle.is_complex:
                self._enlarge_unseen(sweep, context)
        return reading

    def _enlarge_unseen(self, sweep: Sweep, context: Context) -> None:
        """A start of 1e-14 may be a zero in all but name; differences that vanish in rounding show it."""
        change = np.abs(sweep.slopes).max(axis=1) + np.abs(sweep.curvatures).max(axis=1) * sweep.radii
        size = self.size()[sweep.which]
        unseen = (change * sweep.radii <= VISIBLE * self.value_error(context)) & (size < 1)
        if unseen.any() and not sweep.narrowings:
            growth = np.minimum(1 / size[unseen], 1 / NARROWING)
            self.scale[sweep.which[unseen]] = size[unseen] * growth
            sweep.radii[unseen] *= growth
            sweep.todo = np.flatnonzero(unseen)

    def update_model(self, sweep: Sweep, step: Vector | None, context: Context) -> None:
        """Take in a finished sweep, made after `step` if the change in gradient is worth learning from."""
        bounds = context.settings.bounds
        weights = np.eye(1, self.outputs.size)[0] if self.plan is None else self.plan.weights
        if self.wide is None and self.hidden_rounding:
            sweep.doubt_surprises(self.hidden_rounding, weights)
        curvatures = self.model.update(sweep, weights, self.size(), step, context.oracle.noise.real > 0)
        self.model.note_bounds(self.x, sweep.which, bounds)
        self.model.densify_if_due(on_bounds(self.x, bounds))
        self.sweep = None
        if self.wide is not None and sweep.which.size:
            self.outputs = np.median(sweep.values[sweep.is_measured], axis=0)
            sweep.slope_errors /= np.sqrt(curvatures)
            self.wide.rescale(curvatures, sweep.slope_errors)

    def replan(self, context: Context) -> Plan:
        settings = context.settings if self.fence is None else self.fence.around(self.x, context.settings)
        self.plan = plan_step(
            self.model.metric, self.x, self.outputs, self.model.gradients, settings, self.plan
        )
        if self.fence is not None:
            self.fence.note_plan(self.x, self.plan.step)
        return self.plan

    def fence_off(self, failed: Vector, context: Context) -> bool:
        """Learn from a call that failed at a point; return whether that changes the plan."""
        fence = self.fence or Fence(np.zeros(self.x.size, bool))
        if not fence.learn(self.x, failed, context.settings):
            return False
        self.fence = fence
        return True

    @property
    def is_held_back(self) -> bool:
        """Whether the plan's step may be short for other reasons than that x is near the minimum."""
        return self.model.is_loosening or (self.fence is not None and self.fence.is_pressed)

    def tolerances(self, tol: float | None) -> Vector:
        return self.stopping.tolerances(self.x, self.model.metric.spread(), tol)

    def random_direction(self, context: Context) -> Vector:
        """A direction of unit curvature that points inward in every variable on a bound."""
        weights = context.rng.standard_normal(self.x.size)
        direction = self.model.metric.combine(weights / np.linalg.norm(weights))
        if context.settings.bounds is None:
            return direction
        lower, upper = context.settings.bounds
        inward = (self.x <= lower).astype(float) - (self.x >= upper)
        return np.where(on_bounds(self.x, (lower, upper)), inward * np.abs(direction), direction)
