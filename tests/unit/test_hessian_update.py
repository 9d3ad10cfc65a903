"""Both models of the Hessian against the textbook's BFGS formula."""

import numpy as np
import pytest

from cszo_plugins._auto.quasi_newton.diagonal_lbfgs import DiagonalLBFGS
from cszo_plugins._auto.quasi_newton.factored_bfgs import FactoredBFGS

N = 5


@pytest.fixture(params=range(4))
def rng(request):
    return np.random.default_rng(request.param)


def positive_definite(rng):
    root = rng.standard_normal((N, N))
    return root @ root.T + np.eye(N)


def inverse(model):
    return -np.array([model.newton_step(axis, None)[0] for axis in np.eye(N)])


def bfgs(matrix, step, change):
    left = np.eye(N) - np.outer(step, change) / (step @ change)
    return left @ matrix @ left.T + np.outer(step, step) / (step @ change)


def test_both_models_make_the_bfgs_update(rng):
    hessian, lengths = positive_definite(rng), rng.uniform(0.1, 10, N)
    dense, limited = FactoredBFGS(np.diag(lengths), np.zeros(N, bool)), DiagonalLBFGS(lengths)
    expected = np.diag(lengths**2)
    for step in rng.standard_normal((3, N)):
        dense.lead_with(step)
        dense.learn(step, hessian @ step)
        limited.learn(step, hessian @ step)
        expected = bfgs(expected, step, hessian @ step)
    for model in (dense, limited, FactoredBFGS.of(limited, np.zeros(N, bool))):
        assert inverse(model) == pytest.approx(expected)


def test_turning_the_directions_leaves_the_model_as_it_was(rng):
    model, step = FactoredBFGS(rng.standard_normal((N, N)), np.zeros(N, bool)), rng.standard_normal(N)
    before = inverse(model)
    length = model.lead_with(step)
    assert model.rows[0] * length == pytest.approx(step)
    normal = rng.standard_normal(N)
    model.align(normal[None])
    assert model.rows[:-1] @ normal == pytest.approx(0, abs=1e-12)
    assert inverse(model) == pytest.approx(before)


def test_exact_searches_learn_a_quadratic_in_n_steps(rng):
    hessian, x = positive_definite(rng), rng.standard_normal(N)
    model = FactoredBFGS(np.eye(N), np.zeros(N, bool))
    for _ in range(N):
        step = model.newton_step(hessian @ x, None)[0]
        step *= -(x @ hessian @ step) / (step @ hessian @ step)
        model.lead_with(step)
        model.learn(step, hessian @ step)
        x = x + step
    assert x == pytest.approx(0, abs=1e-9)
    assert inverse(model) == pytest.approx(np.linalg.inv(hessian), abs=1e-6)


def test_pinning_a_variable_keeps_the_model_exact_on_the_face(rng):
    hessian, free = positive_definite(rng), np.arange(N) != 2
    model = FactoredBFGS(np.linalg.inv(np.linalg.cholesky(hessian)), np.zeros(N, bool))
    model.pin(~free)
    assert inverse(model)[np.ix_(free, free)] == pytest.approx(np.linalg.inv(hessian[np.ix_(free, free)]))
