"""Small budgets in a box: noisy, rough and mixed objectives, and batches, in Optuna and Nevergrad."""

import nevergrad as ng
import numpy as np
import optuna
import pytest
from nevergrad.optimization.optimizerlib import Chaining, ConfPortfolio

from cszo_nevergrad import ConfiguredCSZO
from cszo_optuna import CSZOSampler
from cszo_plugins import Ball
from tests.optuna_helpers import floats, run, true_value

pytestmark = pytest.mark.filterwarnings("ignore:Lambda as constraint")
SEEDS = range(3)


def box(trial, n):
    return floats(trial, n, -5, 5)


def branches(trial):
    x = trial.suggest_float("x", -5, 5)
    return 1.0 if trial.suggest_categorical("kind", ["base", "tuned"]) == "base" else (x - 2) ** 2


def integers_and_an_idle_float(trial):
    box(trial, 1)
    return (trial.suggest_int("a", 1, 20) - 17) ** 2 + (trial.suggest_int("b", 1, 20) - 3) ** 2


def plateau(trial):
    return min(np.sum((box(trial, 2) - [3, -3]) ** 2), 6) + 0.1 * (trial.suggest_int("k", 0, 5) - 2) ** 2


def budgeted(trial):
    a, b = trial.suggest_int("a", 0, 80), trial.suggest_int("b", 0, 80)
    if not isinstance(trial, optuna.trial.FixedTrial):
        trial.set_constraint("budget", a + b - 80)
    return 240 - (3 * a + b) if a + b <= 80 or not isinstance(trial, optuna.trial.FixedTrial) else np.inf


def regret(objective, trials, seed, noisy=lambda value, rng: value):
    rng = np.random.default_rng(seed)
    study = run(lambda trial: noisy(objective(trial), rng), trials, wrapped=False, seed=seed)
    return true_value(objective, study.sampler.recommend(study))


@pytest.mark.parametrize(
    ("objective", "trials", "limit"),
    [
        pytest.param(lambda t: np.sum((box(t, 30)[:2] - [2, -3]) ** 2), 60, 0.05, id="two of thirty matter"),
        pytest.param(lambda t: np.exp(np.sum((box(t, 3) - [4, -3, 4]) ** 2)) - 1, 100, 0.01, id="steep"),
        pytest.param(lambda t: np.round(np.sum((box(t, 4) - 2) ** 2), 1), 50, 0.1, id="rounded"),
        (branches, 60, 1e-6),
        (integers_and_an_idle_float, 60, 0),
        (plateau, 100, 0.01),
        (budgeted, 60, 3),
    ],
)
def test_a_short_study_finds_the_minimum(objective, trials, limit):
    assert np.median([regret(objective, trials, seed) for seed in SEEDS]) <= limit


@pytest.mark.parametrize(
    ("n", "noisy", "trials", "limit"),
    [
        pytest.param(8, lambda f, rng: (1 + f) * (1 + 0.02 * rng.normal()), 100, 0.3, id="proportional"),
        pytest.param(2, lambda f, rng: f + 1e-6 * rng.normal(), 30, 0.01, id="faint"),
        pytest.param(3, lambda f, rng: f + rng.standard_t(2), 80, 1.0, id="heavy tails"),
    ],
)
def test_a_short_noisy_study_finds_the_minimum(n, noisy, trials, limit):
    regrets = [regret(lambda t: np.sum((box(t, n) - 2) ** 2), trials, seed, noisy) for seed in SEEDS]
    assert np.median(regrets) < limit


def test_every_trial_of_a_batch_is_new_and_they_find_the_minimum():
    def objective(trial):
        return np.round(np.sum((box(trial, 3) - 2) ** 2), 2)

    def best(seed):
        study = optuna.create_study(sampler=CSZOSampler(seed=seed))
        for _ in range(8):
            trials = [study.ask() for _ in range(8)]
            values = [objective(trial) for trial in trials]
            assert len({tuple(trial.params.values()) for trial in trials}) == 8
            for trial, value in zip(trials, values, strict=True):
                study.tell(trial, value)
        return study.best_value

    assert np.median([best(seed) for seed in SEEDS]) < 0.1


