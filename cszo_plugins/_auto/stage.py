"""The protocol of Auto's stages. They know nothing of one another: `progress.py` says which follows which."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from .._common.arrays import DENSE_LIMIT, Indices, Matrix, Outputs, Vector
from .._common.saved import saved
from .._contract.algorithm import Claim, Context, Estimate, EvaluatedPoint
from .._derivatives import Round
from .continuation.detector import ValleyDetector
from .state import SolverState
from .termination.certificate import Certificate

# The stage for kinks keeps a few n gradients of every output. This limits n² times the outputs.
MOST_BUNDLE_ENTRIES = 500_000
# It takes noise for rounding below this share of an output's scale.
ROUNDING_LIKE = 1e-10


@saved("stage-exit")
class Exit(IntEnum):
    """Why a stage gives way to another."""

    RESTART = 0
    """The model has been reset, since x or the variables' sizes have changed beyond its reach."""
    MODEL_FAILED = 1
    """There is no Jacobian, or it is no guide."""
    NOISE = 2
    """No single sweep can tell the way down any more."""
    WAY_DOWN = 3
    """Single sweeps can again, and the state's direction leads there."""
    KINK = 4
    """The gradient jumps near x."""


StageEnd = Exit | Claim | None
"""None while the stage goes on."""


@saved("handover")
@dataclass(slots=True)
class Handover:
    """What a stage leaves for later ones, beside the iterate and its model."""

    is_fit: bool = False
    """Whether the latest restart led to Gauss–Newton steps."""
    is_second_attempt: bool = False
    """Whether those have gone back to the start."""
    jacobian: tuple[Vector, Matrix] | None = None
    """Where the residuals' Jacobian was last measured, and that matrix, if it is fit for standard errors."""
    unseen: Indices | None = None
    """The variables that noise hid even far from x; None until they have been probed."""
    valleys: ValleyDetector | None = None
    has_suspected_kink: bool = False
    """Whether the descent's steps, and no check, first led to the stage for kinks."""
    kink_visits: int = 0


@dataclass(slots=True)
class Stage(ABC):
    state: SolverState
    handover: Handover

    @abstractmethod
    def enter(self, reason: Exit, context: Context) -> StageEnd:
        """Take over at the iterate."""

    @abstractmethod
    def next_round(self, context: Context) -> Round: ...

    @abstractmethod
    def receive(self, round: Round, outputs: Outputs, context: Context) -> StageEnd: ...

    @abstractmethod
    def resume(self, site: EvaluatedPoint | None, context: Context) -> StageEnd:
        """After a claim. With a site, a real call there refuted it; without, the limits have grown."""

    @abstractmethod
    def estimate(self) -> Estimate: ...


def suits_kinks(state: SolverState, context: Context) -> bool:
    """Whether the gradients of single pieces can be measured, and kept."""
    n, oracle = state.x.size, context.oracle
    scales = np.abs(state.outputs) + np.abs(state.x) @ np.abs(state.model.gradients)
    scales[0] = max(abs(state.value), state.scaling.value_scale(state.value))
    is_exact = all(
        noise.real <= ROUNDING_LIKE * scale and not (noise.imaginary or noise.slope)
        for noise, scale in zip([oracle.noise, *oracle.constraint_noise], scales, strict=False)
    )
    return is_exact and n <= DENSE_LIMIT and n * n * state.outputs.size <= MOST_BUNDLE_ENTRIES


def end_of(task: object) -> StageEnd:
    """A stage's task is what it is measuring, or else how it has ended."""
    return task if isinstance(task, StageEnd) else None


def reported(
    state: SolverState, certificate: Certificate | None, mean: Matrix | None = None
) -> dict[str, Any]:
    """The result's fields, by the mean gradients or else by the model's."""
    gradients = state.model.gradients if mean is None and state.model.sweeps else mean
    fields = {} if gradients is None else state.result_fields(gradients)
    if certificate is not None:
        fields |= {"optimality": certificate.optimality, "fun_gap": certificate.fun_gap}
    return fields
