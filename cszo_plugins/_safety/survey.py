"""Calls along a segment, with one polynomial fitted to their real parts and one to their imaginary parts.

What each fit leaves over is that part's noise, or its curvature if the segment is too long. If complex
steps are sound, the two polynomials have the same slope.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import EPS, Mask, Matrix, Outputs, Points, Vector
from .._saved import saved
from .._settings import Settings

NARROW_CALLS = 8
WIDE_CALLS = 12
# A fit needs this many more calls than it has coefficients.
LEAST_FREEDOM = 3
# A call is an outlier, and is left out, if the rest scatter this many times less without it.
OUTLIER_GAIN = 5.0
# Noise alone can give a fit a bend of this many times the scatter.
BEND_NOISE = 30.0


@saved("segment")
@dataclass(slots=True)
class Segment:
    """The points x + (node + i·height)·step."""

    x: Vector
    step: Vector
    width: float
    """The step as a share of the variables' sizes."""
    height: float
    nodes: Vector
    degree: int

    @classmethod
    def sample(
        cls, x: Vector, step: Vector, width: float, height: float, calls: int, rng: np.random.Generator
    ) -> "Segment":
        # Even spacing could fall in step with a staircase, and x itself may be on a kink.
        nodes = (np.arange(calls) + rng.uniform(0.4, 1.0, calls)) / calls
        return cls(x, step, width, height, nodes, 4 if calls > NARROW_CALLS else 2)

    def points(self, settings: Settings) -> Points:
        points = np.array([settings.project(self.x + node * self.step) for node in self.nodes])
        return points + 1j * self.height * self.step if self.height else points


@saved("survey")
@dataclass(slots=True)
class Survey:
    """What the calls on a segment showed. Each array has one entry per output."""

    segment: Segment
    first_value: Vector
    spread: Vector
    """Of the values."""
    real_scatter: Vector
    imaginary_scatter: Vector
    slope: Vector
    """The change in value over the segment, by the real parts."""
    bend: Vector
    mismatch: Vector
    """That change less the one that the imaginary parts predict."""
    real_gain: Vector
    imaginary_gain: Vector
    """The mismatch's standard error for a unit of noise in each part."""
    is_flat: Mask
    """Most values are repeats."""
    is_plateau: Mask
    """The values begin with a run of repeats, and have no other."""
    has_slopes: Mask

    @classmethod
    def of(cls, segment: Segment, outputs: Outputs) -> "Survey | None":
        """Fit the calls that succeeded, or return None if there are too few."""
        finite = np.isfinite(outputs).all(axis=1)
        if finite.sum() <= segment.degree + LEAST_FREEDOM:
            return None
        outputs = outputs[finite]
        z = 2 * (segment.nodes[finite] + 1j * segment.height) - 1
        fits = np.array([_compare_parts(z, column, segment.degree) for column in outputs.T]).T
        if not np.isfinite(fits).all():
            return None
        values = outputs.real
        repeats = np.diff(values, axis=0) == 0
        leading = np.logical_and.accumulate(repeats, axis=0)
        real_scatter, imaginary_scatter, slope, bend, mismatch, real_gain, imaginary_gain = fits
        return cls(
            segment,
            values[0],
            np.ptp(values, axis=0),
            real_scatter,
            imaginary_scatter,
            slope,
            bend,
            mismatch,
            real_gain,
            imaginary_gain,
            is_flat=2 * repeats.sum(axis=0) >= len(repeats),
            is_plateau=repeats[0] & (repeats == leading).all(axis=0),
            has_slopes=outputs.imag.any(axis=0),
        )

    @property
    def imaginary_length(self) -> float:
        return self.segment.height * float(np.linalg.norm(self.segment.step))

    @property
    def variation(self) -> Vector:
        """How much each output would change if the variables moved by their own sizes."""
        width = self.segment.width
        bend = np.maximum(np.abs(self.bend) - BEND_NOISE * self.real_scatter, 0.0)
        return np.abs(self.slope) / width + bend / width**2

    @property
    def last_place(self) -> Vector:
        """The error that rounding the outputs and the variables must cause."""
        return EPS * (np.abs(self.first_value) + np.abs(self.slope) / self.segment.width)


def _compare_parts(z: Outputs, outputs: Outputs, degree: int) -> list[float]:
    powers = np.vander(z, degree + 1, increasing=True)
    # Fits are made in units of the data, whose squares might overflow or vanish.
    values = outputs.real - np.median(outputs.real)
    unit = float(max(np.abs(values).max(), np.abs(outputs.imag).max())) or 1.0
    values, imaginary = values / unit, outputs.imag / unit
    real_basis = np.vander(z.real, degree + 1, increasing=True)
    real_fit, real_scatter = _fit(real_basis, values)
    centred = z.real - z.real.mean()
    # These weights take the slope of a least-squares line from the fitted values.
    line = 2 * centred / (centred @ centred)
    real_weights = line @ real_basis @ real_fit
    imaginary_weights, imaginary_scatter = np.zeros(len(z)), 0.0
    if z.imag.any():
        powers = powers[:, 1:] / z.imag[0]
        imaginary_fit, imaginary_scatter = _fit(powers.imag, imaginary)
        imaginary_weights = line @ powers.real @ imaginary_fit
    slope, bend = real_weights @ values, 4 * real_fit[2] @ values
    mismatch = slope - imaginary_weights @ imaginary
    sizes = [unit * size for size in (real_scatter, imaginary_scatter, slope, bend, mismatch)]
    return [*sizes, float(np.linalg.norm(real_weights)), float(np.linalg.norm(imaginary_weights))]


def _fit(basis: Matrix, data: Vector) -> tuple[Matrix, float]:
    """Return the map from data to least-squares coefficients, and the scatter about the fit."""
    solver = np.linalg.pinv(basis)
    residuals = data - basis @ solver @ data
    freedom = basis.shape[0] - basis.shape[1]
    scatter = float(np.linalg.norm(residuals)) / freedom**0.5
    if freedom > LEAST_FREEDOM:
        kept = np.arange(len(data)) != np.argmax(residuals**2 / (1 - np.diag(basis @ solver)))
        trimmed = np.linalg.pinv(basis * kept[:, None])
        rest = float(np.linalg.norm((data - basis @ trimmed @ data)[kept])) / (freedom - 1) ** 0.5
        # Without its one odd value a staircase would seem exact.
        if OUTLIER_GAIN * rest < scatter and np.ptp(data[kept]):
            return trimmed, rest
    return solver, scatter
