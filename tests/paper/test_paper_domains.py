"""The theorems for a compact domain apply only to one that is bounded."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from cszo_plugins import ConvexSet, Online, Optimizer, Polytope, StronglyConvex
from cszo_scipy import cszo

X = cp.Variable(2)


def counts_as_bounded(domain, n, bounds=None):
    options = {"algorithm": StronglyConvex(2), "domain": domain, "maxiter": 1}
    with warnings.catch_warnings(record=True, action="always") as caught:
        minimize(lambda x: x @ x, np.zeros(n), method=cszo, bounds=bounds, options=options)
    return not any("neither a bounded domain" in str(each.message) for each in caught)


def test_a_polytope_counts_as_bounded_only_if_it_is():
    verdicts = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        n = rng.integers(2, 6)
        rows = rng.standard_normal((2 * n, n))
        ends = (linprog(way, rows, np.ones(2 * n), bounds=(None, None)) for way in (*np.eye(n), *-np.eye(n)))
        verdicts.append(all(end.success for end in ends))
        assert counts_as_bounded(Polytope(rows * 10.0 ** rng.integers(-3, 4, n), 1), n) == verdicts[-1]
    assert 10 < sum(verdicts) < 30


@pytest.mark.parametrize(
    ("constraints", "bounds", "is_bounded"),
    [
        ([cp.norm(X) <= 1], None, True),
        ([cp.sum(X) <= 1], None, False),
        ([X[0] ** 2 <= X[1]], None, False),
        ([X[0] ** 2 <= X[1]], [(None, None), (None, 1)], True),
    ],
)
def test_so_does_a_convex_set(constraints, bounds, is_bounded):
    assert counts_as_bounded(ConvexSet(X, constraints), 2, bounds) == is_bounded


def test_on_a_half_space_the_run_opens_with_short_steps():
    half_space, weights = Polytope([[1.0, 1.0, 1.0]], 10), np.array([1, 5, 20])
    options = {"algorithm": StronglyConvex(2, quadratic=True, lipschitz=40), "maxiter": 10_000}
    result = minimize(
        lambda x: weights @ x**2, np.ones(3), method=cszo, options=options | {"domain": half_space}
    )
    assert result.success and result.fun < 0.5
    with pytest.warns(RuntimeWarning, match="no bounded domain"):
        Optimizer(np.ones(3), Online(2), domain=half_space)
