"""Why a run takes its derivatives as it does, and when it returns to complex steps that it set aside."""

from dataclasses import dataclass, replace

import numpy as np

from .._common.saved import saved
from .._contract.algorithm import Claim, Context, EvaluatedPoint, Expectation, Progress
from .._contract.record import LocalModel
from .._contract.status import Criterion, Status
from .._derivatives.oracle import DerivativeMode, Oracle
from .._problem.settings import Settings
from .verdict import Verdict

# The budget must cover this many gradients for a change by choice. Under less, it is calls that are scarce.
LEAST_GRADIENTS = 30
# So must `maxiter` cover this many more iterations, lest a success turn into a stop at that limit.
LEAST_ITERATIONS = 10
# Without a tolerance from the user, a relative error in x up to this is not worth dear calls.
ACCEPTABLE_ERROR = 1e-6
# A relative error in x that differences seldom get below.
FINEST_TOLERANCE = 1e-10
AT_FLOOR = (Criterion.ROUNDING, Criterion.NOISE)


@saved("oracle-choice")
@dataclass(slots=True)
class OracleChoice:
    """Complex steps are set aside for their cost at most once, so a run cannot swing to and fro."""

    set_aside: DerivativeMode | None = None
    return_reason: str = ""
    """Why they were taken up again: "noise" or "accuracy"."""

    @property
    def may_return(self) -> bool:
        return self.set_aside is not None and not self.return_reason

    def reason(self, oracle: Oracle, requested: str) -> str:
        """As in `Result.oracle_reason`."""
        if requested != "auto":
            return "requested"
        if oracle.is_complex:
            return self.return_reason or "default"
        return "cost" if self.may_return else "fallback"


def affords_change(progress: Progress | None, context: Context) -> bool:
    maxiter, iterations = context.settings.maxiter, 0 if progress is None else progress.iterations
    has_iterations = maxiter is None or maxiter - iterations >= LEAST_ITERATIONS
    return has_iterations and context.calls_left >= LEAST_GRADIENTS * (context.settings.n + 1)


def is_beyond_differences(settings: Settings) -> bool:
    """For a fit, whose few Jacobians leave nothing to gain if complex steps must finish it anyway."""
    return settings.residuals and settings.tol is not None and settings.tol < FINEST_TOLERANCE


def for_other_oracle(model: LocalModel, site: EvaluatedPoint) -> LocalModel:
    """The curvature and the sizes carry over, but nothing that depends on how slopes were measured."""
    return replace(
        model,
        x=site.x,
        outputs=site.outputs,
        smooth_share=site.length,
        is_gradient_at_x=False,
        last_step=None,
        noise_radius=None,
        noise_variances=None,
        averages=None,
    )


def shortfall(verdict: Verdict, claim: Claim, model: LocalModel, context: Context) -> str:
    """Why complex steps might improve on the end that differences have come to, if they might."""
    if verdict.status is Status.NOISE_LIMITED:
        return "noise"
    if verdict.status in (Status.STALLED, Status.NOT_SMOOTH, Status.FLAT):
        return "accuracy"
    if verdict.status is not Status.CONVERGED or claim.expected is None:
        return ""
    if _has_enough_digits(claim.expected, verdict.criterion in AT_FLOOR, model, context.settings):
        return ""
    return "noise" if verdict.criterion is Criterion.NOISE else "accuracy"


def _has_enough_digits(
    expected: Expectation, is_at_floor: bool, model: LocalModel, settings: Settings
) -> bool:
    """Differences that drown in rounding may be zero and meet any test, so their error counts too."""
    sizes = np.maximum(np.abs(model.x), model.scale)
    error = expected.gradient_error * float((np.abs(expected.direction) / sizes).max())
    if settings.tol is None and settings.ftol is None and settings.gtol is None:
        return not is_at_floor or max(error, expected.relative_step) <= ACCEPTABLE_ERROR
    if is_at_floor:
        return False
    # The direction's curvature is 1, so its length turns the model's units into those of a gradient.
    is_slope_sharp = expected.gradient_error <= (settings.gtol or 0.0) * np.linalg.norm(expected.direction)
    return bool(is_slope_sharp or error <= (settings.tol or 0.0) or settings.ftol)
