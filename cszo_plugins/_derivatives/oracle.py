"""What is known about the objective as an instrument: how it may be called, and how noisy it is."""

from dataclasses import dataclass, field, replace
from enum import IntEnum

from .._common.arrays import Vector
from .._common.saved import saved
from .._problem.noise import Noise
from .._problem.settings import Bounds, Settings
from .._problem.sizes import VariableSizes
from . import PERSISTENT_ATTEMPTS, ComplexSteps, Differences, Directions, Probe
from .rounding import rounding_error


@saved("derivative-mode")
class DerivativeMode(IntEnum):
    """The ways to call the objective, best first."""

    PLAIN = 0
    LIFTED = 1
    REAL = 2


@saved("noise-source")
class NoiseSource(IntEnum):
    """Noise from a known source is a function of x, so averaging below it gains nothing."""

    UNKNOWN = 0
    ROUNDED_RESULT = 1
    """As in `round(f, 2)`."""
    JUMPS = 2
    """Between smooth pieces, as where an adaptive solver changes its steps."""


@saved("oracle")
@dataclass(slots=True)
class Oracle:
    """The run and the algorithm share one, and change it only by its methods."""

    mode: DerivativeMode
    proven: bool = False
    """Whether this mode has passed a check."""
    noise: Noise = field(default_factory=Noise)
    """The objective's. On the real mode only its real part matters."""
    constraint_noise: list[Noise] = field(default_factory=list)
    """Each constraint's, or empty if none is noisy."""
    noise_source: NoiseSource = NoiseSource.UNKNOWN
    sizes: VariableSizes | None = None

    @property
    def is_complex(self) -> bool:
        return self.mode is not DerivativeMode.REAL

    @property
    def name(self) -> str:
        return "complex" if self.is_complex else "real"

    @property
    def calls_per_slope(self) -> int:
        return 1 if self.is_complex else 2

    @property
    def has_jumps(self) -> bool:
        return self.noise_source is NoiseSource.JUMPS

    @property
    def has_noisy_slopes(self) -> bool:
        for noise in (self.noise, *self.constraint_noise):
            if noise.imaginary or noise.slope or (noise.real and not self.is_complex):
                return True
        return False

    def variables(self, settings: Settings) -> VariableSizes:
        """Until calls have shown more, their sizes are those that the start suggests."""
        self.sizes = self.sizes or VariableSizes.at(settings.x0, settings.bounds)
        return self.sizes

    def switch_to(self, mode: DerivativeMode) -> None:
        self.mode = mode

    def set_proven(self, is_proven: bool) -> None:
        self.proven = is_proven

    def set_noise(self, noise: Noise, of_constraints: list[Noise] | None = None) -> None:
        """The constraints' stays as it is unless it is given."""
        self.noise = noise
        if of_constraints is not None:
            self.constraint_noise = of_constraints

    def set_real_noise(self, level: float) -> None:
        self.noise = replace(self.noise, real=level)

    def attribute_noise(self, source: NoiseSource) -> None:
        self.noise_source = source

    def value_error(self, value: float) -> float:
        """The likely error in a value of this size, from noise and rounding."""
        return max(self.noise.real, rounding_error(value))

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
