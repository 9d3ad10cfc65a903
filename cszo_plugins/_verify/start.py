"""The check before an algorithm starts, or goes on with another kind of call."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Outputs, Vector
from .._common.saved import saved
from .._contract.algorithm import Context, EvaluatedPoint
from .._derivatives import Calls, Round
from .check import Check, Finding, Report
from .derivative_check import DerivativeCheck, DerivativePhase
from .length_probe import LengthProbe, length_probe
from .line_fit import WIDE_CALLS
from .ray import Ray


@saved("start-check")
@dataclass(slots=True)
class StartCheck(Check):
    """A real call at x, unless there has been one, and a derivative check along a random direction."""

    x: Vector
    site: EvaluatedPoint | None = None
    derivative_check: DerivativeCheck | None = None
    report: Report | None = None
    is_cut_short: bool = False
    """Whether the report passes the start only for want of calls."""
    length_probe: LengthProbe | None = None

    @classmethod
    def at(cls, site: EvaluatedPoint, failed: DerivativeCheck | None, context: Context) -> "StartCheck":
        """Skip the real call, and build on what failed on the mode above. The report may be in at once."""
        check = cls(site.x)
        if (
            failed is not None
            and failed.found_slopes_wrong_under_noise
            and np.array_equal(failed.site.x, site.x)
        ):
            check.derivative_check = failed.in_next_mode(context)
            check._review(check.derivative_check, context)
        else:
            check._check_derivatives(site.outputs, context)
        return check

    def next_round(self, context: Context) -> Round:
        if self.length_probe is not None and not self.length_probe.is_done:
            return self.length_probe.next_round()
        return (
            Calls(self.x[None])
            if self.derivative_check is None
            else self.derivative_check.next_round(context)
        )

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        check, probe = self.derivative_check, self.length_probe
        if check is not None and probe is not None and not probe.is_done:
            if probe.receive(outputs, context.sizes):
                self._check_derivatives(check.site.outputs, context)
            elif probe.is_done:
                self._review(check, context)
        elif check is not None:
            is_first_chord = check.phase is DerivativePhase.CHORDS and probe is None
            check.receive(outputs, context)
            if is_first_chord and check.has_doubts:
                self.length_probe = length_probe(check.trapezoid, context)
            if self.length_probe is probe:
                self._review(check, context)
        elif np.isfinite(outputs).all():
            self._check_derivatives(outputs[0].real, context)
        else:
            self.report = Report(Finding.UNDEFINED)

    def _check_derivatives(self, outputs: Vector, context: Context) -> None:
        self.site = EvaluatedPoint(self.x, outputs)
        ray = Ray.at_random(self.x, context)
        self.derivative_check = DerivativeCheck.begin(
            EvaluatedPoint(self.x, outputs), ray, context, kept_calls=context.calls_left // 3
        )
        self._review(self.derivative_check, context)

    def _review(self, derivative_check: DerivativeCheck, context: Context) -> None:
        self.site = EvaluatedPoint(self.x, derivative_check.site.outputs, derivative_check.length)
        if derivative_check.report is None:
            return
        if derivative_check.report.finding is Finding.UNSOUND:
            self.report = derivative_check.report
            return
        # What could not be settled is left to the final check, or to a repeat under a larger budget.
        if context.settings.noise is None:
            derivative_check.noise.record(context.oracle)
            derivative_check.note_stairs(context.oracle)
        is_blunt = bool(derivative_check.noise.is_noisy.any()) and not derivative_check.comparison.is_sharp
        self.is_cut_short = derivative_check.report.finding is Finding.UNAFFORDABLE or (
            is_blunt and context.calls_left - derivative_check.kept_calls < WIDE_CALLS
        )
        self.report = Report(Finding.SOUND, is_blunt=is_blunt)
