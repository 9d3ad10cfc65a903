"""Constraint functions under Auto: accuracy, calls, infeasibility and noise."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize, rosen

from benchmarks.problems.hock_schittkowski import BY_NAME, PROBLEMS
from cszo_plugins import Ball, Box, Optimizer, Status, StronglyConvex
from cszo_scipy import cszo

pytestmark = pytest.mark.filterwarnings("error::cszo_plugins.ComplexStepWarning")


def at_least_zero(function):
    return {"type": "ineq", "fun": function}


def zero(function):
    return {"type": "eq", "fun": function}


def bowl(x):
    return ((x - 0.5) ** 2).sum()


def calls_to_optimum(problem, method, **options):
    points = []
    result = minimize(
        lambda x: points.append(np.array(x.real)) or problem.objective(x),
        problem.x0,
        method=method,
        bounds=problem.bounds,
        constraints=problem.constraints,
        options=options,
    )
    solved = (k for k, x in enumerate(points, 1) if problem.error(x) <= 1e-7 and problem.violation(x) < 1e-8)
    return next(solved, None), result


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
def test_hock_schittkowski_problems_take_fewer_calls_than_slsqp():
    ratios = []
    for problem in PROBLEMS:
        ours, result = calls_to_optimum(problem, cszo)
        assert result.success and problem.violation(result.x) < 1e-8, problem.name
        # Another local minimum is a right answer too.
        if problem.error(result.x) <= 1e-7:
            ratios.append(ours / (calls_to_optimum(problem, "SLSQP", ftol=1e-13, maxiter=60)[0] or ours))
    assert len(ratios) >= len(PROBLEMS) - 1
    assert np.exp(np.mean(np.log(ratios))) <= 0.9


@pytest.mark.parametrize("name", ["hs7", "hs35", "hs71", "hs100"])
def test_real_differences_reach_the_same_optima(name):
    problem = BY_NAME[name]
    result = calls_to_optimum(problem, cszo, oracle="real")[1]
    assert result.success and problem.error(result.x) <= 1e-7 and problem.violation(result.x) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_a_planted_minimum_is_found_whatever_the_scales(seed):
    rng = np.random.default_rng(seed)
    n, m = 6, 5
    best, normals, bends = rng.standard_normal(n), rng.standard_normal((m, n)), rng.random(m) * (seed % 2)
    multipliers = rng.random(m) * (np.arange(m) < 3)
    units, sizes, worth = (10 ** rng.uniform(-4, 4, count) for count in (n, m, 1))

    def f(x):
        y = x / units - best
        return worth[0] * (np.cosh(y).sum() - multipliers @ normals @ y)

    def c(x):
        y = x / units - best
        return sizes * (normals @ y + bends * (y @ y) - (multipliers == 0))

    limits = NonlinearConstraint(c, -np.inf, 0)
    result = minimize(f, units * rng.standard_normal(n), method=cszo, constraints=limits)
    assert result.success and result.nfev <= 50 * n
    assert result.x / units == pytest.approx(best, abs=1e-6)
    assert result.multipliers * sizes / worth == pytest.approx(multipliers, abs=1e-5)


HARD = {
    "steps that raise both value and violation": (
        lambda x: 2 * (x @ x - 1) - x[0],
        [np.cos(1), np.sin(1)],
        zero(lambda x: x @ x - 1),
        -1,
    ),
    "a start where every gradient vanishes": (lambda x: x @ x, [0, 0], zero(lambda x: x[0] * x[1] - 1), 2),
    "tangents that contradict the bounds": (
        lambda x: x[0],
        [-2, 3, 1],
        [
            zero(lambda x: [x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5]),
            LinearConstraint(np.eye(3)[1:], 0),
        ],
        1,
    ),
    "a repeated constraint": (lambda x: x.sum(), [1, 2], zero(lambda x: [x @ x - 2, 3 * x @ x - 6]), -2),
    "an equality as two inequalities": (bowl, [3, 1], at_least_zero(lambda x: [x @ x - 8, 8 - x @ x]), 4.5),
    "no objective": (lambda x: 0.0, [3, 1, 2], zero(lambda x: x @ x - 1), 0),
    "a far constraint": (lambda x: x @ x, [1, 1], at_least_zero(lambda x: x[0] + 2 * x[1] - 1e6), 2e11),
    "a single feasible point": (bowl, [1, 2], at_least_zero(lambda x: -x @ x), 0.5),
    "a pole near the start": (
        lambda x: x.sum(),
        [0.01, 1],
        [at_least_zero(lambda x: 1 - (9 / x).sum()), LinearConstraint(np.eye(2), 1e-3)],
        36,
    ),
    "a linear program": (
        lambda x: -x.sum(),
        [0, 0],
        at_least_zero(lambda x: [4, 6] - [[1, 2], [3, 1]] @ x),
        -2.8,
    ),
    "a saddle on the line of symmetry": (lambda x: x[0], [2, 0], zero(lambda x: x @ x - 1), -1),
}


@pytest.mark.parametrize("name", HARD)
def test_hard_cases(name):
    f, x0, constraints, minimum = HARD[name]
    result = minimize(f, x0, method=cszo, constraints=constraints)
    assert result.success and result.maxcv < 1e-8 and result.nfev <= 250
    assert result.fun == pytest.approx(minimum, rel=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_a_saddle_on_a_constraint_is_left(seed):
    sphere = zero(lambda x: x @ x - 1)
    result = minimize(
        lambda x: -x @ ([1, 2, 3] * x), [0, 2, 0], method=cszo, constraints=sphere, options={"rng": seed}
    )
    assert result.success and result.fun == pytest.approx(-3, rel=1e-10)


INFEASIBLE = {
    "no real root": (rosen, 4, zero(lambda x: 1 + x @ x), None),
    "two discs apart": (
        bowl,
        2,
        at_least_zero(lambda x: [1 - (x - 2) @ (x - 2), 1 - (x + 2) @ (x + 2)]),
        None,
    ),
    "a narrow miss": (bowl, 2, at_least_zero(lambda x: [1 - x @ x, x[0] - 1.0001]), None),
    "beyond the bounds": (bowl, 2, at_least_zero(lambda x: x @ x - 9), Bounds(-1, 1)),
    "a constant": (bowl, 2, at_least_zero(lambda x: -1.0), None),
    "one of two": (rosen, 4, [zero(lambda x: x @ x - 2), at_least_zero(lambda x: -1 - x[0] ** 2)], None),
    "beyond a line": (bowl, 2, [at_least_zero(lambda x: 1 - x @ x), LinearConstraint([[1, 1]], 3)], None),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", INFEASIBLE)
@pytest.mark.parametrize("spread", [0, 2])
def test_an_infeasible_problem_says_so(name, spread):
    f, n, constraints, bounds = INFEASIBLE[name]
    x0 = spread * np.random.default_rng(0).standard_normal(n)
    result = minimize(f, x0, method=cszo, constraints=constraints, bounds=bounds)
    assert not result.success and result.reason == "INFEASIBLE" and "infeasible" in result.message
    assert result.maxcv > 1e-5 and result.nfev <= 250
    assert "multipliers" not in result


def test_a_constraint_in_a_curved_domain():
    result = minimize(
        lambda x: -x.sum(),
        np.zeros(3),
        method=cszo,
        constraints=at_least_zero(lambda x: 0.1 - np.sinh(x[0])),
        options={"domain": Ball(1)},
    )
    first = np.arcsinh(0.1)
    assert result.x == pytest.approx([first, *[np.sqrt((1 - first**2) / 2)] * 2], abs=1e-8)


def test_hundreds_of_variables_with_bounds():
    target = np.cos(np.arange(300))
    result = minimize(
        lambda x: ((x - target) ** 2).sum(),
        np.full(300, 0.5),
        method=cszo,
        bounds=Bounds(0, np.inf),
        constraints=at_least_zero(lambda x: 4 - x @ x),
    )
    assert result.success and result.nfev <= 15 * 300
    assert result.x == pytest.approx(Ball(2).project(np.maximum(target, 0)), abs=1e-8)


def test_a_constraint_that_drops_the_imaginary_part_is_caught():
    limit = at_least_zero(lambda x: 0.04 - complex(x[0]).real ** 2)
    with pytest.warns(RuntimeWarning, match="complex steps"):
        result = minimize(bowl, [1, 1], method=cszo, constraints=limit)
    assert result.oracle == "real" and result.x == pytest.approx([0.2, 0.5], abs=1e-7)


def test_a_constraint_may_call_abs_and_norm():
    limits = at_least_zero(lambda x: [0.1 - abs(x[0]), 0.2 - np.linalg.norm(x[1:])])
    result = minimize(bowl, [1, 1, 2], method=cszo, constraints=limits)
    assert result.oracle == "complex" and result.x == pytest.approx([0.1, 0.02**0.5, 0.02**0.5], abs=1e-8)


def test_ask_and_tell_take_constraint_values_and_survive_saving(tmp_path):
    optimizer = Optimizer([2.0, 0.5], constraint_bounds=Box([2, None], [2, 5]), rng=0)
    while not optimizer.done:
        query = optimizer.ask()
        x = query.point
        optimizer.tell(query, x.sum(), [x @ x, x[0]])
        optimizer.save(tmp_path / "run")
        optimizer = Optimizer.load(tmp_path / "run")
    result = optimizer.result()
    assert result.status is Status.CONVERGED and result.x == pytest.approx([-1, -1], abs=1e-8)
    assert result.multipliers == pytest.approx([0.5, 0], abs=1e-7)


def test_the_papers_algorithms_refuse_constraint_functions():
    with pytest.raises(ValueError, match=r"Auto\(\).*domain"):
        minimize(
            bowl,
            [1, 1],
            method=cszo,
            constraints=zero(sum),
            options={"algorithm": StronglyConvex(2), "domain": Ball(9)},
        )


def with_noise(function, kind, rng, sigma=0.01):
    def noisy(x):
        real, imaginary, *slopes = sigma * rng.standard_normal(2 + x.size)
        if kind == "sampled":
            return function(x) + real + slopes @ x
        return function(x) + real + (1j * imaginary if kind == "both" and np.iscomplexobj(x) else 0)

    return noisy


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["real", "sampled", "both"])
@pytest.mark.parametrize("noisy_part", ["objective", "constraint", "each"])
def test_constraints_hold_under_noise(kind, noisy_part):
    def f(x):
        return np.cosh(x - 1).sum()

    def c(x):
        return np.exp(x).sum() - 3

    rng = np.random.default_rng(0)
    result = minimize(
        f if noisy_part == "constraint" else with_noise(f, kind, rng),
        [1.0, 0.5, -1.0],
        method=cszo,
        constraints=NonlinearConstraint(
            c if noisy_part == "objective" else with_noise(c, kind, rng), -np.inf, 0
        ),
        options={"maxfev": 900},
    )
    assert result.success
    assert abs(c(result.x)) <= (1e-9 if noisy_part == "objective" else 3e-3)
    assert f(result.x) == pytest.approx(3 * np.cosh(1), abs=1e-4 if noisy_part == "objective" else 4e-3)


def test_an_infeasible_problem_is_no_success_under_noise():
    noisy = with_noise(bowl, "both", np.random.default_rng(0))
    result = minimize(
        noisy, [1, 2], method=cszo, constraints=zero(lambda x: 1 + x @ x), options={"maxfev": 600}
    )
    assert not result.success and result.reason == "INFEASIBLE"


@pytest.mark.slow
def test_the_beam_example(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr(sys, "argv", ["lightest_beam", "--output", str(tmp_path / "beam.png")])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "lightest_beam.py"), run_name="__main__")
    printed = capsys.readouterr().out
    mass, deflection, stress, _ = map(float, re.findall(r": (\d+\.\d+)", printed))
    assert "Converged" in printed and "complex" in printed
    assert (mass, deflection, stress) == pytest.approx((72.565, 12, 100), abs=1e-3)
    assert imread(tmp_path / "beam.png").std() > 0.05
