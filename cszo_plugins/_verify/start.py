"""The check before an algorithm starts, or goes on with another kind of call."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Outputs, Vector
from .._common.saved import saved
from .._contract.algorithm import Context, Site
from .._derivatives import Calls, Round
from .inspection import Inspection
from .ray import Ray
from .verdict import Check, Finding, Verdict


@saved("start-check")
@dataclass(slots=True)
class StartCheck(Check):
    """A real call at x, unless there has been one, and an inspection along a random direction."""

    x: Vector
    site: Site | None = None
    inspection: Inspection | None = None
    verdict: Verdict | None = None

    @classmethod
    def at(cls, site: Site, failed: Inspection | None, context: Context) -> "StartCheck":
        """Skip the real call, and build on what failed on the rung above. The verdict may be in at once."""
        check = cls(site.x)
        if (
            failed is not None
            and failed.found_slopes_wrong_under_noise
            and np.array_equal(failed.site.x, site.x)
        ):
            check.inspection = failed.on_next_rung(context)
            check._review(check.inspection, context)
        else:
            check._inspect(site.outputs, context)
        return check

    def next_round(self, context: Context) -> Round:
        return Calls(self.x[None]) if self.inspection is None else self.inspection.next_round(context)

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        if self.inspection is not None:
            self.inspection.receive(outputs, context)
            self._review(self.inspection, context)
        elif np.isfinite(outputs).all():
            self._inspect(outputs[0].real, context)
        else:
            self.verdict = Verdict(Finding.UNDEFINED)

    def _inspect(self, outputs: Vector, context: Context) -> None:
        self.site = Site(self.x, outputs)
        ray = Ray.at_random(self.x, context.settings, context.rng)
        self.inspection = Inspection.begin(
            Site(self.x, outputs), ray, context, kept_calls=context.calls_left // 3
        )
        self._review(self.inspection, context)

    def _review(self, inspection: Inspection, context: Context) -> None:
        self.site = Site(self.x, inspection.site.outputs, inspection.length)
        if inspection.verdict is None:
            return
        if inspection.verdict.finding is Finding.UNSOUND:
            self.verdict = inspection.verdict
            return
        # What could not be settled here is left to the final check, which no success can skip.
        if context.settings.noise is None:
            inspection.noise.record(context.oracle)
        is_blunt = bool(inspection.noise.is_noisy.any()) and not inspection.comparison.is_sharp
        self.verdict = Verdict(Finding.SOUND, is_blunt=is_blunt)
