"""What a check is, and what it can find."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import IntEnum

from .._common.arrays import Outputs
from .._common.saved import saved
from .._contract.algorithm import Context, EvaluatedPoint
from .._derivatives import Round


@saved("finding")
class Finding(IntEnum):
    SOUND = 0
    UNSOUND = 1
    """Complex steps and finite differences disagree."""
    UNDEFINED = 2
    """The objective is not finite at the real point."""
    GO_ON = 3
    """The claim came too soon: there is noise that the algorithm did not know of."""
    KINK = 4
    UNEXPLAINED = 5
    """The algorithm is stuck, or its claim does not hold, and nothing shows why."""
    UNAFFORDABLE = 6
    """The budget does not cover the calls that would settle it."""
    PREMATURE = 7
    """The gradient at x, which the algorithm only predicted, is not as small as it thought."""
    CONFIRMED = 8
    """No further check is needed, or none can be made."""
    UNCONFIRMED = 9
    """Fresh calls under noise do not show that the answer is near a minimum."""


@saved("report")
@dataclass(slots=True)
class Report:
    finding: Finding
    detail: str = ""
    is_blunt: bool = False
    """Whether noise could have hidden a slope that is well off."""
    is_slight: bool = False
    """Whether the slope is so little off that the claimed minimum stands."""


class Check(ABC):
    """A few rounds that end in a report. Noise that they find is noted in the oracle."""

    __slots__ = ()

    site: EvaluatedPoint | None
    """The best place to go on from, once a real call has given one."""
    report: Report | None

    @abstractmethod
    def next_round(self, context: Context) -> Round: ...

    @abstractmethod
    def receive(self, round: Round, outputs: Outputs, context: Context) -> None: ...
