"""The sampler's state lives in the study's storage."""

import base64
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import optuna
import pytest

from cszo_optuna import CSZOSampler
from cszo_plugins import Auto, StorageWarning
from tests.optuna_helpers import bowl, copy_of, mixed, rosenbrock, run, states, storage_at

pytestmark = pytest.mark.filterwarnings("error::cszo_plugins.StorageWarning")


def points(study):
    return [(trial.params, trial.value) for trial in study.trials]


@pytest.mark.parametrize("wrapped", [True, False])
def test_resumed_studies_make_the_same_trials_as_one_run(wrapped):
    study = optuna.create_study()
    for _ in range(6):
        study = run(mixed, 20, wrapped=wrapped, study=copy_of(study))
    assert points(study) == points(run(mixed, 120, wrapped=wrapped))


@pytest.mark.parametrize("name", ["study.db", "study.journal"])
def test_a_study_loaded_from_a_file_goes_on_exactly(name, tmp_path):
    for _ in range(2):
        study = optuna.create_study(storage=storage_at(tmp_path / name), study_name="s", load_if_exists=True)
        run(rosenbrock, 5, study=study)
    assert points(study) == points(run(rosenbrock, 10))


def test_samplers_that_take_turns_share_one_descent():
    study, samplers = optuna.create_study(), [CSZOSampler(seed=0), CSZOSampler(seed=1)]
    for turn in range(70):
        study.sampler = sampler = samplers[turn % 2]
        study.optimize(sampler.wrap(rosenbrock), 1)
    assert points(study) == points(run(rosenbrock, 70))


WORKER = """
import sys, time, optuna
from tests.optuna_helpers import bowl, run, storage_at
study = optuna.load_study(storage=storage_at(sys.argv[1]), study_name="shared")
print(flush=True), sys.stdin.readline()
run(lambda trial: time.sleep(0.02) or bowl(trial, 2), 16, wrapped=False, study=study)
"""


@pytest.mark.parametrize("name", ["study.db", "study.journal"])
def test_processes_share_the_work_without_repeating_it(name, tmp_path):
    study = optuna.create_study(storage=storage_at(tmp_path / name), study_name="shared")
    command, root = [sys.executable, "-c", WORKER, str(tmp_path / name)], Path(__file__).parents[2]
    workers = [
        subprocess.Popen(command, cwd=root, stdin=subprocess.PIPE, stdout=subprocess.PIPE) for _ in "ab"
    ]
    for worker in workers:
        worker.stdout.readline()
    for worker in workers:
        worker.stdin.close()
    assert [worker.wait() for worker in workers] == [0, 0]
    assert states(study) == {"COMPLETE"}
    assert len({tuple(sorted(trial.params.items())) for trial in study.trials}) >= 28
    # A fork would give two trials the same place in the chain.
    assert len({trial.system_attrs["cszo:record"]["link"] for trial in study.trials}) >= 30
    assert study.best_value < 0.1 * study.trials[0].value


def test_records_stay_small():
    study = run(lambda trial: bowl(trial, 10), 300)
    assert sum(len(json.dumps(trial.system_attrs)) for trial in study.trials) < 300 * 800


def test_a_trial_holds_the_exact_point_of_its_complex_step():
    def function(rate, x):
        return np.log(rate) ** 2 + (x - rate) ** 2

    def objective(trial):
        return function(
            x=trial.suggest_float("x", -2, 2), rate=trial.suggest_float("rate", 0.1, 50, log=True)
        )

    stepped = [trial for trial in copy_of(run(objective, 20)).trials if "cszo:answer" in trial.system_attrs]
    assert len(stepped) > 10
    for trial in stepped:
        answer = trial.system_attrs["cszo:answer"]
        imaginary, *real = (np.frombuffer(base64.b64decode(part), "<f8") for part in answer["step"])
        point = np.array([trial.params["rate"], trial.params["x"]]) + 1j * imaginary + sum(real)
        result, stored = function(*point), complex(answer["outputs"][0])
        assert (result.real, result.imag) == pytest.approx((stored.real, stored.imag), rel=1e-12, abs=0)


def cut_snapshot(attributes):
    if "cszo:snapshot:0" in attributes:
        attributes["cszo:snapshot:0"] = attributes["cszo:snapshot:0"][:100]


