"""A least-squares fit to one part, real or imaginary, of a line fit's calls."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Mask, Matrix, Vector
from .._common.saved import saved

# A fit needs this many more calls than it has coefficients.
LEAST_FREEDOM = 3
# A call is an outlier, and is left out, if the rest scatter this many times less without it.
OUTLIER_GAIN = 5.0
# Noise makes most differences of neighbours as rough as the scatter, not this many times smoother.
JUMP = 30.0
# Noise leaves this much less about a polynomial with two degrees of freedom less than once in 1000 fits.
WAVE_GAIN = 100.0


@saved("polynomial-fit")
@dataclass(slots=True)
class PolynomialFit:
    """Each array has one entry per output."""

    scatter: Vector
    """The standard deviation about the fit."""
    value_gain: Vector
    slope_gain: Vector
    """The standard errors, for a unit of noise, of what this part says of the value at x and of the slope."""
    is_flat: Mask
    """Most calls repeat their neighbour."""
    is_plateau: Mask
    """The calls begin with a run of repeats, and have no other."""
    is_curve: Mask
    """The third and the fourth differences each keep one sign, which those of noise never do."""
    has_jumps: Mask
    """The scatter comes from a few jumps between smooth stretches, as a slope's does at kinks."""

    @classmethod
    def fit(
        cls, nodes: Vector, data: Matrix, basis: Matrix, readings: Matrix
    ) -> tuple["PolynomialFit", Matrix]:
        """Also return `readings` times each output's coefficients. The first two are value and slope."""
        solver: Matrix = np.asarray(np.linalg.pinv(basis), float)
        columns = [_fit_output(column, basis, solver, readings) for column in data.T]
        scatter, gains, results = (np.array(each).T for each in zip(*columns, strict=True))
        repeats = np.diff(data, axis=0) == 0
        is_flat = 2 * repeats.sum(axis=0) >= len(repeats)
        is_plateau = repeats[0] & (repeats == np.logical_and.accumulate(repeats, axis=0)).all(axis=0)
        steps = np.diff(data, axis=0) / np.diff(nodes)[:, None]
        has_jumps = JUMP * np.median(np.abs(steps - np.median(steps, axis=0)), axis=0) < scatter
        # An oscillation changes sign in every difference, but a higher degree fits it far better.
        flexible = np.linalg.qr(np.vander(nodes, len(nodes) - 2))[0]
        is_wave = WAVE_GAIN * np.abs(data - flexible @ (flexible.T @ data)).max(axis=0) < scatter
        is_curve = np.ones(data.shape[1], bool)
        for order in (1, 2, 3, 4):
            data = np.diff(data, axis=0) / (nodes[order:] - nodes[:-order])[:, None]
            is_curve &= (order < 3) | (data > 0).all(axis=0) | (data < 0).all(axis=0)
        return cls(scatter, gains[0], gains[1], is_flat, is_plateau, is_curve | is_wave, has_jumps), results


def _fit_output(
    data: Vector, basis: Matrix, solver: Matrix, readings: Matrix
) -> tuple[float, Vector, Vector]:
    # The squares of the data as they come might overflow or vanish.
    unit = float(np.abs(data).max()) or 1.0
    data = data / unit
    residuals = data - basis @ solver @ data
    freedom = basis.shape[0] - basis.shape[1]
    scatter = float(np.linalg.norm(residuals)) / freedom**0.5
    if freedom > LEAST_FREEDOM and scatter:
        kept = np.arange(len(data)) != np.argmax(residuals**2 / (1 - np.diag(basis @ solver)))
        trimmed = np.linalg.pinv(basis * kept[:, None])
        rest = float(np.linalg.norm((data - basis @ trimmed @ data)[kept])) / (freedom - 1) ** 0.5
        # Without its one odd value a staircase would seem exact.
        if OUTLIER_GAIN * rest < scatter and np.ptp(data[kept]):
            solver, scatter = trimmed, rest
    weights = readings @ solver
    return unit * scatter, np.linalg.norm(weights, axis=1), unit * (weights @ data)
