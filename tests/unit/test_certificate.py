"""The termination tests on models that are set by hand, for f = 1 + |x - (2, 3)|²/2 from (7, 7)."""

import numpy as np
import pytest

from cszo_plugins import Auto, Status
from cszo_plugins._auto.state import SolverState
from cszo_plugins._auto.termination.certificate import certify
from cszo_plugins._auto.termination.convergence_rate import ConvergenceRate
from cszo_plugins._contract.algorithm import Context, EvaluatedPoint
from cszo_plugins._derivatives.oracle import DerivativeMode, Oracle
from cszo_plugins._problem.settings import Settings

MINIMUM, START = np.array([2.0, 3.0]), np.array([7.0, 7.0])


def outputs(x, violation):
    return np.array([1 + (x - MINIMUM) @ (x - MINIMUM) / 2, *([violation] if violation else [])])


def modelled(error, *, curvature=1.0, tol=None, violation=0.0):
    """The state and context at this distance from the minimum. A violation is one that no step changes."""
    settings = Settings(START, None, None, 1000, True, False, None, tol, "auto", None, None)
    context = Context(settings, Auto(), Oracle(DerivativeMode.PLAIN), np.random.default_rng(0), 1000)
    state, x = SolverState.at(EvaluatedPoint(START, outputs(START, violation)), context), MINIMUM + error
    state.move(x, outputs(x, violation), state.value - outputs(x, violation)[0])
    model = state.model
    model.hessian.lengths = model.spread = np.full(2, curvature**-0.5)
    model.gradients[:, 0], model.sweeps = x - MINIMUM, 1
    state.update_direction(context)
    return state, context


def certificate(*arguments, **options):
    state, context = modelled(*arguments, **options)
    return certify(state, ConvergenceRate(), context)


@pytest.mark.parametrize(
    ("error", "tol", "status"),
    [
        (1e-7, None, Status.CONVERGED),
        (1e-6, None, Status.RUNNING),
        (1e-6, 1e-6, Status.CONVERGED),
        (1e-8, 1e-9, Status.RUNNING),
    ],
)
def test_the_error_in_x_is_held_to_the_tolerance(error, tol, status):
    assert certificate(error, tol=tol).status is status


def test_the_gap_and_the_residual_are_the_true_ones():
    found = certificate(1e-3)
    assert found.fun_gap == pytest.approx(1e-6)
    assert found.optimality == pytest.approx(7 * 1e-3, rel=1e-5)


def test_a_step_that_is_short_only_because_the_model_is_stiff_proves_nothing():
    found = certificate(0.1, curvature=1e9)
    assert found.relative_step < 1e-9 and found.status is Status.RUNNING


def test_no_test_holds_while_the_curvatures_are_still_falling():
    state, context = modelled(1e-7)
    state.model.is_loosening = True
    assert certify(state, ConvergenceRate(), context).status is Status.RUNNING


def test_fast_contraction_lets_the_last_step_be_longer():
    state, context = modelled(1e-5)
    slow, fast = ConvergenceRate(), ConvergenceRate()
    slow.note_step(2 * state.direction.step, 2 * state.direction.length, 1e-9)
    fast.note_step(1e3 * state.direction.step, 1e3 * state.direction.length, 1e-4)
    assert certify(state, slow, context).status is Status.RUNNING
    assert certify(state, fast, context).status is Status.CONVERGED


def test_a_violation_that_no_step_lessens_is_infeasible():
    assert certificate(1e-9, violation=1.0).status is Status.INFEASIBLE


def test_a_search_that_far_outruns_the_model_withdraws_the_certificate():
    found = certificate(1e-12)
    assert found.holds_after(1.0, 1e-12, 1e-24) and not found.holds_after(1e4, 1e-12, 1e-20)


def test_judging_changes_nothing():
    (state, context), rate = modelled(1e-7), ConvergenceRate()
    before = repr((state, rate, context.oracle))
    certify(state, rate, context, has_failed=True)
    assert repr((state, rate, context.oracle)) == before
