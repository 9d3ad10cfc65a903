"""`Optimizer`: tickets, failures, and saving with queries out."""

import copy
import json
import pickle
import sys

import cvxpy
import numpy as np
import pytest
from scipy.optimize import rosen

from cszo_plugins import (
    Ball,
    Box,
    ConvexSet,
    Optimizer,
    Polytope,
    Scheduled,
    Status,
    StorageError,
    StronglyConvex,
)

X0 = [-1.2, 1.0, 0.5]


def answer(optimizer, calls=10**9, objective=rosen):
    """Answer in turn, and return the bytes of the points."""
    asked = []
    while not optimizer.done and len(asked) < calls:
        query = optimizer.ask()
        asked.append(query.point.tobytes())
        optimizer.tell(query, objective(query.point))
    return asked


def bowl(x):
    return ((x - 0.25) ** 2).sum()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


@pytest.mark.parametrize("workers", [2, 7])
def test_answers_in_any_order_lead_to_the_same_point(workers):
    serial, optimizer, order = Optimizer(X0, rng=0), Optimizer(X0, rng=0), np.random.default_rng(0)
    answer(serial)
    out = []
    while not optimizer.done:
        out += [optimizer.ask() for _ in range(workers - len(out))]
        query = out.pop(order.integers(workers))
        optimizer.tell(query, rosen(query.point))
    assert optimizer.result().success
    np.testing.assert_allclose(optimizer.result().x, serial.result().x, atol=1e-7)


def test_lost_failed_cancelled_and_repeated_answers_do_no_harm():
    optimizer, luck, booked = Optimizer(X0, rng=0), np.random.default_rng(1), 0
    while not optimizer.done:
        query, fate = optimizer.ask(), luck.integers(20)
        if fate == 0:
            optimizer.fail(query)
        elif fate == 1:
            optimizer.cancel(query)
        elif fate != 2:
            optimizer.tell(query, rosen(query.point))
            optimizer.tell(query, -1e9)
        booked += fate not in (1, 2)
    result = optimizer.result()
    assert (result.success, result.nfev) == (True, booked)
    np.testing.assert_allclose(result.x, 1, atol=1e-6)


def test_a_failed_first_call_does_not_fix_the_number_of_constraints():
    optimizer = Optimizer([2.0, 2.0], rng=0)
    optimizer.fail(optimizer.ask())
    while not optimizer.done:
        query = optimizer.ask()
        optimizer.tell(query, bowl(query.point), [1 - query.point[0]])
    np.testing.assert_allclose(optimizer.result().x, [1, 0.25], atol=1e-7)


@pytest.mark.filterwarnings("ignore::cszo_plugins.ComplexStepWarning")
def test_a_reported_error_at_a_complex_point_changes_the_oracle():
    optimizer = Optimizer(X0, rng=0)
    while not optimizer.done:
        query = optimizer.ask()
        try:
            optimizer.tell(query, rosen(np.asarray(query.point).astype(float, casting="safe")))
        except TypeError as error:
            optimizer.fail(query, error)
    assert (optimizer.result().success, optimizer.result().oracle) == (True, "real")


def test_foreign_queries_and_asks_after_the_end_are_refused():
    optimizer = Optimizer(X0, rng=0, budget=5)
    optimizer.ask()
    with pytest.raises(ValueError, match="not issued by this optimizer"):
        optimizer.tell(Optimizer(X0, rng=1).ask(), 1.0)
    with pytest.raises(TypeError, match="what ask"):
        optimizer.tell(np.zeros(3), 1.0)
    answer(optimizer)
    with pytest.raises(RuntimeError, match="BUDGET_SPENT"):
        optimizer.ask()


def through_file(optimizer, path):
    optimizer.save(path)
    json.loads(path.read_text(), parse_constant=pytest.fail)
    return Optimizer.load(path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "duplicate", [through_file, lambda o, _: pickle.loads(pickle.dumps(o)), lambda o, _: copy.deepcopy(o)]
)
@pytest.mark.parametrize(
    ("objective", "settings"),
    [
        (rosen, {"domain": Box(-2, [0.8, 2, None])}),
        (rosen, {"domain": Polytope([[1, 1, 1]], 2), "oracle": "real"}),
        (rosen, {"noise": 1e-3, "budget": 300}),
        (bowl, {"algorithm": StronglyConvex(2.0), "domain": Ball(2), "budget": 200}),
    ],
)
def test_a_copy_with_queries_out_goes_on_bit_for_bit(duplicate, objective, settings, path):
    optimizer = Optimizer(X0, rng=0, **settings)
    answer(optimizer, 30, objective)
    out = [optimizer.ask() for _ in range(5)]
    twin = duplicate(optimizer, path)
    for query in reversed(out):
        optimizer.tell(query, objective(query.point))
        twin.tell(pickle.loads(pickle.dumps(query)), objective(query.point))
    assert answer(twin, objective=objective) == answer(optimizer, objective=objective) != []
    np.testing.assert_array_equal(twin.result().history, optimizer.result().history)


