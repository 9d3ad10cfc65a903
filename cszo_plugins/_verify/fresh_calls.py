"""Repeated calls at a noisy answer and at the start.

An algorithm's own estimate rests on its model, which noise with heavy tails, or that grows with f, can upset.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from .._common.arrays import Outputs, Vector
from .._common.saved import saved
from .._contract.algorithm import Claim, Context, Estimate, EvaluatedPoint
from .._derivatives import Calls, Round
from .check import Check, Finding, Report

# Calls at each of the two points: enough to place a mean to a quarter of the noise.
MOST_CALLS_EACH = 16
# The share of the budget that is kept for them.
KEPT_BUDGET_SHARE = 0.02
# With fewer calls than this, the noise that the run measured is a better guide than their scatter.
LEAST_FOR_VARIANCE = 4
# Two means differ if they are this many standard errors apart.
SIGNIFICANT = 3.0
# A run has converged if the decrease that is left is under this share of the noise, or of the decrease made.
CONVERGED_SHARE = 1 / 3


def fresh_calls_to_keep(budget: int) -> int:
    return int(np.clip(KEPT_BUDGET_SHARE * budget, 2, 2 * MOST_CALLS_EACH))


@saved("fresh-calls")
@dataclass(slots=True)
class FreshCalls(Check):
    claim: Claim
    site: EvaluatedPoint | None
    """The answer, with the algorithm's estimate of its value until the calls are in."""
    gap: float
    """How far the algorithm believes the answer to be above the minimum."""
    at_answer: list[Vector]
    at_start: list[Vector] = field(default_factory=list)
    report: Report | None = None

    @classmethod
    def begin(cls, claim: Claim, called: EvaluatedPoint, estimate: Estimate) -> "FreshCalls":
        assert estimate.outputs is not None
        answer = EvaluatedPoint(called.x, estimate.outputs, called.length, estimate.fun_error or 0.0)
        return cls(claim, answer, estimate.extras.get("fun_gap", 0.0), [called.outputs])

    def next_round(self, context: Context) -> Round:
        assert self.site is not None
        count = min(context.calls_left, 2 * MOST_CALLS_EACH)
        return Calls(np.array([self.site.x, context.settings.x0])[np.arange(count) % 2], attempts=1)

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        assert self.site is not None
        for calls, rows in ((self.at_answer, outputs[::2].real), (self.at_start, outputs[1::2].real)):
            calls.extend(rows[np.isfinite(rows).all(axis=1)])
        noise = context.oracle.noise.real
        answer = _mean(self.site.x, self.at_answer, noise)
        self.site, self.report = _combined(self.site, answer), Report(Finding.CONFIRMED)
        if not self.at_start:
            return
        if len(self.at_start) >= LEAST_FOR_VARIANCE:
            # A run that has strayed has measured the noise of a worse place.
            noise = min(noise, float(np.std(self.at_start, axis=0, ddof=1)[0]) or noise)
        start = _mean(context.settings.x0, self.at_start, noise)
        decrease = float(start.outputs[0] - answer.outputs[0])
        doubt = SIGNIFICANT * math.hypot(start.error, answer.error)
        is_unconfirmed = decrease < -doubt or self.gap > CONVERGED_SHARE * max(noise, decrease - doubt)
        if is_unconfirmed and not context.settings.violation(start.outputs):
            self.site, self.report = start if decrease < 0 else answer, Report(Finding.UNCONFIRMED)


def _mean(x: Vector, calls: list[Vector], least_noise: float) -> EvaluatedPoint:
    """Noise that is the same at every repeat does not average out."""
    values = np.unique([outputs[0] for outputs in calls])
    error = max(float(values.std()), least_noise) / math.sqrt(values.size)
    return EvaluatedPoint(x, np.mean(calls, axis=0), error=error)


def _combined(estimate: EvaluatedPoint, fresh: EvaluatedPoint) -> EvaluatedPoint:
    """The weighted mean of the two values, unless the fresh calls contradict the estimate."""
    error, misfit = math.hypot(estimate.error, fresh.error), float(fresh.outputs[0] - estimate.outputs[0])
    outputs = estimate.outputs.copy()
    if not estimate.error or abs(misfit) > SIGNIFICANT * error:
        outputs[0] = fresh.outputs[0]
        return EvaluatedPoint(estimate.x, outputs, estimate.length, fresh.error)
    outputs[0] += (estimate.error / error) ** 2 * misfit
    return EvaluatedPoint(estimate.x, outputs, estimate.length, estimate.error * fresh.error / error)
