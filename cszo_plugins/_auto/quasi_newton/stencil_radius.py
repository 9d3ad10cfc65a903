"""How far a probe reaches from x under noise: as far as it can before its bias shows."""

import math
from dataclasses import dataclass

import numpy as np

from ..._common.arrays import TINY, Matrix, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Context
from ..._derivatives import Directions, Probe, Repeats, Stencil, WideReading
from ..._problem.noise import Noise
from .difference_interval import natural_radii

# The fewest calls a direction that give a slope, a curvature and a sign of bias.
LEAST_CIRCLE_CALLS = 3
LEAST_REPEATS = 4
LEAST_LINE_CALLS = 6
# A radius of this many times the square root of the noise gives the curvature to about a tenth, and
# one of this many times the noise over the slope gives the slope to a few per cent.
CURVATURE_RADIUS = 5.0
SLOPE_PRECISION = 20.0
# Under sampled noise the curvature matters over the distance that the slopes' errors move x.
SAMPLED_RADIUS = 3.0
# No probe moves a variable by more than this many times its size: simulations dislike wild input.
WIDEST_STENCIL = 3.0
# A pole lowers that limit, to no less than NARROWEST_STENCIL, and each clean sweep multiplies it by REGROWTH.
NARROWEST_STENCIL = 0.5
REGROWTH = 1.1
# The radius grows while roughness < SMOOTH, and shrinks toward that once roughness > ROUGH.
SMOOTH = 1.3
ROUGH = 2.0
# Growth is by the factor that would multiply the roughness by this much.
BOLDNESS = 6.0
LARGEST_RADIUS_CHANGE = 2.0
# Each round's evidence moves the variance by this share, and an outlier counts as this multiple at most.
NOISE_MEMORY = 0.2
LARGEST_SURPRISE = 12.0
# A larger variance is adopted at once if LEAP < roughness² < AGREEMENT·(the twins' growth in variance).
LEAP = 9.0
AGREEMENT = 3.0
# One pair of twins for about this many calls.
CALLS_PER_PAIR = 16
MOST_PAIRS = 4


