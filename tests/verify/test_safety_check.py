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
    assert "x[7]: the slope is 2 by a complex step, but 5 by real" in str(report)
    assert "x[31]" in str(report) and "real differences" in str(report)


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
