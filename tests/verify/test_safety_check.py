"""The public `check`."""

import math

import numpy as np
import pytest
from scipy import stats

from cszo_plugins import Box, check
from tests.safety_helpers import START, bowl


def test_a_safe_objective():
    report = check(bowl, START)
    assert report and report.safe
    assert (report.oracle, report.at_fault, report.nfev) == ("complex", (), 9)
    assert "is safe" in str(report)


def test_it_names_the_coordinates_and_both_slopes():
    report = check(lambda x: x @ x + 3 * x[7].real + 1e-3 * x[31].real, np.ones(40))
    assert not report
    assert (report.oracle, report.at_fault) == ("real", (7, 31))
    assert "x[7]: the slope is 2 by a complex step, but 5 by finite" in str(report)
    assert "x[31]" in str(report) and "finite differences" in str(report)


def test_a_fault_that_a_run_repairs():
    report = check(lambda x: np.linalg.norm(x[:2]) ** 2 + x[2] ** 2, START)
    assert (report.safe, report.oracle, report.at_fault) == (False, "complex", (0, 1))
    assert "repairs" in str(report)


def test_a_real_result():
    assert check(lambda x: np.linalg.norm(x), START).at_fault == (0, 1, 2)


def test_it_gives_the_line_of_a_cast_or_an_error():
    assert "math.exp(x[1])" in str(check(lambda x: x[0] + math.exp(x[1]), [1.0, 1.0]))
    report = check(lambda x: np.cbrt(np.asarray(x)).sum(), [1.0, 1.0])
    assert "TypeError" in str(report) and "np.cbrt(" in str(report)
    assert (report.oracle, report.at_fault) == ("real", (0, 1))


def test_under_noise():
    rng = np.random.default_rng(0)
    assert check(lambda x: bowl(x) + 1e-3 * rng.normal(), START).safe
    report = check(lambda x: bowl(x) + x[1].real + 1e-3 * rng.normal(), START)
    assert (report.at_fault, report.noise.kind) == ((1,), "real")


def test_it_stays_in_the_domain():
    def objective(x):
        assert (x.real >= START).all()
        return bowl(x)

    assert check(objective, START, domain=Box(START, [9, 1, 9]))


def test_bad_input():
    with pytest.raises(TypeError, match="must be a function"):
        check(START, bowl)
    with pytest.raises(ValueError, match="must be finite"):
        check(lambda x: np.nan, START)
    with pytest.raises(ZeroDivisionError):
        check(lambda x: 1 / 0, START)


def test_the_variable_that_makes_the_objective_raise_is_named():
    report = check(lambda x: stats.norm.logpdf(1, 0, x[1]) + x[0] * x[2], START)
    assert report.at_fault == (1,)
    assert "x[1]" in str(report) and "TypeError" in str(report)
    assert check(lambda x: np.cbrt(np.asarray(x)).sum(), START).at_fault == (0, 1, 2)


def noisy(x, rng=np.random.default_rng(0)):  # noqa: B008
    return x @ x + x[::2].real.sum() + 1e-3 * rng.normal()


@pytest.mark.parametrize(
    "objective",
    [lambda x: np.nan * x[0] if np.iscomplexobj(x) else x @ x, lambda x: np.abs(x).sum() + x[0], noisy],
)
def test_no_objective_costs_more_than_the_stated_calls(objective):
    points = []
    report = check(lambda x: (points.append(x), objective(x))[1], np.ones(20))
    assert not report.safe
    assert report.nfev == len(points) <= 8 * 20 + 150


def test_the_rounding_of_an_ill_conditioned_solve_costs_few_calls():
    modes = np.cos(np.pi * np.outer(np.linspace(0, 1, 101), np.arange(10)))

    def objective(p):
        k = np.exp(modes @ p)
        matrix = np.diag(k[:-1] + k[1:]) - np.diag(k[1:-1], 1) - np.diag(k[1:-1], -1)
        return np.sum((np.linalg.solve(1e3 * matrix, np.ones(100)) - 0.8) ** 2)

    report = check(objective, np.zeros(10))
    assert report.safe and report.nfev <= 50
