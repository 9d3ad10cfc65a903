"""Studies and optimizers that each format version stored open with what they knew, and go on."""

import json
import lzma
import pickle
import re
import warnings
from contextlib import contextmanager
from pathlib import Path

import nevergrad as ng
import numpy as np
import optuna
import pytest

from cszo_plugins import StorageWarning
from tests.fixtures.hosts import cases
from tests.fixtures.hosts.cases import OPTIMIZERS, STUDIES, banana
from tests.optuna_helpers import copy_of, rosenbrock, run, states, storage_at

FIXTURES = Path(cases.__file__).parent
RECOMMENDED = {
    path.parent.name: json.loads(path.read_text())
    for path in sorted(FIXTURES.glob("version-*/recommended.json"))
}
FIRST = "version-1"
each_version = pytest.mark.parametrize("version", RECOMMENDED)
needs_optuna_5 = pytest.mark.skipif(optuna.__version__ < "5", reason="Optuna 5 stored it.")


def stored(kind):
    return [(version, name) for version, kinds in RECOMMENDED.items() for name in kinds[kind]]


def read(version, name):
    return lzma.decompress((FIXTURES / version / f"{name}.xz").read_bytes())


@contextmanager
def only_a_warm_start(version):
    """A later version may be exact. If it cannot be replayed, REVISION or SEARCH_REVISION must be raised."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    messages = {(w.category, str(w.message)) for w in caught if w.category.__module__ == "cszo_plugins"}
    assert [category for category, _ in messages] in (
        [[StorageWarning]] if version == FIRST else [[StorageWarning], []]
    )
    assert all("written by another release" in message for _, message in messages)


def stored_study(version, name, folder):
    path = folder / "study.journal"
    path.write_bytes(read(version, f"study-{name}.journal"))
    return optuna.load_study(study_name="stored", storage=storage_at(path))


def go_on(study, case, trials, *, until=-np.inf):
    """Run trials with a new sampler, and return how many it took."""
    study.sampler = sampler = case.sampler(seed=1)
    before = len(study.trials)

    def stop(study, trial):
        if trial.value is not None and trial.value < until:
            study.stop()

    study.optimize(sampler.wrap(case.objective(np.random.default_rng(1))), trials, callbacks=[stop])
    return len(study.trials) - before


@pytest.mark.parametrize(("version", "name"), stored("studies"))
def test_a_stored_study_keeps_its_answer_and_goes_on(version, name, tmp_path):
    case, then = STUDIES[name], RECOMMENDED[version]["studies"][name]
    if case.constraint and optuna.__version__ < "5":
        pytest.skip("Optuna 4 cannot read the constraints that Optuna 5 stored.")
    study = copy_of(stored_study(version, name, tmp_path))
    with only_a_warm_start(version):
        best = case.sampler().recommend(study)
        go_on(study, case, 6)
    gap, error = case.gap(best.params), best.user_attrs["value_error"]
    if any(case.noise):
        assert gap < case.noise[0] / 50
        assert abs(best.value - gap) < 3 * error < 2 * case.noise[0]
    elif "algorithm" in case.options:
        # The average of the iterates, less the few after the last snapshot.
        assert then["gap"] * 0.999 < gap < then["gap"] * 2
    else:
        assert (gap, best.value) == pytest.approx((then["gap"], then["value"]), rel=1e-9, abs=1e-14)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        go_on(study, case, 1)
    assert states(study) == {"COMPLETE"}


@pytest.mark.parametrize(("version", "name"), [pair for pair in stored("studies") if "descent" in pair[1]])
def test_a_stored_study_keeps_its_hessian_model(version, name, tmp_path):
    study = stored_study(version, name, tmp_path)
    with only_a_warm_start(version):
        warm = go_on(copy_of(study), STUDIES[name], 200, until=1e-9)
    assert warm < 0.8 * go_on(copy_of(study, dict.clear), STUDIES[name], 200, until=1e-9)


@pytest.mark.parametrize("length", [66, 79])
def test_a_noisy_run_that_converged_after_the_snapshot_keeps_its_end_and_not_a_lucky_trial(length, tmp_path):
    case, study = STUDIES["noise-real-part"], optuna.create_study()
    study.add_trials(stored_study(FIRST, "noise-real-part", tmp_path).trials[:length])
    with only_a_warm_start(FIRST):
        assert case.gap(case.sampler().recommend(study).params) < 1e-8


@pytest.mark.parametrize("name", ["noise-sampled", "noise-both-parts"])
def test_a_noisy_study_reports_an_honest_error_at_any_length(name, tmp_path):
    case, trials = STUDIES[name], stored_study(FIRST, name, tmp_path).trials
    for length in (14, 33, 49, 75, 99, 125):
        study = optuna.create_study()
        study.add_trials(trials[:length])
        with only_a_warm_start(FIRST):
            best = case.sampler().recommend(study)
        assert abs(best.value - case.gap(best.params)) < 3.5 * best.user_attrs["value_error"] < 0.5
    assert case.gap(best.params) < 0.01


@pytest.mark.filterwarnings("ignore::cszo_plugins.StorageWarning")
@pytest.mark.parametrize("is_readable", [True, False])
def test_a_probe_beside_zero_does_not_set_the_sizes_of_the_variables(is_readable, tmp_path):
    case, study = STUDIES["real-descent"], optuna.create_study()
    for trial in stored_study(FIRST, "real-descent", tmp_path).trials[:5]:
        if not is_readable:
            trial.system_attrs["cszo:record"] = "damaged"
        study.add_trial(trial)
    assert 0 < abs(study.best_params["x0"]) < 1e-3
    warm, cold = (go_on(each, case, 600, until=1e-9) for each in (study, optuna.create_study()))
    assert warm < 1.2 * cold


@pytest.mark.parametrize("file", ["study.db", "copy.journal"])
def test_a_first_version_study_goes_on_in_a_file_with_one_warning(file, tmp_path):
    study, case = optuna.create_study(storage=storage_at(tmp_path / file)), STUDIES["start"]
    study.add_trials(stored_study(FIRST, "start", tmp_path).trials)
    study.sampler = sampler = case.sampler()
    with pytest.warns(StorageWarning, match="another release") as caught:
        sampler.recommend(study)
        study.optimize(sampler.wrap(case.objective(np.random.default_rng(1))), 2)
        sampler.recommend(study)
        go_on(study, case, 1)
    assert len(caught) == 1
    assert [trial.system_attrs["cszo:record"]["link"] for trial in study.trials] == list(range(5))


def test_a_first_version_study_with_every_kind_of_parameter_is_finished(tmp_path):
    def objective(trial):
        rate = trial.suggest_float("rate", 1e-3, 1e3, log=True)
        return rosenbrock(trial) + (rate - 2) ** 2 + trial.suggest_int("k", 0, 1)

    path = tmp_path / "study.journal"
    path.write_bytes((FIXTURES.parent / "optuna" / "version-1.journal").read_bytes())
    study = copy_of(optuna.load_study(study_name="stored", storage=storage_at(path)))
    before = study.best_value
    with only_a_warm_start(FIRST):
        assert run(objective, 100, study=study).best_value < 1e-12 < before


@needs_optuna_5
@each_version
@pytest.mark.parametrize("name", ["descent", "constrained"])
def test_a_pickled_study_takes_its_outstanding_trials_and_goes_on(version, name):
    case = STUDIES[name]
    objective = case.objective(np.random.default_rng(1))
    with only_a_warm_start(version):
        study, trials = pickle.loads(read(version, f"study-{name}.pickle"))
        values = [objective(trial) for trial in trials]
        told = [study.sampler.tell(*pair) for pair in zip(trials, values, strict=True)]
        study.optimize(study.sampler.wrap(objective), 50)
    assert any(map(np.iscomplexobj, values))
    for trial in told:
        assert trial.value - case.least == pytest.approx(case.gap(trial.params), abs=1e-5)
    assert case.gap(study.best_params) < 1e-8


@pytest.mark.parametrize(
    ("version", "name"), [pair for pair in stored("optimizers") if pair[1] != "unstarted"]
)
def test_a_pickled_optimizer_keeps_its_answer_and_takes_its_outstanding_candidates(version, name):
    case, then, rng = OPTIMIZERS[name], RECOMMENDED[version]["optimizers"][name], np.random.default_rng(1)
    with only_a_warm_start(version):
        optimizer, candidates = pickle.loads(read(version, f"optimizer-{name}.pickle"))
        best = optimizer.recommend()
        for candidate in candidates:
            case.tell(optimizer, candidate, rng)
        for _ in range(6):
            case.tell(optimizer, optimizer.ask(), rng)
    assert (case.gap(best.kwargs), best.loss) == pytest.approx(
        (then["gap"], then["value"]), rel=1e-9, abs=1e-14
    )
    assert (optimizer.num_tell, optimizer.num_tell_not_asked) == (case.calls + len(candidates) + 6, 0)
    assert all(abs(candidate.loss) < 1e6 for candidate in candidates)


def calls_to_solve(optimizer, case):
    before, rng = optimizer.num_tell, np.random.default_rng(1)
    while optimizer.num_tell < before + 200:
        case.tell(optimizer, candidate := optimizer.ask(), rng)
        if case.gap(candidate.kwargs) < 1e-9:
            break
    return optimizer.num_tell - before


@pytest.mark.parametrize(("version", "name"), [pair for pair in stored("optimizers") if "descent" in pair[1]])
def test_a_pickled_optimizer_keeps_its_hessian_model(version, name):
    case, cold = OPTIMIZERS[name], OPTIMIZERS[name].optimizer()
    with only_a_warm_start(version):
        warm, candidates = pickle.loads(read(version, f"optimizer-{name}.pickle"))
    for candidate in candidates:
        case.tell(warm, candidate, np.random.default_rng(1))
    cold.suggest(**warm.recommend().kwargs)
    assert calls_to_solve(warm, case) < 0.8 * calls_to_solve(cold, case) < 160


def test_an_optimizer_that_was_pickled_before_its_first_call_starts():
    optimizer, _ = pickle.loads(read(FIRST, "optimizer-unstarted.pickle"))
    case = OPTIMIZERS["unstarted"]
    assert calls_to_solve(optimizer, case) == calls_to_solve(case.optimizer(), case) < 200


@each_version
@pytest.mark.parametrize("name", ["callback", "error"])
def test_a_dump_from_inside_minimize_loads_and_finishes(version, name, tmp_path):
    (tmp_path / "dump").write_bytes(read(version, f"dump-{name}.pickle"))
    with only_a_warm_start(version):
        optimizer = ng.optimizers.registry["CSZO"].load(tmp_path / "dump")
    optimizer.remove_all_callbacks()
    optimizer.budget = 60
    assert banana(optimizer.minimize(banana).value) < 1e-10
    assert optimizer.num_tell == 60


def library_paths(value):
    return {path.decode() for path in re.findall(rb"cszo_\w+(?:\.\w+)*", pickle.dumps(value, protocol=0))}


def test_new_pickles_name_one_private_module_at_most():
    case = OPTIMIZERS["noise-stated"]
    optimizer, study = case.optimizer(), optuna.create_study(sampler=case.sampler())
    for _ in range(10):
        case.tell(optimizer, optimizer.ask(), np.random.default_rng(0))
    go_on(study, case, 10)
    optimizer.ask(), study.sampler.ask(study)
    assert library_paths(optimizer) == {"cszo_plugins", "cszo_nevergrad", "cszo_nevergrad._optimizer"}
    assert library_paths(study) == {"cszo_plugins", "cszo_optuna"}


def test_a_pickle_from_a_newer_version_is_refused_by_name():
    sampler = STUDIES["start"].sampler()
    with pytest.raises(ValueError, match=r"version 99.*upgrade cszo-plugins"):
        sampler.__setstate__(sampler.__getstate__() | {"version": 99})


@pytest.mark.parametrize("name", ["descent", "mixed", "constrained", "cheap-constraint"])
def test_an_optimizer_goes_on_from_its_record_in_another_revision(name, monkeypatch):
    case, rng = OPTIMIZERS[name], np.random.default_rng(0)
    optimizer = case.optimizer()
    for _ in range(min(case.calls, 25)):
        case.tell(optimizer, optimizer.ask(), rng)
    candidate, data = optimizer.ask(), pickle.dumps(optimizer)
    monkeypatch.setattr("cszo_plugins._multistart.snapshots.SEARCH_REVISION", -1)
    with pytest.warns(StorageWarning, match="another release"):
        loaded = pickle.loads(data)
    assert loaded.recommend().loss == optimizer.recommend().loss
    for each in (loaded, optimizer):
        case.tell(each, candidate, rng)
    assert calls_to_solve(loaded, case) <= 1.2 * calls_to_solve(optimizer, case) < 240
