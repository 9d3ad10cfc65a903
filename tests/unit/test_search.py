"""The search that the hosts share, driven directly."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cszo_plugins._multistart import Dimension, Options, Outcome, Search, Space

MIXED = Space.of(
    [
        Dimension(-5, 5),
        Dimension(1e-3, 1e2, log=True),
        Dimension(1, 9, step=2),
        Dimension(0, 2, step=1, unordered=True),
    ]
)


def mixed(x):
    return (x[0] - 2) ** 2 + np.log10(x[1]) ** 2 + (x[2] - 7) ** 2 / 4 + [1, 0, 2][int(x[3])]


def cube(n):
    return Space.of([Dimension(np.full(n, -5), 5)])


def search_in(space, seed=0):
    return Search(Options(), space, space.at_fractions(np.full(space.size, 0.5)), seed)


def drive(search, function, trials, first=0):
    points = []
    for key in range(first, first + trials):
        points.append(x := search.ask(key, can_step=False).values)
        search.tell(key, Outcome(x, function(x)))
    return np.array(points)


def test_the_start_comes_first_and_the_next_steps_are_the_size_of_the_box():
    search = Search(Options(), cube(6), np.ones(6), 0)
    points = drive(search, lambda x: x @ x, 9)
    np.testing.assert_array_equal(points[0], 1)
    assert np.ptp(points, axis=0).min() > 5


def test_a_smooth_objective_is_solved_to_rounding():
    search = search_in(MIXED)
    drive(search, mixed, 90)
    np.testing.assert_allclose(search.recommend().values, [2, 1, 7, 1], rtol=1e-6)


@pytest.mark.parametrize("noise", [0.0, 0.5], ids=["rounded", "noisy"])
def test_few_trials_go_to_tiny_steps_where_they_show_nothing(noise):
    rng = np.random.default_rng(0)
    points = drive(search_in(cube(4)), lambda x: np.round((x - 1) @ (x - 1)) + noise * rng.normal(), 60)
    gaps = np.abs(points[:, None] - points).max(axis=2) + np.triu(np.full((60, 60), np.inf))
    assert np.sum(gaps.min(axis=1) < 1e-3) <= 4


@pytest.mark.slow
def test_failed_trials_steer_it_away():
    def failures(seed):
        points = drive(search_in(cube(3), seed), lambda x: np.nan if x[0] > 0.5 else np.round(x @ x, 1), 60)
        return np.mean(points[20:, 0] > 0.5)

    assert np.median([failures(seed) for seed in range(3)]) < 0.3


def test_a_recommendation_does_not_change_the_trials_to_come():
    def points(is_asked):
        search, rng = search_in(cube(2)), np.random.default_rng(0)
        drive(search, lambda x: x @ x + rng.normal(), 20)
        assert not is_asked or search.recommend().error > 0
        return drive(search, lambda x: x @ x + rng.normal(), 10, first=20)

    np.testing.assert_array_equal(points(True), points(False))


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(0, 45))
def test_a_snapshot_at_any_trial_goes_on_exactly(seed, trials):
    search, resumed = search_in(MIXED, seed), search_in(MIXED)
    drive(search, mixed, trials)
    assert resumed.restore(json.loads(json.dumps(search.snapshot())))
    np.testing.assert_array_equal(drive(resumed, mixed, 8, trials), drive(search, mixed, 8, trials))


@pytest.mark.slow
@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 1000))
def test_proposals_stay_valid_whatever_the_host_does(seed):
    search, rng, out = search_in(MIXED, seed), np.random.default_rng(seed), {}
    for key in range(50):
        x = out[key] = search.ask(key, can_step=False).values
        np.testing.assert_array_equal(MIXED.nearest(x), x)
        while out and rng.random() < 0.5:
            x = out.pop(told := int(rng.choice(list(out))))
            if rng.random() < 0.1:
                search.cancel(told)
            else:
                search.tell(
                    told, Outcome(x, np.nan if rng.random() < 0.1 else 1e30 if x[0] < -3 else mixed(x))
                )
    assert search.recommend().value == mixed(search.recommend().values)