def test_a_query_from_after_the_save_is_not_taken_for_another(path):
    optimizer = Optimizer(X0, rng=0)
    answer(optimizer, 30)
    early = [optimizer.ask() for _ in range(5)]
    optimizer.save(path)
    for query in early:
        optimizer.tell(query, rosen(query.point))
    late, loaded = optimizer.ask(), Optimizer.load(path)
    assert loaded.ask().ticket == late.ticket
    with pytest.raises(ValueError, match="after it was saved"):
        loaded.tell(late, rosen(late.point))


def test_functions_are_asked_for_again(path):
    settings = {"algorithm": Scheduled(lambda k: 0.1 / k, 1e-3), "domain": lambda x: np.clip(x, -2, 2)}
    optimizer = Optimizer(X0, rng=0, budget=100, **settings)
    answer(optimizer, 30, bowl)
    optimizer.save(path)
    with pytest.raises(TypeError, match=r"algorithm=\.\.\., domain=\.\.\."):
        Optimizer.load(path)
    with pytest.raises(StorageError, match="differs in domain"):
        Optimizer.load(path, **settings | {"domain": Ball(2)})
    assert answer(Optimizer.load(path, **settings), objective=bowl) == answer(optimizer, objective=bowl)


def test_a_cvxpy_set_is_recognised_when_built_again(path):
    def diamond(radius):
        x = cvxpy.Variable(3)
        return ConvexSet(x, [cvxpy.norm1(x) <= radius])

    optimizer = Optimizer(X0, domain=diamond(3), rng=0)
    answer(optimizer, 5)
    optimizer.save(path)
    assert Optimizer.load(path, domain=diamond(3)).result().nfev == 5
    with pytest.raises(StorageError, match="differs in domain"):
        Optimizer.load(path, domain=diamond(4))


@pytest.mark.parametrize("limit", [{"budget": 40}, {"maxiter": 4}])
def test_loading_with_a_larger_limit_extends_a_run(limit, path):
    optimizer = Optimizer(X0, rng=0, **limit)
    answer(optimizer)
    optimizer.save(path)
    assert Optimizer.load(path).done
    longer = Optimizer.load(path, **dict.fromkeys(limit, 2000))
    assert len(answer(longer)) + optimizer.result().nfev == longer.result().nfev
    assert longer.result().status is Status.CONVERGED


def test_a_half_updated_optimizer_does_not_overwrite_its_save(path):
    optimizer = Optimizer(X0, rng=0)
    answer(optimizer, 20)
    optimizer.save(path)

    def ctrl_c(frame, event, _):
        if frame.f_code.co_name == "next_round":
            raise KeyboardInterrupt

    sys.settrace(ctrl_c)
    try:
        with pytest.raises(KeyboardInterrupt):
            answer(optimizer)
    finally:
        sys.settrace(None)
    for action in (optimizer.ask, lambda: optimizer.save(path), lambda: pickle.dumps(optimizer)):
        with pytest.raises(RuntimeError, match="KeyboardInterrupt"):
            action()
    assert Optimizer.load(path).result().nfev == 20


def test_a_batch_holds_no_repeat_and_the_run_is_that_of_single_queries():
    batched, single = (Optimizer(np.ones(6), oracle="real", rng=0) for _ in range(2))
    sizes = []
    while queries := batched.ask_batch(8):
        sizes.append(len({query.point.tobytes() for query in queries}))
        for query in reversed(queries):
            batched.tell(query, np.cosh(query.point - 3).sum())
    while not single.done:
        query = single.ask()
        single.tell(query, np.cosh(query.point - 3).sum())
    assert max(sizes) == 8 and sum(sizes) == batched.result().nfev == single.result().nfev
    assert batched.result().success


def test_timeouts_do_not_condemn_the_start_or_complex_steps():
    optimizer = Optimizer([3.0, 0.0], rng=0)
    while not optimizer.done:
        query = optimizer.ask()
        if query.ticket in (0, 1, 2, 3, 4, 6):
            optimizer.fail(query, TimeoutError())
        else:
            optimizer.tell(query, ((query.point - 1) ** 2).sum())
    assert optimizer.result().success and optimizer.result().oracle == "complex"


def test_timeouts_alone_spend_the_budget():
    optimizer = Optimizer([3.0, 0.0], budget=7, rng=0)
    while not optimizer.done:
        optimizer.fail(optimizer.ask(), TimeoutError())
    status = optimizer.result().status
    assert (str(status), f"{status:d}", optimizer.result().nfev) == ("BUDGET_SPENT", "1", 7)
