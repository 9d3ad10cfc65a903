"""`hess_inv0`: handing one run's curvature to the next."""

import numpy as np
import pytest
from scipy.optimize import minimize, rosen

from cszo_plugins import StronglyConvex
from cszo_scipy import cszo

both_oracles = pytest.mark.parametrize("oracle", ["complex", "real"])


def controller(step):
    def cost(torques):
        angle, speed, total = np.cos(0.1 * step), np.sin(0.13 * step), 0.0
        for torque in torques:
            speed = speed + 0.1 * (np.sin(angle) + torque)
            angle = angle + 0.1 * speed
            total = total + angle**2 + 0.1 * speed**2 + 0.05 * torque**2
        return total + 5 * angle**2

    return cost, np.zeros(10), [(-2, 2)] * 10


def valley(step):
    return (
        lambda x: np.sum(20 * (x[1:] - x[:-1] ** 2) ** 2 + (1 + step / 100 - x[:-1]) ** 2),
        np.zeros(6),
        None,
    )


@both_oracles
@pytest.mark.parametrize(("family", "ceiling"), [(controller, 0.85), (valley, 0.4)])
def test_similar_problems_take_fewer_calls_for_the_same_answers(family, ceiling, oracle):
    last, ratios = None, []
    for function, start, bounds in map(family, range(9)):
        cold = minimize(function, start, method=cszo, bounds=bounds, options={"oracle": oracle})
        options = {"oracle": oracle, "hess_inv0": (last or cold).hess_inv}
        last = minimize(function, (last or cold).x, method=cszo, bounds=bounds, options=options)
        assert last.success and last.fun == pytest.approx(cold.fun, abs=1e-9)
        ratios.append(last.nfev / cold.nfev)
    assert np.median(ratios) < ceiling


@both_oracles
@pytest.mark.parametrize("scales", [(1e-16, 1e-16), (1e-8, 1e-8), (1e12, 1e12), (1e-12, 1), (1e-10, 1e6)])
def test_a_wrong_matrix_costs_calls_but_not_the_answer(scales, oracle):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        turn = np.linalg.qr(rng.normal(size=(3, 3)))[0] if seed % 2 else np.eye(3)
        options = {"oracle": oracle, "hess_inv0": turn * np.geomspace(*scales, 3) @ turn.T}
        result = minimize(rosen, rng.uniform(0.3, 2, 3), method=cszo, options=options)
        assert result.success and result.fun < 1e-9


def test_the_operator_of_a_large_problem_is_taken():
    weights = np.geomspace(1, 1e4, 210)
    first = minimize(lambda x: weights @ (x - 1) ** 2, np.zeros(210), method=cszo)
    second = minimize(
        lambda x: weights @ (x - 1.1) ** 2, first.x, method=cszo, options={"hess_inv0": first.hess_inv}
    )
    assert second.success and np.allclose(second.x, 1.1)


@pytest.mark.parametrize(
    "given", [np.eye(3), -np.eye(2), [[1, 2], [2, 1]], [[1, 0.5], [0, 1]], np.nan * np.eye(2), "I"]
)
def test_a_matrix_that_is_no_inverse_hessian_is_refused(given):
    with pytest.raises(ValueError, match="hess_inv0"):
        minimize(rosen, [0, 0], method=cszo, options={"hess_inv0": given})


def test_the_papers_algorithms_ignore_it_with_a_warning():
    options = {"hess_inv0": np.eye(1), "algorithm": StronglyConvex(2), "maxfev": 50}
    with pytest.warns(UserWarning, match="hess_inv0"):
        minimize(lambda x: x @ x, [0.5], method=cszo, bounds=[(-1, 1)], options=options)
