"""The line search by itself, on functions of one variable."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cszo_plugins._auto.quasi_newton.line_search import (
    FLAT_ENOUGH,
    SUFFICIENT_DECREASE,
    LineSearch,
    SearchOutcome,
)


def searched(value, slope, *, limit=math.inf, measures_slopes=True):
    """`value` must be 0 at 0."""
    search = LineSearch.begin(slope(0.0), 1.0, math.inf, limit, math.inf, 0.0)
    while search.outcome is SearchOutcome.SEARCHING:
        assert 0 < search.t <= limit
        search.tell(value(search.t), slope(search.t) if measures_slopes else None)
    return search


@settings(derandomize=True, deadline=None)
@given(st.floats(-3, 3), st.sampled_from([2, 4, 6]))
def test_the_step_meets_the_strong_wolfe_conditions(exponent, power):
    least = 10.0**exponent
    search = searched(
        lambda t: (t / least - 1) ** power - 1, lambda t: power * (t / least - 1) ** (power - 1) / least
    )
    best, start = search.best, search.origin.slope
    assert search.outcome is SearchOutcome.FOUND
    assert best.value <= SUFFICIENT_DECREASE * best.t * start
    assert abs(best.slope) <= -FLAT_ENOUGH * start


@pytest.mark.parametrize("measures_slopes", [True, False])
@pytest.mark.parametrize(("least", "trials"), [(1.0, 1), (0.1, 2), (5.0, 2)])
def test_a_parabola_is_minimised_exactly(least, trials, measures_slopes):
    search = searched(
        lambda t: t * (t - 2 * least), lambda t: 2 * (t - least), measures_slopes=measures_slopes
    )
    assert search.best.t == pytest.approx(least) and search.trials == trials


def test_a_falling_line_is_followed_to_the_limit():
    search = searched(lambda t: -t, lambda t: -1.0, limit=30.0)
    assert search.outcome is SearchOutcome.FOUND and search.best.t == 30


def test_failed_calls_shorten_the_step():
    search = searched(lambda t: -t if t < 0.2 else math.nan, lambda t: -1.0)
    assert search.outcome is SearchOutcome.BLOCKED and 0 < search.best.t < 0.2


def test_a_kink_gives_a_lower_point_but_no_flat_one():
    search = searched(lambda t: abs(t - 0.7) - 0.7, lambda t: math.copysign(1, t - 0.7))
    assert search.outcome is SearchOutcome.ROUGH and search.best.t == pytest.approx(0.7, rel=0.1)


def test_slopes_that_contradict_the_values_fail_in_a_few_trials():
    search = searched(lambda t: t, lambda t: -1.0)
    assert search.outcome is SearchOutcome.FAILED and search.best.t == 0 and search.trials <= 4
