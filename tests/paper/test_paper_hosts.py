"""The paper's algorithms through Optuna and Nevergrad."""

import nevergrad as ng
import numpy as np
import optuna
import pytest

from cszo_nevergrad import ConfiguredCSZO
from cszo_optuna import CSZOSampler
from cszo_plugins import EstimatedTau, Nonconvex, Online, Scheduled, StronglyConvex

BEST = np.array([0.3, -0.2])
FIXED_OBJECTIVE = [
    StronglyConvex(2, averaging="suffix"),
    StronglyConvex(EstimatedTau(1e-3), averaging="last"),
    Nonconvex(2, directions="orthogonal"),
    Scheduled(lambda k: 0.6 / k, 1e-8, ellipsoid=[1, 2]),
]


def bowl(x):
    return ((x - BEST) ** 2).sum()


@pytest.mark.parametrize(
    "algorithm, wrapped", [*((a, w) for a in FIXED_OBJECTIVE for w in (True, False)), (Online(2), True)]
)
def test_optuna_trials_approach_the_minimum(algorithm, wrapped):
    def objective(trial):
        return bowl(np.array([trial.suggest_float(name, -2, 2) for name in "ab"]))

    sampler = CSZOSampler(seed=0, algorithm=algorithm)
    study = optuna.create_study(sampler=sampler)
    study.optimize(sampler.wrap(objective) if wrapped else objective, n_trials=120)
    assert list(study.best_params.values()) == pytest.approx(BEST, abs=0.06)


@pytest.mark.parametrize("algorithm", [*FIXED_OBJECTIVE, Online(2)])
def test_nevergrad_recommends_the_minimum(algorithm):
    space = ng.p.Array(init=np.ones(2), lower=-2, upper=2)
    space.random_state.seed(0)
    found = ConfiguredCSZO(algorithm=algorithm)(space, budget=300).minimize(bowl)
    assert found.value == pytest.approx(BEST, abs=0.06)


def test_without_a_budget_the_two_phases_need_anytime():
    def search(**options):
        space = ng.p.Array(init=np.ones(2))
        space.random_state.seed(0)
        optimizer = ConfiguredCSZO(algorithm=StronglyConvex(2, lipschitz=2, **options))(space)
        for _ in range(700):
            candidate = optimizer.ask()
            optimizer.tell(candidate, bowl(candidate.value))
        return optimizer.recommend().value

    with pytest.raises(ValueError, match="anytime=True"):
        search()
    assert search(anytime=True, averaging="suffix") == pytest.approx(BEST, abs=0.06)
