"""What every run must honour, on random objectives with penalties, plateaus, poles and constraints."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import NonlinearConstraint

from tests.safety_helpers import solve

FEATURES = ["penalty", "wall", "plateau", "pole", "inequality", "equality", "bounds"]


def random_problem(seed, n, features):
    """A bowl with the given features, each placed where a run from the start is likely to meet it."""
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((n + 1, n)) * 10.0 ** rng.uniform(-1, 1, n)
    centre, start = rng.uniform(0.1, 3, n), rng.uniform(0.1, 3, n)
    penalty, normal, radius = 10.0 ** rng.integers(6, 30), rng.standard_normal(n), rng.uniform(0.5, 3)
    edge = normal @ start + rng.uniform(0.1, 2)

    def f(x):
        if "penalty" in features and x.real.min() <= 0:
            return penalty
        if "wall" in features and normal @ x.real > edge:
            return np.inf
        value = np.sum((rows @ (x - centre)) ** 2)
        value = 1 - np.exp(-value) if "plateau" in features else value
        return value + 0.1 / x[0] if "pole" in features else value

    def c(x):
        return np.sum((x - 1.5) ** 2) - radius**2

    is_constrained = {"inequality", "equality"} & features
    constraint = (
        NonlinearConstraint(c, 0 if "equality" in features else -np.inf, 0) if is_constrained else None
    )
    return f, start, [(0.05, 2.5)] * n if "bounds" in features else None, constraint


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(1, 4),
    features=st.frozensets(st.sampled_from(FEATURES), max_size=3),
    oracle=st.sampled_from(["auto", "real"]),
    budget=st.sampled_from([25, 400]),
)
def test_the_invariants(seed, n, features, oracle, budget):
    f, start, bounds, constraint = random_problem(seed, n, features)
    start = start if bounds is None else np.clip(start, *bounds[0])
    if not np.isfinite(f(start)):
        return
    result = solve(f, start, bounds, constraint or (), oracle=oracle, maxfev=budget, rng=seed)

    def violation(x):
        value = 0.0 if constraint is None else constraint.fun(x)
        return 0.0 if constraint is None else abs(value - np.clip(value, constraint.lb, constraint.ub))

    with np.errstate(all="ignore"):
        feasible = [f(x) for x in result.points if x.dtype.kind == "f" and violation(x) == 0]
        assert result.fun == f(result.x)
    # No feasible real call was clearly better than the answer.
    assert not feasible or (
        violation(result.x) <= 1e-6 and result.fun <= min(feasible) + 1e-7 * max(1, abs(result.fun))
    )
    # A status agrees with the numbers beside it.
    assert result.reason != "INFEASIBLE" or (result.maxcv > 0 and not feasible)
    assert result.reason != "UNBOUNDED" or result.fun < f(start) - 1e10
    # A penalty constant is a failed call, and so is never taken for noise.
    assert result.noise.real <= 1e-6 * max(1, abs(f(start)))
    if result.success:
        assert result.maxcv <= 1e-6
        assert result.fun <= f(start) or violation(start) > 0
        assert 0 <= result.fun_gap <= 1e-6 * max(1, abs(result.fun))
        assert_no_lower_neighbour(f, result, bounds, violation, seed)


def assert_no_lower_neighbour(f, result, bounds, violation, seed):
    moves = 1e-3 * np.random.default_rng(seed).standard_normal((30, result.x.size))
    for x in result.x * (1 + moves):
        x = x if bounds is None else np.clip(x, *bounds[0])
        assert violation(x) > 0 or f(x) >= result.fun - 1e-8 * max(1, abs(result.fun))