@pytest.mark.parametrize(
    ("damage", "warning"),
    [
        (cut_snapshot, "cannot be read"),
        (lambda attributes: attributes.pop("cszo:snapshot:0", None), "cannot be read"),
        (lambda attributes: attributes["cszo:record"].update(fingerprint=[1.0, 2.0]), "cannot be replayed"),
        (lambda attributes: attributes["cszo:record"].update(told=[999], parent="?"), "cannot be replayed"),
        (lambda attributes: attributes.update({"cszo:record": "?", "cszo:answer": 3}), "cannot be read"),
        (
            lambda attributes: attributes["cszo:record"].update(options=0),
            "another algorithm, oracle or noise",
        ),
    ],
    ids=["cut snapshot", "no snapshot", "other proposals", "nonsense", "no record", "other options"],
)
def test_records_that_cannot_be_followed_give_one_warning_and_the_study_goes_on_from_its_best(
    damage, warning
):
    study = copy_of(run(rosenbrock, 30), damage)
    before = study.best_trial
    with pytest.warns(StorageWarning, match=warning) as caught:
        run(rosenbrock, 30, study=study)
        run(rosenbrock, 30, study=study)
    assert len(caught) == 1
    assert study.trials[30].params == pytest.approx(before.params, abs=1e-3)
    assert study.best_value < 1e-12


def test_a_noisy_study_keeps_its_estimate_in_another_revision(monkeypatch):
    rng = np.random.default_rng(0)
    study = run(lambda trial: bowl(trial, 2) + 0.05 * rng.normal(), 190, wrapped=False)
    before = study.sampler.recommend(study)
    monkeypatch.setattr("cszo_plugins._multistart.snapshots.SEARCH_REVISION", -1)
    with pytest.warns(StorageWarning, match="another release"):
        after = CSZOSampler().recommend(study)
    assert after.params == pytest.approx(before.params, abs=0.05)
    assert 0 < after.user_attrs["value_error"] < 2 * before.user_attrs["value_error"]


@pytest.mark.parametrize(
    ("first", "second"),
    [({}, {"algorithm": Auto()}), ({"noise": 0}, {"noise": 0.0})],
    ids=["the default algorithm", "an int and a float"],
)
def test_options_that_mean_the_same_share_their_records(first, second):
    study = run(rosenbrock, 5, study=run(rosenbrock, 5, **first), **second)
    assert points(study) == points(run(rosenbrock, 10, **first))


def test_a_record_from_a_newer_version_is_refused_by_name():
    study = copy_of(run(rosenbrock, 3), lambda attributes: attributes["cszo:record"].update(version=99))
    with pytest.raises(ValueError, match=r"version 99.*upgrade cszo-plugins"):
        run(rosenbrock, 1, study=study)
    assert "RUNNING" not in states(study)


def test_it_takes_over_from_another_sampler_at_its_best_trial():
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0))
    study.optimize(bowl, 20)
    before = study.best_params
    assert run(bowl, 30, study=study).trials[20].params == pytest.approx(before)
    assert study.best_value < 1e-12


def test_copied_and_retried_trials_are_only_points():
    earlier = run(rosenbrock, 30)
    study = optuna.create_study()
    study.add_trials(earlier.trials[5:])
    last = earlier.trials[-1]
    study.add_trial(
        optuna.create_trial(
            state=optuna.trial.TrialState.WAITING,
            params=last.params,
            distributions=last.distributions,
            system_attrs=last.system_attrs,
        )
    )
    assert run(rosenbrock, 70, study=study).best_value < 1e-12


def test_one_sampler_may_begin_a_trial_and_another_run_it():
    storage = optuna.storages.InMemoryStorage()
    head = optuna.create_study(storage=storage, study_name="s", sampler=CSZOSampler(seed=0))
    for _ in range(20):
        worker = optuna.load_study(storage=storage, study_name="s", sampler=CSZOSampler(seed=0))
        trial = optuna.Trial(worker, head.ask()._trial_id)
        head.tell(trial.number, rosenbrock(trial))
    assert points(head) == points(run(rosenbrock, 20, wrapped=False))
