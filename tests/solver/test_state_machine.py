"""No order of asks, answers and saves corrupts the state, exceeds the budget or leaves the domain."""

import math
import pickle
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from cszo_plugins import (
    Auto,
    Box,
    ComplexStepWarning,
    Online,
    Optimizer,
    Scheduled,
    Status,
    StorageWarning,
    StronglyConvex,
)
from cszo_plugins._storage import snapshot

LOWER, UPPER = np.array([-1.0, 0.0, -2.0]), np.array([1.0, 0.4, 3.0])
MINIMISER = np.array([0.3, 0.4, -0.5])
SETTINGS = [
    {"algorithm": Auto()},
    {"algorithm": Auto(), "oracle": "real"},
    {"algorithm": Auto(), "noise": 1e-6},
    {"algorithm": Auto(), "constraint_bounds": Box([-5, None], [5, 30])},
    {"algorithm": StronglyConvex(2.0)},
    {"algorithm": Scheduled(0.05, 1e-4), "oracle": "real"},
    {"algorithm": Online(2.0)},
]
some_query = st.integers(0, 10**6)


def objective(x):
    offset = x - np.array([0.3, 0.9, -0.5])
    return (offset**2).sum() + offset[0] ** 4


class AskTell(RuleBasedStateMachine):
    """Each action goes to one optimizer that is never saved, and to a twin that is."""

    @initialize(choice=st.sampled_from(SETTINGS), budget=st.integers(1, 30) | st.sampled_from([60, 250]))
    def start(self, choice, budget):
        self.budget, self.choice = budget, choice
        self.kept, self.twin = (
            Optimizer([3.0, 0.1, 1.0], domain=Box(LOWER, UPPER), budget=budget, rng=0, **choice)
            for _ in range(2)
        )
        self.asked, self.open, self.booked = [], set(), 0

    def both(self, action):
        for optimizer in (self.kept, self.twin):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ComplexStepWarning)
                try:
                    action(optimizer)
                except ValueError:
                    if optimizer.result().status is not Status.BAD_START:
                        raise

    def close(self, query, calls):
        self.booked += calls * (query.ticket in self.open)
        self.open.discard(query.ticket)

    def pick(self, index):
        """Mostly a query that is still open, else any."""
        pool = [query for query in self.asked if query.ticket in self.open] if index % 4 else []
        return (pool or self.asked)[index // 4 % len(pool or self.asked)]

    def tell(self, query):
        x = query.point
        constraints = [x[0] + x[1], x[2] ** 2] if "constraint_bounds" in self.choice else None
        self.both(lambda optimizer: optimizer.tell(query, objective(x), constraints))
        self.close(query, 1)

    @rule(count=st.integers(1, 6))
    def ask(self, count):
        for _ in range(0 if self.kept.done else count):
            query, other = self.kept.ask(), self.twin.ask()
            assert (query.ticket, query.point.tobytes()) == (other.ticket, other.point.tobytes())
            assert ((query.point.real >= LOWER) & (query.point.real <= UPPER)).all()
            self.asked.append(query)
            self.open.add(query.ticket)

    @rule(count=st.integers(1, 15))
    def work_in_turn(self, count):
        for _ in range(count):
            if not self.kept.done:
                self.ask(1)
                self.tell(self.asked[-1])

    @precondition(lambda self: self.asked)
    @rule(index=some_query)
    def answer_late_or_again(self, index):
        self.tell(self.pick(index))

    @precondition(lambda self: self.asked)
    @rule(index=some_query, how=st.sampled_from([None, RuntimeError("lost node"), math.nan, math.inf]))
    def fail(self, index, how):
        query = self.pick(index)
        if isinstance(how, float):
            self.both(lambda optimizer: optimizer.tell(query, how))
        else:
            self.both(lambda optimizer: optimizer.fail(query, how))
        self.close(query, 1)

    @precondition(lambda self: self.asked and self.choice["algorithm"] == Auto())
    @rule(index=some_query)
    def refuse(self, index):
        query = self.pick(index)
        self.both(lambda optimizer: optimizer.fail(query, TypeError("complex")))
        self.close(query, 1)

    @precondition(lambda self: self.asked)
    @rule(index=some_query)
    def cancel(self, index):
        query = self.pick(index)
        self.both(lambda optimizer: optimizer.cancel(query))
        self.close(query, 0)

    @precondition(lambda self: self.asked)
    @rule(
        index=some_query,
        bad=st.sampled_from([(None,), ("1",), ([1, 2],), ([],), (1j, "x"), (1j, [[1], [2, 3]])]),
    )
    def answer_badly(self, index, bad):
        before = snapshot(self.twin._engine)
        with pytest.raises((TypeError, ValueError)):
            self.twin.tell(self.pick(index), *bad)
        assert snapshot(self.twin._engine) == before

    @rule()
    def pickle_the_twin(self):
        self.twin = pickle.loads(pickle.dumps(self.twin))

    @rule()
    def save_and_load_the_twin(self):
        with tempfile.TemporaryDirectory() as folder:
            self.twin.save(Path(folder, "run.json"))
            self.twin = Optimizer.load(Path(folder, "run.json"))

    @rule()
    def open_both_in_another_release(self):
        with mock.patch("cszo_plugins._storage.snapshots.REVISION", 0):
            stored = pickle.dumps(self.kept)
        before = self.kept.result()
        with pytest.warns(StorageWarning):
            self.kept, self.twin = pickle.loads(stored), pickle.loads(stored)
        after = self.kept.result()
        np.testing.assert_equal((after.x, after.fun, after.nit), (before.x, before.fun, before.nit))

    @invariant()
    def the_books_are_right(self):
        result, other = self.kept.result(), self.twin.result()
        assert result.nfev == other.nfev == self.booked
        assert self.booked + len(self.open) <= self.budget
        assert (result.x.tobytes(), result.status) == (other.x.tobytes(), other.status)
        assert ((result.x >= LOWER) & (result.x <= UPPER)).all()
        if result.status is Status.CONVERGED:
            np.testing.assert_allclose(result.x, MINIMISER, atol=1e-3)
            assert result.fun == pytest.approx(objective(result.x))

    def teardown(self):
        if hasattr(self, "kept"):
            self.work_in_turn(self.budget + 1)
            assert self.kept.done
            self.the_books_are_right()


TestAskTell = AskTell.TestCase
TestAskTell.settings = settings(
    max_examples=100,
    stateful_step_count=30,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
TestAskTell.pytestmark = [pytest.mark.slow]
