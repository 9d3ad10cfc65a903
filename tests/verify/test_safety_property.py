"""Random objectives made of safe and unsafe operations: a success is always a stationary point."""

import math

import numpy as np
import pytest
from scipy import optimize, special

from cszo_plugins import Status
from tests.safety_helpers import solve


def through_real_buffer(v):
    buffer = np.zeros(len(v))
    buffer[:] = v
    return np.sin(buffer).sum()


SAFE = [
    lambda v: np.sum(np.sin(v)),
    lambda v: np.sum(np.sqrt(1 + v * v)),
    lambda v: np.log(1 + v @ v),
    lambda v: np.sum(np.tanh(v) ** 2),
    lambda v: np.sum(np.maximum(v, 0) ** 2),
    special.logsumexp,
]
UNSAFE = [
    lambda v: np.linalg.norm(v) ** 2,
    lambda v: np.linalg.norm(np.append(np.asarray(v), 1)),
    lambda v: np.sum(np.abs(v) ** 3) / 10,
    lambda v: np.sum(v * v * np.sign(v)) / 20,
    lambda v: np.vdot(v, v),
    lambda v: np.hypot(v[0], 1),
    lambda v: np.sum(special.expit(v)),
    lambda v: np.sum(np.cos(v.real)),
    lambda v: math.cos(v[0]),
    lambda v: np.abs(np.exp(1j * v).sum() + 5),
    lambda v: np.sum(np.linalg.eigh(np.outer(v, v) + np.diag([1, 2, 3]))[0] ** 0.5),
    lambda v: np.sin(v[0]) if v[0].real > 0 else np.sin(v[0].real),
    np.var,
    through_real_buffer,
]
KINKED = [
    lambda v: np.sum(np.abs(v)),
    lambda v: np.sum(np.abs(np.asarray(v))),
    np.max,
]


def compose(seed):
    """Return an objective, a start, bounds or None, the variables' scales, and whether it has kinks."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 7))
    centre, scales = rng.normal(0, 2, n), 10 ** rng.uniform(-2, 2, n) if seed % 3 == 0 else np.ones(n)
    has_kinks = seed % 4 == 0
    pools = [SAFE, SAFE + UNSAFE, UNSAFE][: rng.integers(1, 4)] + [KINKED] * has_kinks
    terms = [
        (
            pool[rng.integers(len(pool))],
            10 ** rng.uniform(-4, 0.3),
            rng.normal(0, 0.7, (3, n)),
            rng.normal(size=3),
        )
        for pool in pools
    ]
    if has_kinks:
        terms[-1] = (terms[-1][0], 4.0, *terms[-1][2:])
    offset = rng.choice([0, 0, 1e3])

    def objective(x):
        y = x / scales
        return offset + np.sum((y - centre) ** 2) + sum(w * term(a @ y + b) for term, w, a, b in terms)

    bounds = optimize.Bounds(-1.5 * scales, 2 * scales) if seed % 5 == 0 else None
    return objective, rng.uniform(-1, 1, n) * scales, bounds, scales, has_kinks


def steepest_descent(objective, x, bounds, scales):
    """The steepest one-sided slope down from x, along the axes and 300 random directions."""
    directions = np.vstack(
        [np.eye(x.size), -np.eye(x.size), np.random.default_rng(0).normal(size=(300, x.size))]
    )
    points = x + 1e-5 * scales * directions / np.linalg.norm(directions, axis=1)[:, None]
    if bounds is not None:
        points = np.clip(points, bounds.lb, bounds.ub)
    return (objective(x) - min(map(objective, points))) / 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(80))
def test_success_means_stationary(seed):
    objective, x0, bounds, scales, has_kinks = compose(seed)
    result = solve(objective, x0, bounds, rng=seed, maxfev=2000)
    assert result.fun == objective(result.x)
    if result.success:
        assert steepest_descent(objective, result.x, bounds, scales) < 1e-5
    else:
        assert has_kinks, result.message
        assert "kink" in result.message or result.status == Status.BUDGET_SPENT
