"""All that Auto knows about its surroundings, and the sweep that brings it up to date."""

import math
from dataclasses import dataclass

import numpy as np

from .._algorithm import Context, Site
from .._arrays import EPS, Outputs, Vector, natural_scale
from .._probes import Probe, Reading, Round, WideReading
from .._saved import saved
from .aperture import Aperture, natural_radii
from .model import Model
from .plan import Plan, on_bounds, plan_step
from .stopping import Stopping
from .sweep import Sweep
from .wide_aperture import WideAperture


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
        return np.maximum(np.abs(self.x), self.scale)

    def value_error(self, context: Context) -> float:
        """Rounding x's entries moves f too, which is what is left where f itself is near zero."""
        from_x = EPS * float(np.abs(self.model.gradients[:, 0]) @ np.abs(self.x))
        return max(context.oracle.value_error(self.value), from_x)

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
            sweep.absorb(reading)
        return reading

    def update_model(self, sweep: Sweep, step: Vector | None, context: Context) -> None:
        """Take in a finished sweep, made after `step` if the change in gradient is worth learning from."""
        bounds = context.settings.bounds
        weights = np.eye(1, self.outputs.size)[0] if self.plan is None else self.plan.weights
        curvatures = self.model.update(sweep, weights, self.size(), step, context.oracle.noise.real > 0)
        self.model.note_bounds(self.x, sweep.which, bounds)
        self.model.densify_if_due(on_bounds(self.x, bounds))
        self.sweep = None
        if self.wide is not None and sweep.which.size:
            self.outputs = np.median(sweep.values[sweep.is_measured], axis=0)
            sweep.slope_errors /= np.sqrt(curvatures)
            self.wide.rescale(curvatures, sweep.slope_errors)

    def replan(self, context: Context) -> Plan:
        self.plan = plan_step(self.model.metric, self.x, self.model.gradients, context.settings.bounds)
        return self.plan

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
