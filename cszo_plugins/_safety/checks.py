"""The checks at the start and at the end of a run."""

from dataclasses import dataclass

import numpy as np

from .._algorithm import Claim, Context, Site
from .._arrays import EPS, Outputs, Vector, natural_scale
from .._oracle import Oracle
from .._probes import Calls, Round
from .._saved import saved
from .verdict import Check, Finding, Verdict

CHORD = 1e-5
STEP = 1e-3
AGREEMENT = 1e-4


def final_check_calls(oracle: Oracle) -> int:
    """The calls that an algorithm must leave for the final check if it plans to spend its whole budget."""
    return 3


@saved("start-check")
@dataclass(slots=True)
class StartCheck(Check):
    """Compare the change in value along a short chord with the slopes at its ends."""

    x: Vector
    site: Site | None = None
    verdict: Verdict | None = None

    def next_round(self, context: Context) -> Round:
        if self.site is None:
            return Calls(self.x[None])
        direction = natural_scale(self.x) * context.rng.standard_normal(self.x.size)
        chord = context.settings.project(self.x + CHORD * direction) - self.x
        return Calls(np.array([self.x, context.settings.project(self.x + chord)]) + 1j * STEP * chord)

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        if self.site is None:
            if not np.isfinite(outputs).all():
                self.verdict = Verdict(Finding.UNDEFINED)
                return
            self.site = Site(self.x, outputs[0].real)
            if not context.oracle.is_complex:
                self.verdict = Verdict(Finding.SOUND)
            return
        change, slopes = outputs[1].real - outputs[0].real, outputs.imag / STEP
        allowed = AGREEMENT * np.abs(slopes).max(axis=0) + 100 * EPS * np.abs(self.site.outputs)
        agree = context.oracle.noise.real or (np.abs(change - slopes.mean(axis=0)) <= allowed).all()
        self.verdict = Verdict(Finding.SOUND if agree else Finding.UNSOUND)


@saved("final-check")
@dataclass(slots=True)
class FinalCheck(Check):
    """Confirm a claim's point with a real call."""

    x: Vector
    claim: Claim
    site: Site | None = None
    verdict: Verdict | None = None

    def next_round(self, context: Context) -> Round:
        return Calls(self.x[None])

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        if np.isfinite(outputs).all():
            self.site = Site(self.x, outputs[0].real)
        self.verdict = Verdict(Finding.UNDEFINED if self.site is None else Finding.SOUND)
