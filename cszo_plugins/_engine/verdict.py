"""The verdict: the status and the message that a run ends with.

An algorithm only proposes an end, and a check only reports what it found. The functions here are pure.
"""

from dataclasses import dataclass
from enum import Enum, auto

from .._common.saved import saved
from .._contract.algorithm import Claim
from .._contract.status import Criterion, Status
from .._verify import Finding
from .messages import no_fallback_error

NO_KNOWN_CAUSE = "Next to x the objective may be undefined, unbounded or not smooth (a kink or a jump)."
CONSTRAINTS_BROKEN = "The constraints do not hold at the last real call."
TOO_FEW_CALLS = "Too few calls were left to check the answer."
UNDEFINED_ESTIMATE = "The last estimate's value was not finite, so x is an earlier point."
UNCONFIRMED = "Fresh calls at x and at the start show that the noise still hides the way down."
LATE_FAULT = (
    "Complex steps failed at the last estimate, with too few calls left to go on without them; "
    'cszo_plugins.check(f, x) looks for the cause, and oracle="real" avoids them.'
)


@saved("verdict")
@dataclass(frozen=True, slots=True)
class Verdict:
    status: Status = Status.RUNNING
    detail: str = ""
    """Sentences to follow the status's own."""
    criterion: Criterion | None = None

    def message(self, advice: str = "") -> str:
        return " ".join(filter(None, (self.status.message, self.detail, advice)))


class Action(Enum):
    """What a run does in place of ending."""

    CONTINUE = auto()
    """With the model, since the claim came a step too soon."""
    RESTORE = auto()
    """Go on with the model until the constraints hold. It uses up a second chance."""
    RESTART = auto()
    """From the better point, with a blank model. It uses up a second chance too."""
    FOLLOW_KINK = auto()
    """Go on by a method for kinks. So does this."""
    REPEAT_CALL = auto()
    """At the rival, which may have been luck."""
    FRESH_CALLS = auto()
    """At the answer and at the start, since the answer comes of averaging."""
    TRY_REAL = auto()
    """Complex steps have stalled for no known reason."""
    REFUSE_COMPLEX = auto()
    """They have led to where the objective is not finite."""
    CHECK_SITE = auto()
    """Begin again from the last finite call."""


@dataclass(frozen=True, kw_only=True, slots=True)
class Evidence:
    """What the run knows beside a check's finding."""

    has_finite_call: bool = True
    is_feasible: bool = True
    """Whether the constraints hold at the last real call."""
    has_feasible_call: bool = False
    has_rival: bool = False
    """Whether an earlier call is clearly better than the claimed point."""
    is_noisy: bool = False
    is_averaged: bool = False
    """Whether an end under noise would rest on a mean, which fresh calls can test."""
    is_complex: bool = False
    may_fall_back: bool = False
    """Whether the user allows finite differences in place of complex steps."""
    takes_kinks: bool = False
    """Whether the algorithm has a method for them."""
    has_second_chance: bool = True
    has_calls_left: bool = True
    note: str = ""
    """What the measurement of the Hessian has to say."""


def decide(claim: Claim | None, finding: Finding, evidence: Evidence) -> Verdict | Action:
    """Turn a checked claim into a verdict, or say what to do first. The check of a start has no claim."""
    if finding is Finding.UNDEFINED:
        return _at_undefined_point(claim, evidence)
    assert claim is not None
    status, is_feasible, has_rival = claim.status, evidence.is_feasible, evidence.has_rival
    is_sound = finding is Finding.SOUND
    is_extrapolated = claim.expected is not None and claim.expected.is_extrapolated
    if finding is Finding.CONFIRMED:
        return _granted(claim, evidence)
    if finding is Finding.UNCONFIRMED:
        return Verdict(Status.BUDGET_SPENT, UNCONFIRMED)
    if finding is Finding.PREMATURE or (is_extrapolated and (has_rival or not is_feasible)):
        return Action.CONTINUE
    if finding is Finding.KINK:
        may_go_on = evidence.takes_kinks and evidence.has_second_chance
        return Action.FOLLOW_KINK if may_go_on else Verdict(Status.NOT_SMOOTH)
    if has_rival and evidence.is_noisy and is_feasible:
        return Action.REPEAT_CALL
    if (finding is Finding.GO_ON or has_rival) and evidence.has_second_chance:
        return Action.RESTART
    if is_sound and status.success and not is_feasible:
        may_restore = status is Status.CONVERGED and evidence.has_second_chance
        return Action.RESTORE if may_restore else Verdict(Status.STALLED, CONSTRAINTS_BROKEN)
    if status is Status.INFEASIBLE and (is_feasible or evidence.has_feasible_call):
        return Verdict(Status.STALLED, NO_KNOWN_CAUSE)
    if (is_sound and not has_rival) or not (status.success or claim.needs_diagnosis):
        is_mean = status in (Status.NOISE_LIMITED, Status.BUDGET_SPENT) and evidence.is_averaged
        return Action.FRESH_CALLS if is_mean and evidence.has_calls_left else _granted(claim, evidence)
    if finding is Finding.UNAFFORDABLE:
        return Verdict(Status.BUDGET_SPENT, TOO_FEW_CALLS)
    if evidence.is_complex and evidence.may_fall_back:
        return Action.TRY_REAL
    return Verdict(Status.STALLED, NO_KNOWN_CAUSE)


def _granted(claim: Claim, evidence: Evidence) -> Verdict:
    return Verdict(claim.status, " ".join(filter(None, (claim.detail, evidence.note))), claim.criterion)


def _at_undefined_point(claim: Claim | None, evidence: Evidence) -> Verdict | Action:
    if not evidence.has_finite_call:
        return Verdict(Status.BAD_START)
    if claim is not None and claim.status in (Status.DIVERGED, Status.STALLED) and not claim.needs_diagnosis:
        return _granted(claim, evidence)
    if not evidence.has_calls_left:
        # The call may have failed by chance, and no other mode could be tried anyway.
        return Verdict(Status.BUDGET_SPENT, UNDEFINED_ESTIMATE)
    if evidence.is_complex:
        return Action.REFUSE_COMPLEX
    return Action.CHECK_SITE if claim is None else Verdict(Status.STALLED, NO_KNOWN_CAUSE)


def at_limit(limit: Status, unchecked: Claim | None = None, *, is_changing_mode: bool = False) -> Verdict:
    """For an end by the budget, `maxiter` or a request, with what the check that it cuts short had to say."""
    if unchecked is not None and unchecked.status is limit:
        return Verdict(limit, unchecked.detail)
    return Verdict(limit, LATE_FAULT if is_changing_mode and limit is Status.BUDGET_SPENT else "")


def without_fallback(reason: str, location: str) -> Verdict:
    """For when complex steps fail and the user insists on them."""
    return Verdict(Status.NOT_COMPLEX_SAFE, no_fallback_error(reason, location))