def test_another_samplers_trials_are_data():
    def objective(trial):
        return np.round(np.sum((box(trial, 4) - 2) ** 2), 1)

    def gain(seed):
        study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed))
        study.optimize(objective, 40)
        before = study.best_value
        return run(objective, 6, wrapped=False, study=study, seed=seed).best_value / before

    assert np.median([gain(seed) for seed in SEEDS]) < 0.2


def optimizer_for(space, budget, seed, kind=None):
    optimizer = (kind or ConfiguredCSZO())(space, budget)
    optimizer.parametrization.random_state.seed(seed)
    return optimizer


def test_nevergrad_leaves_a_choice_that_ignores_its_float():
    def loss(kind, x):
        return 1.0 if kind == "base" else (x - 2) ** 2

    for seed in SEEDS:
        space = ng.p.Instrumentation(ng.p.Choice(["base", "tuned"]), ng.p.Scalar(lower=-5, upper=5))
        assert loss(*optimizer_for(space, 60, seed).minimize(loss).args) < 1e-10


@pytest.mark.parametrize(
    ("kind", "find"),
    [
        (Chaining([ng.optimizers.RandomSearch, ConfiguredCSZO()], [20]), lambda o: o.optimizers[-1]),
        (ConfPortfolio(optimizers=[ng.optimizers.RandomSearch, ConfiguredCSZO()]), lambda o: o.optims[-1]),
    ],
    ids=["chain", "portfolio"],
)
def test_inside_another_optimizer_the_estimate_is_still_to_be_had(kind, find):
    def errors(seed):
        space = ng.p.Array(shape=(3,), lower=-5, upper=5)
        rng, optimizer = np.random.default_rng(seed), optimizer_for(space, 100, seed, kind)
        luckiest = optimizer.minimize(lambda x: np.sum((x - 1) ** 2) + 0.3 * rng.normal())
        answers = find(optimizer).recommend(), luckiest
        return [abs(best.loss - np.sum((best.value - 1) ** 2)) for best in answers]

    estimate, luckiest = np.median([errors(seed) for seed in SEEDS], axis=0)
    assert estimate < luckiest / 3


@pytest.mark.parametrize(
    "holds",
    [
        lambda x: np.all((x > 0) & (x <= 1)),
        lambda x: x.sum() <= 4,
        lambda x: x @ x <= 4,
        lambda x: np.all(np.diff(x) >= 0),
    ],
    ids=["box", "plane", "ball", "ordered"],
)
def test_a_start_on_a_cheap_constraint_is_left_for_a_minimum_inside(holds):
    def best(seed):
        rng, space = np.random.default_rng(seed), ng.p.Array(init=np.ones(4))
        centre, mixing = np.sort(rng.uniform(0.1, 0.9, 4)), np.eye(4) + 0.3 * rng.normal(size=(4, 4))
        space.register_cheap_constraint(lambda x: bool(holds(x)))

        def loss(x):
            assert holds(np.real(x))
            return np.sum((mixing @ (x - centre)) ** 2)

        return loss(optimizer_for(space, 100, seed).minimize(loss).value)

    assert np.median([best(seed) for seed in SEEDS]) < 1e-10


def test_the_corner_of_a_box_of_cheap_constraints_is_met():
    space = ng.p.Array(init=np.full(3, 0.5))
    space.register_cheap_constraint(lambda x: bool(np.all((x >= 0) & (x <= 1))))
    best = optimizer_for(space, 60, 0).minimize(lambda x: np.sum((x - [2, -1, 0.3]) ** 2))
    np.testing.assert_allclose(best.value, [1, 0, 0.3], atol=1e-7)


def test_bounds_and_a_ball_hold_together():
    space = ng.p.Array(shape=(2,), lower=-2, upper=0.6)
    optimizer = optimizer_for(space, 100, 0, ConfiguredCSZO(domain=Ball(1.0)))
    np.testing.assert_allclose(optimizer.minimize(lambda x: np.sum((x - [3, -3]) ** 2)).value, [0.6, -0.8])
