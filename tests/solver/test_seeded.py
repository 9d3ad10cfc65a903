"""Common random numbers: a simulation that takes a seed, in ask/tell and in the three hosts."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import nevergrad as ng
import numpy as np
import optuna
import pytest
from scipy.optimize import minimize

from benchmarks.problems.simulations import BY_NAME, minimum
from cszo_nevergrad import ConfiguredCSZO
from cszo_optuna import CSZOSampler
from cszo_plugins import Auto, Box, GlobalSearch, Optimizer, Status, StorageWarning
from cszo_scipy import cszo
from tests.optuna_helpers import copy_of, floats

SEEDED = Auto(seeded=True)
CENTRE = np.array([1.0, -2.0, 0.5])


def simulation(x, seed):
    """Each seed's own minimum is 0.5 from the mean's in each variable, and its level is off by 10."""
    rng = np.random.default_rng(seed)
    offsets = x - CENTRE - 0.5 * rng.normal(size=3)
    return offsets @ offsets + 10 * rng.normal()


def gap(x):
    return np.sum((x - CENTRE) ** 2)


def solve(function=simulation, x0=(3.0, 3.0, 3.0), *, options=None, **arguments):
    options = {"algorithm": SEEDED, "maxfev": 400} | (options or {})
    return minimize(function, x0, method=cszo, options=options, **arguments)


@pytest.mark.slow
@pytest.mark.parametrize("oracle", ["auto", "real"])
def test_the_answer_is_the_means_minimum_and_its_value_is_from_fresh_seeds(oracle):
    results = [solve(options={"oracle": oracle, "rng": rng}) for rng in range(5)]
    assert np.median([gap(result.x) for result in results]) < 0.03
    assert sum(result.success for result in results) >= 4
    for result in results:
        assert abs(result.fun - 0.75 - gap(result.x)) < 4 * result.fun_error < 10
        assert result.nfev <= 400


@pytest.mark.slow
@pytest.mark.parametrize("name", ["regulator", "newsvendor", "stock"])
def test_shared_seeds_beat_independent_ones_on_smooth_kinked_and_jumping_paths(name):
    problem = BY_NAME[name]

    def regret(function, algorithm, run):
        options = {"algorithm": algorithm, "maxfev": 300, "oracle": "real", "rng": run}
        return problem.mean(solve(function, problem.start, bounds=problem.bounds, options=options).x)

    shared = [regret(lambda x, seed, run=run: problem(x, [run, seed]), SEEDED, run) for run in range(5)]
    rng = np.random.default_rng(0)
    independent = [regret(lambda x: problem(x, rng), Auto(), run) for run in range(5)]
    assert np.median(shared) - minimum(name) < (np.median(independent) - minimum(name)) / 3


def test_bounds_and_constraints_hold():
    calls = []
    bounded = solve(
        lambda x, seed: simulation(calls.append(x.real) or x, seed), bounds=[(2, 4), (-5, 5), (3, 3)]
    )
    np.testing.assert_allclose(bounded.x, [2, -2, 3], atol=0.2)
    assert bounded.success and bounded.x[0] == 2 <= np.min(calls, axis=0)[0]
    constrained = solve(constraints={"type": "ineq", "fun": lambda x: 1 - x @ x})
    np.testing.assert_allclose(constrained.x, CENTRE / np.linalg.norm(CENTRE), atol=0.1)
    assert constrained.maxcv < (1e-6 if constrained.success else 0.02)


def test_noise_that_the_seed_does_not_govern_is_averaged_too():
    rng = np.random.default_rng(0)
    results = [solve(lambda x, seed: simulation(x, seed) + 0.02 * rng.normal()) for _ in range(3)]
    assert np.median([gap(result.x) for result in results]) < 0.1


def test_a_seed_that_only_shifts_the_level_ends_the_run_early():
    result = solve(lambda x, seed: gap(x) + np.random.default_rng(seed).normal())
    assert result.success and result.nfev < 200 and gap(result.x) < 1e-8


def test_a_flat_simulation_is_no_success():
    assert solve(lambda x, seed: np.random.default_rng(seed).normal() + 0 * x[0]).reason == "FLAT"


@pytest.mark.slow
def test_args_workers_a_batch_and_a_checkpoint_change_nothing(tmp_path):
    def stop(intermediate_result):
        if intermediate_result.nfev > 150:
            raise StopIteration

    def batch(columns, seed):
        return [simulation(x, one) for x, one in zip(columns.T, seed, strict=True)]

    saved = {"checkpoint": tmp_path / "run.json"}
    assert solve(options=saved, callback=stop).reason == "STOPPED"
    with ThreadPoolExecutor(2) as pool:
        others = [
            solve(options=saved),
            solve(options={"workers": pool}),
            solve(batch, options={"vectorized": True}),
        ]
    others.append(solve(lambda x, one, seed: one * simulation(x, seed), args=(1,)))
    for other in others:
        np.testing.assert_array_equal(other.x, solve().x)


def test_ask_and_tell_give_each_gradient_one_seed_and_each_a_new_one():
    optimizer, batches = Optimizer([3.0, 3.0, 3.0], SEEDED, budget=300, rng=0), []
    while not optimizer.done:
        batches.append(queries := optimizer.ask_batch(100))
        optimizer = pickle.loads(pickle.dumps(optimizer))
        for query in queries:
            optimizer.tell(query, simulation(query.point, query.seed))
    *sweeps, _, fresh = [{query.seed for query in queries} for queries in batches[-12:]]
    assert [len(seeds) for seeds in sweeps] == [1] * 10 == [1] * len(set().union(*sweeps))
    assert len(fresh) == len(batches[-1]) > 1
    assert optimizer.result().status is Status.NOISE_LIMITED
    assert Optimizer([1.0]).ask().seed is None


def test_a_later_release_goes_on_with_the_averages(tmp_path, monkeypatch):
    optimizer = Optimizer([3.0, 3.0, 3.0], SEEDED, budget=400, rng=0)
    for _ in range(300):
        optimizer.tell(query := optimizer.ask(), simulation(query.point, query.seed))
    optimizer.save(tmp_path / "run.json")
    monkeypatch.setattr("cszo_plugins._storage.snapshots.REVISION", -1)
    with pytest.warns(StorageWarning):
        later = Optimizer.load(tmp_path / "run.json")
    while not later.done:
        later.tell(query := later.ask(), simulation(query.point, query.seed))
    # A run that began its averages again would have a third of the calls, and too few for this.
    assert later.result().success and later.result().fun_gap < 2 * optimizer.result().fun_gap
    assert gap(later.result().x) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("wrapped", [False, True])
def test_optuna_shares_seeds_and_resumes(wrapped):
    def tune(study, trials, seed):
        study.sampler = sampler = CSZOSampler(seed=seed, algorithm=SEEDED)

        def objective(trial):
            return simulation(floats(trial, 3, -5, 5), sampler.seed_for(trial))

        study.optimize(sampler.wrap(objective) if wrapped else objective, trials)
        return np.array(list(sampler.recommend(study).params.values()))

    studies = [optuna.create_study() for _ in range(3)]
    assert np.median([gap(tune(study, 200, seed)) for seed, study in enumerate(studies)]) < 0.08
    np.testing.assert_array_equal(tune(copy_of(studies[0]), 20, 0), tune(studies[0], 20, 0))


@pytest.mark.slow
@pytest.mark.parametrize("workers", [4, 8, 16])
def test_spare_workers_do_not_keep_a_study_on_the_first_seed(workers):
    def answer(seed):
        study = optuna.create_study(sampler=(sampler := CSZOSampler(seed=seed, algorithm=SEEDED)))
        for batch in range(240 // workers):
            trials = [study.ask() for _ in range(workers)]
            values = [simulation(floats(t, 3, -5, 5), [seed, sampler.seed_for(t)]) for t in trials]
            for trial, value in zip(trials, values, strict=True):
                study.tell(trial, value)
            assert batch or np.isnan(sampler.recommend(study).user_attrs["value_error"])
        best = sampler.recommend(study)
        assert best.user_attrs["value_error"] > 0.5
        return gap(np.array(list(best.params.values())))

    assert np.median([answer(seed) for seed in range(3)]) < 0.3


@pytest.mark.slow
def test_a_choice_is_not_fitted_to_one_seed():
    def best(seed):
        sampler = CSZOSampler(seed=seed, algorithm=SEEDED)

        def objective(trial):
            choice, x = trial.suggest_categorical("choice", [0, 1, 2]), trial.suggest_float("x", -5, 5)
            luck = np.random.default_rng([seed, sampler.seed_for(trial)]).normal(size=3)
            return (x - 1) ** 2 + [2, 0, 2][choice] + 2 * luck[choice]

        study = optuna.create_study(sampler=sampler)
        study.optimize(objective, 100)
        return sampler.recommend(study).params["choice"]

    assert [best(seed) for seed in range(5)].count(1) >= 4


@pytest.mark.slow
@pytest.mark.parametrize("is_own_loop", [False, True])
def test_nevergrad_passes_the_seed(is_own_loop):
    def answer(seed):
        optimizer = ConfiguredCSZO(algorithm=SEEDED)(ng.p.Array(shape=(3,), lower=-5, upper=5), 200)
        optimizer.parametrization.random_state.seed(seed)
        for _ in range(200 * is_own_loop):
            args, kwargs = optimizer.complex_arguments(candidate := optimizer.ask())
            optimizer.tell(candidate, simulation(*args, **kwargs))
        return (optimizer.recommend() if is_own_loop else optimizer.minimize(simulation)).value

    assert np.median([gap(answer(seed)) for seed in range(3)]) < 0.08


def test_a_global_search_shares_seeds_too():
    optimizer = Optimizer([3.0] * 3, GlobalSearch(seeded=True), domain=Box(-5, 5), budget=400, rng=0)
    while not optimizer.done:
        optimizer.tell(query := optimizer.ask(), simulation(query.point, query.seed))
    result = optimizer.result()
    assert gap(result.x) < 0.1 and abs(result.fun - 0.75) < 4 * result.fun_error


def test_mistakes_are_named():
    with pytest.raises(TypeError, match="must take a seed"):
        solve(gap)
    with pytest.raises(TypeError, match="True or False"):
        Auto(seeded=42)
    with pytest.raises(ValueError, match="seeded=True"):
        CSZOSampler().seed_for(optuna.create_study().ask())
