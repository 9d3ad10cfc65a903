"""Calls along a segment, with one polynomial fitted to their real parts and one to their imaginary parts.

What each fit leaves over is that part's noise, or its curvature if the segment is too long. If complex
steps are sound, the two polynomials have the same slope.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyvander

from .._common.arrays import EPS, Outputs, Points, Vector
from .._common.saved import saved
from .._contract.algorithm import Context
from .._derivatives import PERSISTENT_ATTEMPTS, Round
from .._problem.settings import Bounds
from .polynomial_fit import LEAST_FREEDOM, PolynomialFit

NARROW_CALLS = 8
WIDE_CALLS = 12
# Where failed calls have eaten into the budget.
LEAST_WIDE_CALLS = 9
# A bend counts only beyond this many times the scatter, which even heavy tails do not reach.
BEND_NOISE = 1e3
# In half lengths of the segment.
FAR_FROM_AXIS = 0.1


@saved("segment")
@dataclass(slots=True)
class Segment(Round):
    """The points x + (node + i·height)·step. Both ends are in the domain, and so they are too."""

    x: Vector
    step: Vector
    width: float
    """The step as a share of the variables' sizes."""
    height: float
    nodes: Vector
    bounds: Bounds | None
    coarseness: float = 1.0
    """The largest of the variables'."""
    attempts: int = PERSISTENT_ATTEMPTS

    @classmethod
    def sample(
        cls, x: Vector, step: Vector, width: float, height: float, calls: int, context: Context
    ) -> "Segment":
        # Even spacing could fall in step with a staircase, and x itself may be on a kink.
        nodes = (np.arange(calls) + context.rng.uniform(0.4, 1.0, calls)) / calls
        coarseness = float(context.sizes.coarseness(x).max())
        return cls(x, step, width, height, nodes, context.settings.bounds, coarseness)

    @property
    def size(self) -> int:
        return len(self.nodes)

    @property
    def is_wide(self) -> bool:
        return self.size > NARROW_CALLS

    @property
    def degree(self) -> int:
        return 4 if self.is_wide else 2

    def points(self, start: int, stop: int) -> Points:
        points = self.x + self.nodes[start:stop, None] * self.step
        if self.bounds is not None:
            points = np.clip(points, *self.bounds)
        return points + 1j * self.height * self.step if self.height else points


@saved("line-fit")
@dataclass(slots=True)
class LineFit:
    """What the calls on a segment showed. Each array has one entry per output."""

    segment: Segment
    spread: Vector
    """Of the values."""
    nearest: Vector
    """The values of the call that is nearest to x."""
    real: PolynomialFit
    imaginary: PolynomialFit
    value: Vector
    """At x, on the real axis."""
    slope: Vector
    """The change in value over the segment, by the real parts."""
    bend: Vector
    mismatch: Vector
    """That change less the one that the imaginary parts predict."""

    @classmethod
    def of(cls, segment: Segment, outputs: Outputs) -> "LineFit | None":
        """Fit the calls that succeeded, or return None if there are too few."""
        finite = np.isfinite(outputs).all(axis=1)
        if finite.sum() <= segment.degree + LEAST_FREEDOM:
            return None
        values, steps = outputs[finite].real, outputs[finite].imag
        t, height = 2 * segment.nodes[finite] - 1, 2 * segment.height
        # These weights give the change, over the segment, of a least-squares line.
        line = 2 * (t - t.mean()) / np.sum((t - t.mean()) ** 2)
        basis = np.vander(t, segment.degree + 1, increasing=True)
        readings = np.array([polyvander(-1.0, segment.degree)[0], line @ basis, 4 * np.eye(len(basis.T))[2]])
        middle = np.median(values, axis=0)
        real, (value, slope, bend) = PolynomialFit.fit(t, values - middle, basis, readings)
        # A power that is left out biases the slope more than it shows in the scatter, the more so the
        # further the calls are from the real axis.
        degree = min(segment.degree + (2 if height > FAR_FROM_AXIS else 1), len(t) - LEAST_FREEDOM)
        basis, at_x = (polyvander(z + 1j * height, degree)[:, 1:] / (height or 1.0) for z in (t, -1.0))
        to_axis = at_x[0].real - polyvander(-1.0, degree)[0, 1:] / (height or 1.0)
        imaginary, (bias, predicted) = PolynomialFit.fit(
            t, steps, basis.imag, np.array([to_axis, line @ basis.real])
        )
        if not np.isfinite([real.scatter, imaginary.scatter, slope, predicted]).all():
            return None
        spread = np.ptp(values, axis=0)
        return cls(
            segment, spread, values[0], real, imaginary, middle + value - bias, slope, bend, slope - predicted
        )

    @property
    def imaginary_length(self) -> float:
        return self.segment.height * float(np.linalg.norm(self.segment.step))

    @property
    def variation(self) -> Vector:
        """How much each output would change if the variables moved by their own sizes."""
        width = self.segment.width
        bend = np.maximum(np.abs(self.bend) - BEND_NOISE * self.real.scatter, 0.0)
        return np.abs(self.slope) / width + bend / width**2

    @property
    def last_place(self) -> Vector:
        """The error that rounding the outputs and the variables must cause."""
        coarseness = self.segment.coarseness
        steepest = coarseness * np.abs(self.slope) + (coarseness - 1) * np.abs(self.bend)
        return EPS * (np.abs(self.value) + steepest / self.segment.width)
