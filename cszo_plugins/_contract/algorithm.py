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
from .._problem.sizes import VariableSizes
from .record import Learnt
from .residuals import Residuals
from .status import Criterion, Status


@dataclass(slots=True)
class Context:
    """What progress may consult but must not keep, since it is not saved with it."""

    settings: Settings
    algorithm: "Algorithm"
    oracle: Oracle
    rng: np.random.Generator
    calls_left: int
    """The budget less the calls made or promised to open rounds."""
    residuals: Residuals = field(default_factory=Residuals)

    @property
    def sizes(self) -> VariableSizes:
        """The oracle keeps them, since they are saved with it."""
        return self.oracle.variables(self.settings)


@saved("site")
@dataclass(slots=True)
class EvaluatedPoint:
    """A point with its outputs from a real call."""

    x: Vector
    outputs: Vector
    length: float = 1.0
    """The fraction of the variables' natural scale over which the objective was seen to be smooth."""
    error: float = 0.0
    """The standard error of the objective's value, if that is a mean of noisy calls."""
    is_at_kink: bool = False
    """Whether a check has found one here."""


@saved("expectation")
@dataclass(slots=True)
class Expectation:
    """What an algorithm believes about its estimate, for the final check to test."""

    gradients: Matrix
    """As last measured, one output a column."""
    weights: Vector
    """Of the outputs in the Lagrangian."""
    direction: Vector
    """Worth testing, with a believed curvature of 1: random or, after a stall, the direction that failed."""
    value_error: float = 0.0
    lagrangian_gradient: Vector | None = None
    gradient_error: float = 0.0
    """How far that may be off, as a length in the units of `direction`."""
    relative_step: float = 0.0
    """The move since the gradients were measured, as a share of the variables' sizes."""
    is_interior: bool = False
    """Whether no bound or constraint holds x, so that the believed curvature applies in full."""
    is_extrapolated: bool = False
    """Whether convergence rests on a prediction of the gradient."""
    has_failed: bool = False
    """Whether a step failed here, which rounding seems to explain."""


@saved("claim")
@dataclass(slots=True)
class Claim:
    """An algorithm's wish to end at its estimate. Only the run's verdict grants it."""

    status: Status
    detail: str = ""
    """Sentences to follow the status's own."""
    expected: Expectation | None = None
    needs_diagnosis: bool = False
    """Whether the algorithm has stalled without knowing why."""
    outputs: Vector | None = None
    """Those of a real call at the estimate, if there has been one."""
    criterion: Criterion | None = None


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
    def resume(self, site: EvaluatedPoint | None, context: Context) -> None:
        """Withdraw the claim, forget the open rounds and go on.

        With a site, the oracle has changed or a check found a better point, and the site is the best
        place to go on from. Without one, only the budget or maxiter has grown, or a
        stop on request is lifted.
        """

    def continue_from(self, site: EvaluatedPoint, context: Context) -> None:
        """Withdraw a claim that came a step too soon, and keep all that has been learnt."""
        self.resume(site, context)

    def learnt(self, algorithm: "Algorithm") -> Learnt:
        """What a record keeps of this progress."""
        return algorithm._learnt(self)

    @abstractmethod
    def value(self) -> float:
        """A cheap figure for the objective so far, for histories and progress bars; NaN if none is known."""


class Algorithm(ABC):
    """The base of everything that `algorithm=` accepts."""

    _fixed_objective: ClassVar[bool] = True
    """False if the objective may change between calls, so that no call can check another."""
    _is_descent: ClassVar[bool] = False
    """Whether the answer must be as good as the best call. The paper's algorithms return an average."""
    _caveat: ClassVar[str] = ""
    """What every message ends with."""

    @property
    def _takes_seeds(self) -> bool:
        """Whether each call is to have a seed. An engine then gives it as the point's last entry."""
        return False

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
    def _start(self, site: EvaluatedPoint, context: Context) -> Progress:
        """Begin at a checked start. Without a fixed objective its outputs are NaN."""

    @abstractmethod
    def _learnt(self, progress: Progress) -> Learnt:
        """Its progress in mathematical terms, which later releases read."""

    @abstractmethod
    def _start_warm(self, learnt: Learnt, iterations: int, context: Context) -> Progress:
        """Go on from what `_learnt` gave, in any release."""
