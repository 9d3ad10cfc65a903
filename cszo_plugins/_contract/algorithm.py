"""The contract between the run and an algorithm.

An `Algorithm` is frozen settings. Starting it gives a `Progress`: plain data that asks for rounds,
takes their answers, and at some point makes a `Claim`, which the run checks before anyone sees it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from .._common.arrays import Matrix, Outputs, Vector
from .._common.saved import saved
from .._derivatives import Round
from .._derivatives.oracle import Oracle
from .._problem.settings import Settings
from .status import Status


@dataclass(slots=True)
class Context:
    """What progress may consult but must not keep, since it is not saved with it."""

    settings: Settings
    algorithm: "Algorithm"
    oracle: Oracle
    rng: np.random.Generator
    calls_left: int
    """The budget less the calls made or promised to open rounds."""


@saved("site")
@dataclass(slots=True)
class Site:
    """A point with its outputs from a real call."""

    x: Vector
    outputs: Vector
    length: float = 1.0
    """The fraction of the variables' natural scale over which the objective was seen to be smooth."""


@saved("claim")
@dataclass(slots=True)
class Claim:
    """An algorithm's wish to end at its estimate, with what it believes about that point."""

    status: Status
    detail: str = ""
    """A sentence to follow the status's own."""
    gradient: Matrix | None = None
    """The believed gradient, one output a column; None if the algorithm holds no such belief."""
    direction: Vector | None = None
    """A direction worth testing, scaled so that the believed curvature along it is 1.

    It is random in the algorithm's metric, or after a stall the direction that failed. It points
    inward in every variable that is on a bound.
    """


@dataclass(slots=True)
class Estimate:
    """Where an algorithm believes the minimiser is."""

    x: Vector
    outputs: Vector | None = None
    """The outputs at x if the algorithm knows them."""
    fun_error: float | None = None
    """Set if `outputs` pool many noisy calls, and so beat one more call at x."""
    extras: dict[str, Any] = field(default_factory=dict)
    """Further fields of the result."""


class Progress(ABC):
    __slots__ = ()

    iterations: int
    claim: Claim | None

    def has_spare_round(self, context: Context) -> bool:
        """Whether `next_round` has more to offer while rounds are still open."""
        return False

    @abstractmethod
    def next_round(self, context: Context) -> Round: ...

    @abstractmethod
    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        """Take a complete round. Rounds that are open together may complete in any order."""

    @abstractmethod
    def estimate(self, context: Context) -> Estimate: ...

    @abstractmethod
    def resume(self, site: Site | None, context: Context) -> None:
        """Withdraw the claim, forget the open rounds and go on.

        With a site, the oracle has changed or a check found a better point, and the site is the best
        place to go on from. Without one, only the budget or maxiter has grown, or a
        stop on request is lifted.
        """

    @abstractmethod
    def value(self) -> float:
        """A cheap figure for the objective so far, for histories and progress bars; NaN if none is known."""


class Algorithm(ABC):
    """The base of everything that `algorithm=` accepts."""

    _fixed_objective: ClassVar[bool] = True
    """False if the objective may change between calls, so that no call can check another."""

    @abstractmethod
    def _validate(self, settings: Settings) -> None:
        """Refuse, before the first call, settings that the algorithm cannot serve."""

    def _default_budget(self, settings: Settings) -> int:
        """The budget to use when the user gave none."""
        return settings.budget

    def _accept_constraints(self) -> None:
        """Raise unless the algorithm can take constraint values with each call."""
        raise ValueError(
            f"{type(self).__name__} got constraint functions, but handles only a domain with a projection; "
            "use Auto(), or state the constraints as a domain."
        )

    @abstractmethod
    def _start(self, site: Site, context: Context) -> Progress:
        """Begin at a checked start. Without a fixed objective its outputs are NaN."""