@saved("stencil-radius")
@dataclass(slots=True)
class StencilRadius:
    radius: float
    """In the model's units."""
    variances: Matrix
    """Of the real and imaginary parts (rows) of each output, tracked as the run goes."""
    is_sampled: bool
    count: int
    """Calls a direction."""
    weights: Vector
    """Of the outputs, in the function that the model describes."""
    understates_errors: bool = False
    """Set when steps that seemed sure led nowhere."""
    slope_error: float = 0.0
    widest: float = WIDEST_STENCIL
    """As a multiple of the variables' sizes."""

    @classmethod
    def fitted_to(cls, context: Context, radius: float, width: int, value_noise: float) -> "StencilRadius":
        oracle = context.oracle
        noises = [oracle.noise, *(oracle.constraint_noise or [Noise()] * (width - 1))]
        variances = np.array([[noise.real, noise.imaginary * oracle.is_complex] for noise in noises]).T ** 2
        variances[0, 0] = value_noise**2
        is_sampled = oracle.is_complex and not variances[1].any()
        count = LEAST_REPEATS if is_sampled else LEAST_CIRCLE_CALLS if oracle.is_complex else LEAST_LINE_CALLS
        return cls(radius, variances, is_sampled, count, np.eye(1, width)[0])

    def radii(self, directions: Directions, size: Vector, slope: float) -> Vector:
        """Wide enough to see slopes of this size, and the curvature, unless bias forbids."""
        real, imaginary = np.sqrt(self.variances @ self.weights**2)
        enough = CURVATURE_RADIUS * math.sqrt(real)
        if self.is_sampled:
            enough = max(enough, SAMPLED_RADIUS * self.slope_error) or math.inf
        else:
            enough = max(enough, SLOPE_PRECISION * max(real, imaginary) / slope) if slope else math.inf
        return np.minimum(min(self.radius, enough or math.inf), self.widest * natural_radii(directions, size))

    def note_narrowed(self, shares: Vector) -> None:
        """Take the shares of the variables' sizes to which a sweep had to narrow some stencils."""
        if shares.size:
            self.widest = float(np.clip(shares.min(), min(NARROWEST_STENCIL, self.widest), self.widest))
        else:
            self.widest = min(REGROWTH * self.widest, WIDEST_STENCIL)

    def rescale(self, curvatures: Vector, slope_errors: Vector) -> None:
        """Keep the radius's length in x while the model's units change."""
        self.radius *= float(np.sqrt(np.median(curvatures)))
        self.slope_error = float(np.median(slope_errors))

    def limit(self, radius: float) -> None:
        self.radius = min(self.radius, radius)

    def set_weights(self, weights: Vector) -> None:
        self.weights = weights

    def distrust_errors(self) -> None:
        self.understates_errors = True

    def fit_count(self, least: int, wanted: int, rows: int, calls: int) -> None:
        """Take as many of the wanted calls a direction as a sweep within `calls` can."""
        self.count = wanted
        while self.count > least and self.calls(rows) > calls:
            self.count -= 1

    def calls(self, rows: int) -> int:
        return rows * self.count + 2 * self._pairs(rows)

    def probe(
        self, x: Vector, directions: Directions, radii: Vector, context: Context, *, twins: bool
    ) -> Probe:
        if self.is_sampled:
            return Repeats(x, directions, radii, self.count, math.sqrt(self.variances[0, 0]))
        pairs = self._pairs(len(radii)) if twins else 0
        deviations, is_complex = np.sqrt(self.variances), context.oracle.is_complex
        bounds = context.settings.bounds
        return Stencil.within(bounds, x, directions, radii, self.count, pairs, deviations, is_complex)

    def adapt(self, reading: WideReading, radii: Vector, context: Context) -> None:
        """Fit the radius and the noise to a whole sweep's first reading."""
        roughness = np.where(np.isnan(reading.roughness), np.inf, reading.roughness)
        # The lower median, so that one outlier among two directions does not count as bias.
        typical = float(np.sort(roughness)[(len(roughness) - 1) // 2])
        typical = max(typical, float(np.minimum(roughness, 2 * ROUGH).mean()))
        # Twins as rough as the tail show that the noise has grown, since bias would not reach them.
        growth = float(np.fmax.reduce(reading.variances[:, 0] / (self.variances[:, 0] + TINY)))
        has_grown = not self.is_sampled and LEAP < typical**2 < AGREEMENT * growth
        if has_grown:
            self.variances, typical = self.variances * min(typical**2, growth), SMOOTH
        widest = float(radii.max())
        if typical < SMOOTH:
            self.radius = max(
                self.radius, widest * min(BOLDNESS ** (1 / reading.order), LARGEST_RADIUS_CHANGE)
            )
        elif typical > ROUGH:
            self.radius = widest * max((SMOOTH / typical) ** (1 / reading.order), LARGEST_RADIUS_CHANGE**-2)
        else:
            self.radius = widest
        self._track(reading.variances, context)

    def _pairs(self, rows: int) -> int:
        return 0 if self.is_sampled else min(max(rows * self.count // CALLS_PER_PAIR, 1), MOST_PAIRS, rows)

    def _track(self, fresh: Matrix, context: Context) -> None:
        known = self.variances
        # Equal values may be rounded ones, so a variance of exactly zero says nothing.
        # Repeats are robust by themselves, and sampled noise may grow from nothing.
        fresh = np.where(
            ~np.isfinite(fresh) | (fresh == 0),
            known,
            fresh if self.is_sampled else np.minimum(fresh, LARGEST_SURPRISE * known),
        )
        has_collapsed = (fresh <= known / LARGEST_SURPRISE**2).all(axis=0)
        self.variances = known + np.where(has_collapsed, 1 - NOISE_MEMORY, NOISE_MEMORY) * (fresh - known)
        if context.settings.noise is None:
            oracle = context.oracle
            noise, *of_constraints = (
                Noise(real=real, imaginary=imaginary, slope=noise.slope)
                for noise, (real, imaginary) in zip(
                    (oracle.noise, *oracle.constraint_noise), np.sqrt(self.variances.T), strict=False
                )
            )
            oracle.set_noise(noise, of_constraints)
