"""What passes between a host's adapter and the search, and between the search's parts."""

import math
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np

from .._common.arrays import EPS, Points, Vector
from .._common.saved import saved
from .._derivatives.rounding import ROUNDING_ULPS
from .._evaluation.answers import Answers
from .._lifting import lift
from .real_values import StepContext, extrapolated_value, real_outputs
from .space import Space

# One value beats another only by this many standard errors, so that luck does not pass for progress.
CONFIDENCE = 3.0
# A host may round a value on its way to the objective by this fraction, and it is still the same call.
SAME_VALUE = 1e-12


@saved("search-source")
class Source(IntEnum):
    """Where a start came from, the most urgent first."""

    WARM_RESTART = 0
    """The end of a run that was cut short, or a point of one that is forgotten."""
    RELAXED_END = 1
    """The end of a run whose clipped constraints were relaxed."""
    USER = 2
    NEIGHBOUR = 3
    EXPLORATION = 4
    """The opening's design, or the model."""
    RESTORATION = 5
    """No start, but a try at making a run's end feasible."""
    TEST = 6
    """The test of smoothness."""


@dataclass(frozen=True)
class HostLimits:
    """What the host can do for the call that it asks for."""

    can_step: bool
    calls_left: int | None


@saved("search-evaluation")
@dataclass(slots=True)
class PendingEvaluation:
    """A single sample from some source, or a call for a run."""

    source: Source = Source.USER
    run: int | None = None
    ticket: int = 0
    values: Vector = field(default_factory=lambda: np.empty(0))
    is_stepped: bool = False
    answers_before: int = 0
    step: Vector = field(default_factory=lambda: np.empty(0))
    """The imaginary one, on each parameter's scale."""
    seed: int | None = None

    def was_made(self, outcome: "Outcome", sizes: Vector | float = 0.0) -> bool:
        """Whether the host kept to the values, but for rounding on their own scale or on that of `sizes`."""
        misses = np.abs(outcome.values[: self.values.size] - self.values)
        return not (misses > SAME_VALUE * np.fmax(np.abs(self.values), sizes)).any()


@dataclass(frozen=True, eq=False)
class Proposal:
    """A call to make."""

    values: Vector
    """The real values, for the host to record. NaN leaves a parameter to the host."""
    stepped: Points | None = None
    """The values to call the objective with, if the call is a complex step."""
    lifted: bool = False
    known: Vector | None = None
    """The objective and constraints at `values`, if known: a step's real part is off by ½δ² uᵀ∇²f u."""
    is_inferred: bool = False
    """Whether `known` rests on an estimated curvature, which may be wrong, and not on a real call."""
    context: StepContext | None = None
    is_needed: bool = False
    """Whether a run cannot go on without the result, however bad that looks."""
    is_random: bool = False
    """Whether a parameter left to the host should be drawn at random, and not put at its centre."""
    seed: int | None = None
    """For a simulation that takes one."""
    model_results: list[Vector] = field(default_factory=list)
    """What the model contributed, for a replay to reuse."""

    def argument(self, which: int | slice) -> Points:
        """Some of the stepped values, as the objective is to see them."""
        assert self.stepped is not None
        part = self.stepped[which].copy()
        return lift(part) if self.lifted else part

    def outcome(self, values: Vector, answers: Answers) -> "Outcome":
        """Of the complex step, made at `values`. Its value is NaN if the call does not show the real one."""
        real = real_outputs(answers, self.known, self.is_inferred, self.context)
        return Outcome(values, float(real[0]), real[1:], answers)

    def record(self) -> dict[str, Any]:
        """For a pickle. The keys are part of the stored format."""
        names = "values", "stepped", "lifted", "known", "is_inferred", "is_needed", "is_random", "seed"
        return {name: getattr(self, name) for name in names} | {
            "context": self.context and tuple(self.context)
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Proposal":
        return replace(cls(**record), context=record["context"] and StepContext(*record["context"]))


@dataclass(frozen=True, eq=False)
class Outcome:
    """What came of a call, whether or not the search proposed it."""

    values: Vector
    """Where the call was really made."""
    value: float
    """The real objective there, to be minimised; NaN if the call failed."""
    constraints: Vector = field(default_factory=lambda: np.empty(0))
    """At most 0 where satisfied."""
    answers: Answers | None = None
    """What the call returned or raised, if it was made with the stepped values."""
    is_guess: bool = False
    """Whether the call was cut short, and `value` is only extrapolated from its progress."""
    was_proposed: bool = False
    """Whether a search chose the point, even if one that is forgotten."""

    @classmethod
    def pruned(cls, values: Vector, report: float, reports: Vector, finals: Vector) -> "Outcome":
        """Of a call that was stopped at `report`, where finished ones had `reports` and came to `finals`."""
        return cls(values, extrapolated_value(report, reports, finals), is_guess=True)

    @property
    def source(self) -> Source:
        """Of a call that nothing waits for. Only in a user's point is a tiny value a sign of a tiny size."""
        return Source.WARM_RESTART if self.was_proposed else Source.USER


@saved("search-sample")
@dataclass(frozen=True, eq=False)
class Sample:
    """A point with its value, from one call or from a run's estimate."""

    values: Vector
    value: float
    constraints: Vector
    space: Space
    """As it stood at the call, since one parameter's range may depend on another's value."""
    error: float = 0.0
    is_inferred: bool = False
    """Whether its value was worked out from a complex step's."""

    @property
    def outputs(self) -> Vector:
        return np.append(self.value, self.constraints)

    @property
    def violation(self) -> float:
        return float(self.constraints.max(initial=0.0))

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation, self.value + CONFIDENCE * self.error

    def corrects(self, other: "Sample") -> bool:
        """Whether it shows that an inferred value of the same point was too low."""
        is_same_point = other.is_inferred and np.array_equal(self.values, other.values, equal_nan=True)
        return is_same_point and self.rank > other.rank

    def beats(self, other: "Sample | None") -> bool:
        if other is None:
            return True
        violation, bound = other.rank
        return self.rank < (violation, bound - ROUNDING_ULPS * EPS * abs(bound))


def sample_of(outcome: Outcome, space: Space, error: float) -> Sample | None:
    if not outcome.is_guess and math.isfinite(outcome.value) and np.isfinite(outcome.constraints).all():
        return Sample(
            outcome.values, outcome.value, outcome.constraints, space, error, outcome.answers is not None
        )
    return None
