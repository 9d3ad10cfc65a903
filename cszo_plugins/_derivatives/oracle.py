"""What is known about the objective as an instrument: how it may be called, and how noisy it is."""

from dataclasses import dataclass, field
from enum import IntEnum

from .._common.arrays import EPS, Vector
from .._common.saved import saved
from .._problem.noise import Noise
from .._problem.settings import Bounds
from . import PERSISTENT_ATTEMPTS, ComplexSteps, Differences, Directions, Probe

# A computed value is usually off by a few units in its last place.
ROUNDING_ULPS = 4.0


@saved("rung")
class Rung(IntEnum):
    """The ways to call the objective, best first."""

    PLAIN = 0
    LIFTED = 1
    REAL = 2


@saved("oracle")
@dataclass(slots=True)
class Oracle:
    rung: Rung
    proven: bool = False
    """Whether this rung has passed a check."""
    noise: Noise = field(default_factory=Noise)
    """The objective's. On the real rung only its real part matters."""
    constraint_noise: list[Noise] = field(default_factory=list)
    """Each constraint's, or empty if none is noisy."""

    @property
    def is_complex(self) -> bool:
        return self.rung is not Rung.REAL

    @property
    def name(self) -> str:
        return "complex" if self.is_complex else "real"

    @property
    def calls_per_slope(self) -> int:
        return 1 if self.is_complex else 2

    @property
    def has_noisy_slopes(self) -> bool:
        for noise in (self.noise, *self.constraint_noise):
            if noise.imaginary or noise.slope or (noise.real and not self.is_complex):
                return True
        return False

    def value_error(self, value: float) -> float:
        """The likely error in a value of this size, from noise and rounding."""
        return max(self.noise.real, ROUNDING_ULPS * EPS * abs(value))

    def probe(
        self,
        x: Vector,
        directions: Directions,
        radii: Vector,
        bounds: Bounds | None,
        known: Vector | None = None,
        value_error: float = 0.0,
        attempts: int = PERSISTENT_ATTEMPTS,
    ) -> Probe:
        """The cheapest round that gives slopes, and curvatures too if the outputs at x are `known`."""
        if self.is_complex:
            return ComplexSteps(x, directions, radii, known, value_error, attempts, self.noise.imaginary)
        return Differences.within(bounds, x, directions, radii, known, value_error, attempts)
