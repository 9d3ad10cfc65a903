"""Probes that spend several calls on each direction, to measure through noise."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import EPS, Indices, Matrix, Outputs, Points, Vector
from .._common.saved import saved
from .._problem.settings import Bounds
from .layouts import REAL_CENTRES, TWIN_SHARE, Shape, layout
from .room import room
from .round import PERSISTENT_ATTEMPTS, Directions, Probe, Reading, direction_rows

# The variance that fitting along the imaginary axis adds, as the share of the radius that would cost a
# half circle as much. With less room than this, the axis is the better choice.
IMAGINARY_AXIS_WORTH = 0.3
# An output free of noise may be biased by this share of its change across the stencil.
HARMLESS_BIAS = 1e-6
# The fit's own rounding, in units in the last place of its terms.
ROUNDED_FIT = 100.0
# A tail of up to this many times the noise says nothing against the other coefficients.
BLAMELESS_ROUGHNESS = 2.0


@dataclass(slots=True)
class WideReading(Reading):
    roughness: Vector
    """For each direction, the sign of bias as a multiple of what is tolerable."""
    order: int
    """The power of the radius that roughness grows with."""
    variances: Matrix
    """Fresh estimates for the real and imaginary parts (rows) of each output; NaN where there is none."""
    centre: Vector
    """Values of the objective at x that are free of bias, each as noisy as one call."""


@saved("stencil")
@dataclass(slots=True)
class Stencil(Probe):
    """Fits a polynomial along each direction: on a half circle if calls are complex, on a line if not."""

    x: Vector
    directions: Directions
    radii: Vector
    shapes: Indices
    count: int
    """Calls a direction."""
    pairs: int
    """How many of the first directions also get twins."""
    deviations: Matrix
    """The noise in the real and imaginary parts (rows) of each output."""
    bounds: Bounds | None
    attempts: int = PERSISTENT_ATTEMPTS

    @classmethod
    def within(
        cls,
        bounds: Bounds | None,
        x: Vector,
        directions: Directions,
        radii: Vector,
        count: int,
        pairs: int,
        deviations: Matrix,
        is_complex: bool,
    ) -> "Stencil":
        behind, ahead = room(x, directions, bounds)
        if is_complex:
            centred = np.minimum(radii, np.minimum(behind, ahead))
            # Real parts much noisier than imaginary ones would spoil the half circle's slope.
            lopsided = IMAGINARY_AXIS_WORTH**2 * deviations[0, 0] > deviations[1, 0]
            on_axis = (centred < IMAGINARY_AXIS_WORTH * radii) | lopsided
            shapes, radii = (
                np.where(on_axis, Shape.IMAGINARY, Shape.CIRCLE),
                np.where(on_axis, radii, centred),
            )
        else:
            shapes, radii = _sharpest_real_shapes(behind, ahead, radii, count)
        return cls(x, directions, radii, shapes, count, pairs, deviations, bounds)

    @property
    def size(self) -> int:
        return len(self.radii) * self.count + 2 * self.pairs

    def points(self, start: int, stop: int) -> Points:
        body = len(self.radii) * self.count
        which, nodes = [], []
        for call in range(start, stop):
            row, place = divmod(call, self.count) if call < body else divmod(call - body, 2)
            laid_out = layout(Shape(self.shapes[row]), self.count)
            which.append(row)
            nodes.append((laid_out.nodes if call < body else laid_out.twins)[place])
        rows = direction_rows(self.directions[np.array(which)], self.x.size)
        points = self.x + (np.array(nodes) * self.radii[which])[:, None] * rows
        if self.bounds is not None:
            points.real = np.clip(points.real, *self.bounds)
        return points

    def read(self, outputs: Outputs) -> WideReading:
        rows, width = len(self.radii), outputs.shape[1]
        # A fit of values with a huge offset would round away their differences.
        offset = np.nan_to_num(outputs[self.count // 2].real, posinf=0.0, neginf=0.0)
        offset = offset * (np.abs(outputs.real - offset) <= np.abs(offset) / 2).all(axis=0)
        outputs = outputs - offset
        body = outputs[: rows * self.count].reshape(rows, self.count, width)
        parts = np.concatenate([body.real, body.imag], axis=1)
        variances = np.repeat(self.deviations**2, self.count, axis=0)
        coefficients, errors, roughness = np.empty((rows, 3, width)), np.empty((rows, 3)), np.empty(rows)
        orders = []
        for shape in np.unique(self.shapes):
            laid_out, alike = layout(Shape(shape), self.count), self.shapes == shape
            coefficients[alike] = laid_out.coefficients @ parts[alike]
            errors[alike] = np.sqrt(laid_out.coefficients**2 @ variances[:, 0])
            floor = HARMLESS_BIAS * np.abs(coefficients[alike, 1:]).sum(axis=1, keepdims=True)
            floor = floor * ~self.deviations.any(axis=0) + EPS * (
                np.abs(offset) + ROUNDED_FIT * np.abs(coefficients[alike]).sum(axis=1, keepdims=True)
            )
            tolerable = np.maximum(np.sqrt(laid_out.tail**2 @ variances), floor)
            tail = np.divide(laid_out.tail @ parts[alike], tolerable, where=tolerable != 0, out=0 * tolerable)
            roughness[alike] = np.sqrt(np.mean(tail**2, axis=1)).max(axis=1)
            orders.append(laid_out.tail_order)
        errors *= np.maximum(1.0, roughness / BLAMELESS_ROUGHNESS)[:, None]
        radii = self.radii[:, None]
        variances_seen, centre = self._read_twins(outputs[rows * self.count :], parts, roughness)
        return WideReading(
            coefficients[:, 0] + offset,
            coefficients[:, 1] / radii,
            2 * coefficients[:, 2] / radii**2,
            errors[:, 1] / self.radii,
            2 * errors[:, 2] / self.radii**2,
            roughness,
            min(orders),
            variances_seen,
            centre + offset[0],
        )

    def _read_twins(self, outputs: Outputs, parts: Matrix, roughness: Vector) -> tuple[Matrix, Vector]:
        samples, centre = [], []
        for row, twins in enumerate(outputs.reshape(self.pairs, 2, outputs.shape[1])):
            at_twins = layout(Shape(self.shapes[row]), self.count).at_twins
            residuals = np.vstack([twins.real, twins.imag]) - at_twins @ parts[row]
            if np.isfinite(residuals).all() and roughness[row] <= BLAMELESS_ROUGHNESS / TWIN_SHARE:
                sample = np.array([(residuals[0] - residuals[1]) ** 2 / 2, (residuals[2:] ** 2).mean(axis=0)])
                # Equal twins stand on one step of a staircase, and say nothing of its height.
                samples.append(np.where(twins[0].real == twins[1].real, np.nan, sample))
                centre.extend(residuals[:2, 0])
        unknown = np.full(self.deviations.shape, np.nan)
        return np.mean(samples, axis=0) if samples else unknown, np.array(centre)


def _sharpest_real_shapes(behind: Vector, ahead: Vector, radii: Vector, count: int) -> tuple[Indices, Vector]:
    """For each direction, the shape and radius that fit its room with the least error in the slope."""
    shapes, centres = np.array(list(REAL_CENTRES)), np.array(list(REAL_CENTRES.values()))[:, None]
    fitting = np.fmin(radii, np.fmin(ahead / (1 + centres), behind / (1 - centres)))
    errors = np.array([np.linalg.norm(layout(shape, count).coefficients[1]) for shape in REAL_CENTRES])
    best = np.argmax(fitting / errors[:, None], axis=0)
    return shapes[best], fitting[best, np.arange(len(radii))]
