"""One call that shows whether the objective takes lifted points as well as plain ones."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import EPS, Outputs
from .._common.saved import saved
from .._contract.algorithm import Context, EvaluatedPoint
from .._derivatives import Calls, Round
from .check import Check, Finding, Report
from .noise_levels import NoiseLevels

# As a share of the variables' sizes: too little to move the value.
IMAGINARY_STEP = 1e-10
# Two values of one point are within this many errors of each other.
SAME_VALUE_ERRORS = 10.0


@saved("lifted-trial")
@dataclass(slots=True)
class LiftedTrial(Check):
    """Noise can hide a lost `abs` or `norm` from any affordable check. Lifted points lose neither."""

    site: EvaluatedPoint | None
    report: Report | None = None

    def next_round(self, context: Context) -> Round:
        assert self.site is not None
        x = self.site.x
        return Calls((x + 1j * IMAGINARY_STEP * context.sizes.local_lengths(x))[None])

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        assert self.site is not None
        known = self.site.outputs
        errors = NoiseLevels.known(context.oracle, known.size).real + EPS**0.5 * (1 + np.abs(known))
        is_same = (np.abs(outputs[0].real - known) <= SAME_VALUE_ERRORS * errors).all()
        self.report = Report(Finding.SOUND if is_same else Finding.UNSOUND)
