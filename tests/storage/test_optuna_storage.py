"""The sampler's state lives in the study's storage."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import optuna
import pytest

from cszo_optuna import CSZOSampler
from tests.fixtures.optuna import write
from tests.optuna_helpers import bowl, mixed, rosenbrock, run, states, storage_at

FIXTURES = sorted(Path(write.__file__).parent.glob("version-*.journal"))


def points(study):
    return [(trial.params, trial.value) for trial in study.trials]


def copy_of(study, edit):
    """The study, with each trial's system attributes passed through JSON and then edited."""
    copy = optuna.create_study()
    for trial in study.trials:
        trial.system_attrs = json.loads(json.dumps(trial.system_attrs, allow_nan=False))
        edit(trial.system_attrs)
        copy.add_trial(trial)
    return copy


@pytest.mark.parametrize("wrapped", [True, False])
def test_sittings_make_the_same_trials_as_one_run(wrapped):
    study = optuna.create_study()
    for _ in range(6):
        study = run(mixed, 20, wrapped=wrapped, study=copy_of(study, lambda attributes: None))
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


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.stem)
def test_a_study_of_each_version_opens_and_goes_on(fixture, tmp_path):
    storage = storage_at(shutil.copy(fixture, tmp_path))
    memory = optuna.storages.InMemoryStorage()
    optuna.copy_study(from_study_name="stored", from_storage=storage, to_storage=memory)
    study = optuna.load_study(study_name="stored", storage=memory)
    before = study.best_trial
    assert CSZOSampler().recommend(study).value == pytest.approx(before.value)
    run(write.objective, 100, study=study)
    assert study.best_value < 1e-12 < before.value


def drop_a_field(attributes):
    for key in attributes:
        if key.startswith("cszo:snapshot"):
            attributes[key] = attributes[key].replace('"best_run"', '"keeper"')


@pytest.mark.parametrize(
    "damage",
    [
        drop_a_field,
        lambda attributes: attributes.pop("cszo:snapshot:0", None),
        lambda attributes: attributes["cszo:record"].update(fingerprint=[1.0, 2.0]),
        lambda attributes: attributes["cszo:record"].update(told=[999], parent="?"),
        lambda attributes: attributes.update({"cszo:record": "?", "cszo:answer": 3}),
    ],
    ids=["other classes", "no snapshot", "other proposals", "nonsense", "no record"],
)
def test_records_that_cannot_be_followed_leave_a_study_that_goes_on_from_its_best_trial(damage):
    study = copy_of(run(rosenbrock, 30), damage)
    before = study.best_trial
    run(rosenbrock, 60, study=study)
    assert study.trials[30].params == pytest.approx(before.params, abs=1e-3)
    assert study.best_value < 1e-12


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
