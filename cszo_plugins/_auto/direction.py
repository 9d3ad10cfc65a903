"""A search direction, and how to judge the points on the way."""

import math
from dataclasses import dataclass

import numpy as np

from .._common.arrays import EPS, Mask, Matrix, Vector
from .._common.saved import saved
from .._problem.settings import Bounds, Settings
from .double_root import DoubleRootDetector
from .merit import Merit

# A step that ends within this share of itself from a bound was meant to end on it.
LANDING_TOLERANCE = 1e-10


@saved("active-set")
@dataclass(slots=True)
class ActiveSet:
    """How constraints other than bounds hold the model's pull at the end of a step."""

    length: float
    """The step's length in the model's units."""
    size: Vector
    """Of the variables, at the step's start."""
    multipliers: Vector
    """Of the constraint functions, and then of the domain's rows."""
    objective_share: float
    """The share of them that the objective accounts for, and by which curvatures are weighed.

    The rest is the model's resistance to a long way back to the constraints. Counting it would stiffen
    the model, which would raise the multipliers again, without end.
    """
    domain_gradient: Vector
    """The domain's part of the Lagrangian's gradient, bounds aside."""
    held_by_bounds: Mask
    """The variables that a bound holds."""
    normals: Matrix
    """Of the constraints that bind."""
    merit: Merit
    boundary_gradient: Vector | None = None
    """The part of the force that comes from a curved boundary."""
    boundary_hessian: Matrix | None = None
    """The curvature of that boundary, if the model includes it."""
    double_roots: DoubleRootDetector | None = None
    noise_weights: Vector | None = None
    """For each constraint that does not bind, the weight at which its noise could mislead the step."""
    is_met: bool = True
    """Whether the step starts on the constraints that bind and within the rest, but for rounding."""
    solver_error: float = 0.0
    """In the subproblem's least value, where a conic solver or a projection function finds it."""
    least_curvature: float = 0.0
    """For the model, over a step of the variables' own sizes."""
    slope_offset: float = 0.0
    """Added to the merit's slopes, where rounding across a constraint would hide the fall along it."""
    correction: Vector | None = None
    """Where the chord will not do, the path is x + t step + t(1 - t) correction."""
    correction_slope: float = 0.0

    def include_boundary(self, hessian: Matrix | None) -> None:
        self.boundary_hessian = hessian


@saved("direction")
@dataclass(slots=True)
class SearchDirection:
    """A line to search, and the function of the outputs to search it by."""

    step: Vector
    slope: float
    """The merit's slope along the step, at its start."""
    limit: float
    """The largest multiple of the step that stays in the domain."""
    weights: Vector
    """The outputs' weights in the function whose Hessian the model models."""
    active: ActiveSet | None = None
    """None where there are no constraints but bounds."""
    in_frame: Vector | None = None
    """The step's weights on the rows of a dense model, where they are known."""
    meets_plane: bool = False
    """Whether the step is bent at the edge of the region where calls succeed."""
    bend: Vector | None = None
    """A second-order correction for the constraints' curvature, which adds t² bend to the path."""

    @property
    def length(self) -> float:
        """The step's length in the model's units."""
        return math.sqrt(max(-self.slope, 0.0)) if self.active is None else self.active.length

    @property
    def noise_weights(self) -> Vector:
        """The weights by which probes are fitted to the noise. A constraint must be seen before it binds."""
        if self.active is None or self.active.noise_weights is None:
            return self.weights
        return self.weights + np.append(0.0, self.active.noise_weights)

    @property
    def normals(self) -> Matrix | None:
        return None if self.active is None else self.active.normals

    @property
    def is_elastic(self) -> bool:
        """Whether the step gives up on meeting the constraints, and only lessens their violation."""
        return self.active is not None and self.active.merit.is_elastic

    def merit(self, outputs: Vector) -> float:
        return float(outputs[0]) if self.active is None else self.active.merit.value(outputs)

    def merit_slope(self, t: float, outputs: Vector, slopes: Vector) -> float:
        active = self.active
        if active is None:
            return float(slopes[0])
        return (
            float(active.merit.weights(outputs) @ slopes)
            + active.slope_offset
            + (1 - 2 * t) * active.correction_slope
        )

    def tangent(self, t: float) -> Vector:
        return self.step if self.bend is None else self.step + 2 * t * self.bend

    def point(self, x: Vector, t: float, settings: Settings) -> Vector:
        move = t * self.step
        if self.active is not None and self.active.correction is not None:
            move += t * (1 - t) * self.active.correction
        if self.bend is not None:
            move += t * t * self.bend
        point = x + move
        if settings.bounds is not None:
            lower, upper = settings.bounds
            slack = LANDING_TOLERANCE * np.abs(move) + EPS * np.abs(x) * (move != 0)
            point = np.where((move < 0) & (point - lower <= slack), lower, point)
            point = np.where((move > 0) & (upper - point <= slack), upper, point)
        return point if self.active is None else settings.project(point)


def is_constrained(outputs: Vector, settings: Settings) -> bool:
    """Whether there is more to obey than bounds."""
    return outputs.size > 1 or not settings.domain_is_box


def on_bounds(x: Vector, bounds: Bounds | None) -> Mask:
    return np.zeros(x.size, bool) if bounds is None else (x <= bounds[0]) | (x >= bounds[1])


def held_by_bounds(x: Vector, gradient: Vector, bounds: Bounds | None) -> Mask:
    """The variables that are on a bound and pressed against it."""
    if bounds is None:
        return np.zeros(x.size, bool)
    return ((x <= bounds[0]) & (gradient >= 0)) | ((x >= bounds[1]) & (gradient <= 0))
