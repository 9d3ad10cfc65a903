"""A second call at a point that seemed better than the answer, since under noise one call may be luck."""

from dataclasses import dataclass

from .._common.arrays import Outputs
from .._common.saved import saved
from .._contract.algorithm import Claim, Context, EvaluatedPoint
from .._derivatives import Calls, Round
from .check import Check, Finding, Report


@saved("repeat-check")
@dataclass(slots=True)
class RepeatCheck(Check):
    rival: EvaluatedPoint
    claim: Claim
    threshold: float
    """The value that the call must be below for the claim to fall."""
    site: EvaluatedPoint | None = None
    report: Report | None = None

    def next_round(self, context: Context) -> Round:
        return Calls(self.rival.x[None], attempts=1)

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        if outputs[0, 0].real < self.threshold:
            self.site = EvaluatedPoint(self.rival.x, outputs[0].real, self.rival.length)
        self.report = Report(Finding.SOUND if self.site is None else Finding.GO_ON)
