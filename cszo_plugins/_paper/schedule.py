"""What the iteration needs to know of a theorem."""

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

from .._common.arrays import TINY
from .._common.saved import saved
from .._common.validation import one_of, positive_number
from .._contract.algorithm import Algorithm
from .._problem.settings import Settings
from .._tau import EstimatedTau
from .directions import DIRECTION_KINDS, Ellipsoid


@saved("paper-plan")
@dataclass(slots=True)
class Plan:
    """The numbers in a schedule that depend on the run."""

    n: int
    steps: int
    """K."""
    tau: float
    """The τ in use; NaN if the schedule has none."""
    tau_is_known: bool
    """False while the calls for its estimate are being collected."""
    warmup: int = 0
    """K₀: the steps of a first phase, whose iterates are left out of the average."""


@dataclass(frozen=True)
class Schedule(Algorithm):
    """Step sizes and smoothing radii for the paper's Algorithm 1, and the options that all of them take."""

    directions: str = field(default="independent", kw_only=True)
    ellipsoid: Any = field(default=None, kw_only=True)

    _remedy: ClassVar[str]
    """What to try when the iterates diverge."""

    def __post_init__(self) -> None:
        one_of("directions", self.directions, DIRECTION_KINDS)
        if self._solid is not None:
            # Tuples keep the settings immutable and comparable.
            rows = self._solid.matrix.tolist()
            self._set("ellipsoid", tuple(map(tuple, rows) if self._solid.matrix.ndim == 2 else rows))

    @abstractmethod
    def _sizes(self, k: int, plan: Plan) -> tuple[float, float]:
        """The step size μ_k and the smoothing radius δ_k, for k = 1, 2, …."""

    @abstractmethod
    def _averaging(self) -> str:
        """Which of the iterates make the answer."""

    def _tau(self) -> float | EstimatedTau | None:
        return None

    def _warmup(self, tau: float, settings: Settings) -> int:
        """K₀ for this τ."""
        return 0

    def _shortfall(self, tau: float, settings: Settings, calls_per_step: int) -> str:
        """Why the limits on calls and steps are too tight for the theorem, if they are."""
        return ""

    def _length(self) -> int | None:
        """How many steps the schedule defines, if it has an end."""
        return None

    @cached_property
    def _solid(self) -> Ellipsoid | None:
        return None if self.ellipsoid is None else Ellipsoid(self.ellipsoid)

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)


def smoothing_radius(name: str, value: Any) -> float:
    radius = positive_number(name, value)
    if radius < TINY:
        raise ValueError(f"{name} is {value!r}, where floating point loses digits; use 1e-300 or more.")
    return radius
