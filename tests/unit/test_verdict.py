"""From a checked claim to a status and a message, on evidence that is set by hand."""

import itertools
from dataclasses import fields, replace

import numpy as np
import pytest

from cszo_plugins import Status
from cszo_plugins._contract.algorithm import Claim, Expectation
from cszo_plugins._contract.status import Criterion
from cszo_plugins._engine.verdict import Action, Evidence, Verdict, at_limit, decide
from cszo_plugins._verify import Finding

MINIMUM = Claim(Status.CONVERGED, "The step is short.", criterion=Criterion.ERROR_IN_X)
PREDICTED = replace(
    MINIMUM, expected=Expectation(np.zeros((1, 1)), np.ones(1), np.ones(1), is_extrapolated=True)
)
MEAN = Claim(Status.NOISE_LIMITED)
STALL = Claim(Status.STALLED, needs_diagnosis=True)
CLAIMS = [MINIMUM, PREDICTED, MEAN, STALL, *map(Claim, set(Status) - {Status.RUNNING})]
LAST_CHANCE = {"has_second_chance": False}
COMPLEX = {"is_complex": True, "may_fall_back": True}


@pytest.mark.parametrize(
    ("claim", "finding", "evidence", "expected"),
    [
        (MINIMUM, Finding.SOUND, {}, Status.CONVERGED),
        (MINIMUM, Finding.KINK, {}, Status.NOT_SMOOTH),
        (MINIMUM, Finding.KINK, {"takes_kinks": True}, Action.FOLLOW_KINK),
        (STALL, Finding.KINK, {"takes_kinks": True, **LAST_CHANCE}, Status.NOT_SMOOTH),
        (MINIMUM, Finding.UNAFFORDABLE, {}, Status.BUDGET_SPENT),
        (MINIMUM, Finding.GO_ON, {}, Action.RESTART),
        (MINIMUM, Finding.GO_ON, LAST_CHANCE, Status.STALLED),
        # A lower call is known.
        (MINIMUM, Finding.SOUND, {"has_rival": True}, Action.RESTART),
        (MINIMUM, Finding.SOUND, {"has_rival": True, "is_noisy": True}, Action.REPEAT_CALL),
        (MINIMUM, Finding.SOUND, {"has_rival": True, **LAST_CHANCE}, Status.STALLED),
        # The gradient was only predicted.
        (PREDICTED, Finding.SOUND, {}, Status.CONVERGED),
        (PREDICTED, Finding.PREMATURE, {}, Action.CONTINUE),
        (PREDICTED, Finding.SOUND, {"has_rival": True}, Action.CONTINUE),
        (PREDICTED, Finding.SOUND, {"is_feasible": False}, Action.CONTINUE),
        # Constraints.
        (MINIMUM, Finding.SOUND, {"is_feasible": False}, Action.RESTORE),
        (MINIMUM, Finding.SOUND, {"is_feasible": False, **LAST_CHANCE}, Status.STALLED),
        (MEAN, Finding.SOUND, {"is_feasible": False}, Status.STALLED),
        (Claim(Status.INFEASIBLE), Finding.SOUND, {"is_feasible": False}, Status.INFEASIBLE),
        (Claim(Status.INFEASIBLE), Finding.SOUND, {}, Status.STALLED),
        (
            Claim(Status.INFEASIBLE),
            Finding.SOUND,
            {"is_feasible": False, "has_feasible_call": True},
            Status.STALLED,
        ),
        # Noise.
        (MEAN, Finding.SOUND, {"is_averaged": True}, Action.FRESH_CALLS),
        (Claim(Status.BUDGET_SPENT), Finding.UNAFFORDABLE, {"is_averaged": True}, Action.FRESH_CALLS),
        (MEAN, Finding.SOUND, {"is_averaged": True, "has_calls_left": False}, Status.NOISE_LIMITED),
        (MEAN, Finding.CONFIRMED, {"is_averaged": True}, Status.NOISE_LIMITED),
        (MEAN, Finding.UNCONFIRMED, {"is_averaged": True}, Status.BUDGET_SPENT),
        # Failures.
        (STALL, Finding.UNEXPLAINED, COMPLEX, Action.TRY_REAL),
        (STALL, Finding.UNEXPLAINED, {"is_complex": True}, Status.STALLED),
        (Claim(Status.FLAT), Finding.UNEXPLAINED, COMPLEX, Status.FLAT),
        # The real call was not finite.
        (None, Finding.UNDEFINED, {"has_finite_call": False}, Status.BAD_START),
        (None, Finding.UNDEFINED, {}, Action.CHECK_SITE),
        (MINIMUM, Finding.UNDEFINED, COMPLEX, Action.REFUSE_COMPLEX),
        (MINIMUM, Finding.UNDEFINED, {"has_calls_left": False, **COMPLEX}, Status.BUDGET_SPENT),
        (MINIMUM, Finding.UNDEFINED, {}, Status.STALLED),
        (Claim(Status.DIVERGED), Finding.UNDEFINED, COMPLEX, Status.DIVERGED),
    ],
)
def test_the_decision(claim, finding, evidence, expected):
    decision = decide(claim, finding, Evidence(**evidence))
    assert (decision.status if isinstance(decision, Verdict) else decision) is expected


def test_success_needs_a_claim_of_it_and_a_passed_check_at_the_best_feasible_point():
    flags = [field.name for field in fields(Evidence) if field.type is bool]
    successes = 0
    for values in itertools.product([False, True], repeat=len(flags)):
        evidence = Evidence(**dict(zip(flags, values, strict=True)))
        for claim, finding in itertools.product(CLAIMS, set(Finding) - {Finding.CONFIRMED}):
            decision = decide(claim, finding, evidence)
            if isinstance(decision, Verdict) and decision.status.success:
                successes += 1
                assert (decision.status, finding) == (claim.status, Finding.SOUND)
                assert evidence.is_feasible and not evidence.has_rival
            elif not evidence.has_second_chance:
                assert decision not in (Action.RESTART, Action.RESTORE)
    assert successes


def test_only_a_granted_claim_gives_its_words_and_its_criterion():
    granted = decide(MINIMUM, Finding.CONFIRMED, Evidence(note="hess_inv was measured."))
    assert granted.message("Mind the jumps.") == (
        "Converged, and passed the final check. The step is short. hess_inv was measured. Mind the jumps."
    )
    assert granted.criterion is Criterion.ERROR_IN_X
    assert decide(MINIMUM, Finding.KINK, Evidence()) == Verdict(Status.NOT_SMOOTH)


def test_a_limit_never_grants_a_claim_that_is_being_checked():
    assert at_limit(Status.BUDGET_SPENT, MINIMUM) == Verdict(Status.BUDGET_SPENT)
    assert at_limit(Status.BUDGET_SPENT, Claim(Status.BUDGET_SPENT, "Why.")).detail == "Why."
    assert "Complex steps failed" in at_limit(Status.BUDGET_SPENT, is_changing_mode=True).message()
    assert at_limit(Status.STOPPED, is_changing_mode=True) == Verdict(Status.STOPPED)
