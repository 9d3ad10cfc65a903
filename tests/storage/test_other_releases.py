"""What any release stored opens whole, and goes on warm."""

import dataclasses
import json
import pickle
import pickletools
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize, rosen

from cszo_plugins import Ball, Optimizer, Scheduled, Status, StorageError, StorageWarning
from cszo_plugins._storage import FORMAT_VERSION
from cszo_scipy import cszo, least_squares
from tests.fixtures import archive
from tests.fixtures.archive import facts
from tests.fixtures.problems import (
    CENTER,
    CHECKPOINTS,
    PROBLEMS,
    START,
    bowl,
    decay_misfit,
    into_cube,
    run_with_checkpoint,
    valley,
)

pytestmark = pytest.mark.filterwarnings("ignore::cszo_plugins.ComplexStepWarning")
each_version = pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))


@pytest.fixture(autouse=True)
def later_release(monkeypatch):
    """No stored cache has this revision. Call it for yet another."""
    revisions = iter(range(-1, -100, -1))

    def release():
        monkeypatch.setattr("cszo_plugins._storage.snapshots.REVISION", next(revisions))

    release()
    return release


def warm(open_it, *arguments, match="another release", **options):
    with pytest.warns(StorageWarning, match=match) as caught:
        opened = open_it(*arguments, **options)
    assert [warning.category for warning in caught].count(StorageWarning) == 1
    return opened


def stops(version, name):
    prefix = f"saved/{name}/"
    return sorted({int(file.split("/")[2]) for file in archive.read(version) if file.startswith(prefix)})


def saved_run(version, name, calls, path, **limits):
    """The optimizer, the query that was out, and the results then and at the end."""
    files, case = archive.read(version), f"saved/{name}/{calls}"
    path.write_bytes(files[f"{case}/run.json"])
    known = json.loads(files[f"{case}/facts.json"])
    optimizer = warm(PROBLEMS[name].load, path, **limits)
    return optimizer, pickle.loads(files[f"{case}/query.pickle"]), known["now"], known["end"]


def assert_reports(result, known):
    found = facts(result)
    for name, value in known.items():
        if value is None or isinstance(value, str):
            assert found[name] == value, name
        else:
            # Version 1 did not store what it reported, so that is worked out again, with today's rounding.
            # A violation is a difference of values of size 1, so its rounding is absolute.
            rounding = 1e-20 if name == "maxcv" else 1e-300
            np.testing.assert_allclose(found[name], value, rtol=1e-12, atol=rounding, err_msg=name)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("version", "name"),
    [(version, name) for name in PROBLEMS for version in range(PROBLEMS[name].since, FORMAT_VERSION + 1)],
)
def test_a_saved_run_reports_the_same_at_every_stage_and_takes_its_open_query(version, name, path):
    assert len(stops(version, name)) >= 4
    for calls in stops(version, name):
        optimizer, query, now, _ = saved_run(version, name, calls, path)
        assert_reports(optimizer.result(), now)
        if query is not None:
            PROBLEMS[name].answer(optimizer, query)
            assert optimizer.result().nfev == calls + 1


def finish_from(version, name, share, path):
    last = stops(version, name)[-1]
    optimizer, query, now, end = saved_run(version, name, int(share * last), path)
    PROBLEMS[name].answer(optimizer, query)
    return PROBLEMS[name].finish(optimizer), now, end


@pytest.mark.slow
@each_version
@pytest.mark.parametrize(
    "name",
    ["smooth", "valley", "differences", "lifted", "fallback", "bounds", "polytope", "simplex", "constraint"],
)
def test_auto_goes_on_in_about_the_calls_that_were_left(version, name, path):
    result, now, end = finish_from(version, name, 0.5, path)
    assert (result.success, result.oracle) == (True, end["oracle"])
    assert result.fun == pytest.approx(end["fun"], abs=1e-7)
    assert result.nfev - now["nfev"] <= 1.2 * (end["nfev"] - now["nfev"]) + 15


@pytest.mark.slow
@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
@pytest.mark.parametrize(
    ("name", "field"), [("residuals", "residual_jacobian"), ("measured-hessian", "hess_inv")]
)
def test_a_fit_ends_with_the_same_answer_and_errors_from_every_stage(version, name, field, path):
    expected = PROBLEMS[name].finish(PROBLEMS[name].optimizer())
    for calls in stops(version, name):
        optimizer, query, _, _ = saved_run(version, name, calls, path)
        if query is not None:
            PROBLEMS[name].answer(optimizer, query)
        result = PROBLEMS[name].finish(optimizer)
        assert result.success and result.x == pytest.approx(expected.x, abs=1e-6)
        np.testing.assert_allclose(getattr(result, field), getattr(expected, field), rtol=1e-4, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("version", range(3, FORMAT_VERSION + 1))
@pytest.mark.parametrize("name", ["kink", "seeded", "global"])
def test_a_later_kind_of_run_ends_at_the_same_answer_from_every_stage(version, name, path, monkeypatch):
    monkeypatch.setattr("cszo_plugins._multistart.snapshots.SEARCH_REVISION", -1)
    for calls in stops(version, name):
        optimizer, query, _, end = saved_run(version, name, calls, path)
        if query is not None:
            PROBLEMS[name].answer(optimizer, query)
        np.testing.assert_allclose(PROBLEMS[name].finish(optimizer).x, end["x"], atol=0.03)


@each_version
def test_the_hessian_model_is_kept(version, path):
    result, now, _ = finish_from(version, "valley", 0.8, path)
    assert result.nfev - now["nfev"] < minimize(valley, now["x"], method=cszo).nfev / 1.5


@each_version
@pytest.mark.parametrize("name", ["both-noise", "sampled-noise", "noisy-differences", "noisy-constraint"])
def test_the_averages_are_kept(version, name, path):
    result, now, end = finish_from(version, name, 0.8, path)
    assert result.success
    assert result.nfev <= PROBLEMS[name].options["budget"]
    # The last fifth of the calls alone would leave about twice the error.
    assert result.fun_error < 1.3 * max(end["fun_error"], now["fun_error"])
    assert abs(result.fun - end["fun"]) < 4 * end["fun_error"]


@each_version
@pytest.mark.parametrize("name", ["strongly-convex", "tiny-step", "estimated-tau", "online", "scheduled"])
def test_the_papers_algorithms_go_on_with_the_same_steps(version, name, path):
    result, _, end = finish_from(version, name, 0.5, path)
    assert result.status is Status.STEPS_COMPLETED
    assert abs(result.nit - end["nit"]) <= 3
    if result.nit == end["nit"]:
        np.testing.assert_allclose(result.x, end["x"], atol=1e-6)
        assert result.cumulative_loss == pytest.approx(end["cumulative_loss"])
    else:
        # The closing checks may take other calls than they did, and leave other steps.
        np.testing.assert_allclose(result.x, end["x"], atol=0.02)


@each_version
@pytest.mark.parametrize("name", ["short", "both-noise", "nonconvex"])
def test_a_larger_budget_extends_a_finished_run(version, name, path):
    calls = stops(version, name)[-1]
    optimizer, _, _, end = saved_run(version, name, calls, path, budget=calls + 200)
    result = PROBLEMS[name].finish(optimizer)
    assert result.success
    assert result.nit > end["nit"]
    assert PROBLEMS[name].function(result.x) < max(1e-4, 0.5 * PROBLEMS[name].function(np.array(end["x"])))


def test_a_warm_run_is_saved_exactly_and_outlives_the_next_release_too(path, later_release):
    problem = PROBLEMS["smooth"]
    for calls in stops(1, "smooth")[-4:]:
        optimizer, _, now, _ = saved_run(1, "smooth", calls, path)
        optimizer.save(path)
        assert_reports(problem.finish(problem.load(path)), facts(problem.finish(optimizer)))
        later_release()
        assert_reports(warm(problem.load, path).result(), now)


def checkpoint(version, name, stage, path):
    prefix = f"checkpoint/{name}/"
    files = archive.read(version)
    for file in files:
        if file.startswith(prefix + stage + "/"):
            path.with_name(file.rpartition("/")[2]).write_bytes(files[file])
    return json.loads(files[prefix + "facts.json"])


@each_version
@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_finished_checkpoint_gives_its_result(version, name, path):
    end, calls = checkpoint(version, name, "finished", path)["end"], []
    assert_reports(warm(run_with_checkpoint, name, path, lambda: calls.append(1)), end)
    assert len(calls) <= 2
    assert_reports(pickle.loads(archive.read(version)[f"checkpoint/{name}/result.pickle"]), end)


@each_version
@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_killed_checkpoint_goes_on(version, name, path):
    known, calls = checkpoint(version, name, "killed", path), []
    match = "The (2[0-9]) calls in its journal are made again" if version == 1 else "chosen.$"
    result = warm(run_with_checkpoint, name, path, lambda: calls.append(1), match=match)
    assert result.success
    np.testing.assert_allclose(result.x, known["end"]["x"], atol=0.02 if name == "paper" else 1e-4)
    journalled = 0 if version == 1 else archive.KILLED_AT - len(START) - 2
    assert result.nfev - len(calls) >= known["now"]["nfev"] + journalled - 1


def test_a_journal_is_used_without_the_algorithm_that_wrote_it(path, monkeypatch):
    """The file has no progress, and the later release asks for none of the journal's points."""
    monkeypatch.setattr("cszo_plugins._storage.checkpoint.LEAST_SECONDS_BETWEEN_WRITES", 1e9)
    values, left = [], {}

    def objective(x):
        values.append(rosen(x).real)
        if len(values) == 100:
            left.update({file: file.read_bytes() for file in path.parent.glob("*.json*")})
        return rosen(x)

    minimize(objective, START, method=cszo, options={"checkpoint": path})
    for file, content in left.items():
        file.write_bytes(content)
    best, values[:] = min(values[:99]), []
    monkeypatch.setattr("cszo_plugins._storage.snapshots.REVISION", 0)
    monkeypatch.setattr("cszo_plugins._storage.journal.Entry.answers_to", lambda entry, points: False)
    result = warm(minimize, objective, START, method=cszo, options={"checkpoint": path, "maxfev": 104})
    assert result.nfev >= 99 + len(values) - 1
    assert result.fun <= best * 1.001


@each_version
@pytest.mark.parametrize(
    ("name", "match", "change"),
    [
        ("bounds", "domain", {"bounds": [(-2, 3)] * 3}),
        ("bounds", "tol", {"tol": 1e-3}),
        ("mixed", "domain", {"options": {"domain": Ball(1.6)}}),
        (
            "paper",
            "algorithm",
            {"options": {"algorithm": Scheduled(lambda k: 1 / k, 1e-4), "domain": into_cube}},
        ),
    ],
)
def test_another_problem_is_still_refused(version, name, match, change, path):
    checkpoint(version, name, "killed", path)
    with pytest.raises(StorageError, match=f"another problem: it differs in {match}\\."):
        run_with_checkpoint(name, path, **change)


@pytest.mark.parametrize(("name", "options", "status"), [("default", {}, 3), ("gtol", {"gtol": 1e-3}, 1)])
def test_a_finished_fit_keeps_scipys_status(name, options, status, path, later_release):
    def fit():
        return least_squares(decay_misfit, [1.0, 1.0, 0.5], checkpoint=path, **options)

    assert fit().status == status
    later_release()
    assert warm(fit).status == status
    # Written by this call in the second release, whose records name no criterion.
    shutil.copy(archive.FOLDER / f"finished_fit_{name}_v2.json", path)
    assert warm(fit).status == status


def test_the_first_fixtures_open(path):
    for suffix in (".json", ".json.journal"):
        shutil.copy(archive.FOLDER / f"checkpoint_v1{suffix}", path.with_suffix(suffix))
    assert warm(run_with_checkpoint, "bounds", path, match="59 calls in its journal").success
    optimizer = warm(Optimizer.load, archive.FOLDER / "checkpoint_v1_optimizer.json")
    assert optimizer.result().nfev == 60
    np.testing.assert_allclose(optimizer.result().x, CENTER, atol=0.1)


@each_version
@pytest.mark.parametrize("name", archive.PICKLED)
def test_a_pickled_optimizer_and_result_open(version, name):
    files, case = archive.read(version), f"saved/{name}/{stops(version, name)[-1] // 2}"
    optimizer, result = warm(pickle.loads, files[f"{case}/optimizer.pickle"])
    now = json.loads(files[f"{case}/facts.json"])["now"]
    assert_reports(result, now)
    assert vars(result).keys() == {field.name for field in dataclasses.fields(result)}
    assert_reports(optimizer.result(), now)
    PROBLEMS[name].answer(optimizer, pickle.loads(files[f"{case}/query.pickle"]))
    assert PROBLEMS[name].finish(optimizer).success


@each_version
def test_pickled_public_objects_open(version):
    opened = pickle.loads(archive.read(version)["public.pickle"])
    for found, expected in zip(opened, archive.public_objects(), strict=True):
        assert type(found) is type(expected)
        assert repr(found) == repr(expected) or type(found).__name__ == "CheckReport"
    report, polytope, algorithm = opened[3], opened[7], opened[8]
    assert (report.safe, report.at_fault) == (False, (1,))
    np.testing.assert_allclose(polytope.project(np.array([1.2, 2.4])), [0.2, 0.4])
    assert Optimizer([0.0, 0.0], algorithm, domain=Ball(1)).ask().point.shape == (2,)
    error, optimizer = warm(pickle.loads, archive.read(version)["bad-start.pickle"])
    assert isinstance(error, ValueError)
    assert optimizer.result().status is Status.BAD_START


@pytest.mark.slow
def test_an_old_pickle_opens_in_a_process_that_has_imported_nothing():
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).reason)"
    stored = archive.read(1)["checkpoint/bounds/result.pickle"]
    assert subprocess.check_output([sys.executable, "-c", code], input=stored).strip() == b"CONVERGED"


def test_new_pickles_name_only_public_paths():
    optimizer = PROBLEMS["projection"].optimizer()
    query = optimizer.ask()
    stored = pickle.dumps(
        [optimizer, query, optimizer.result(), archive.public_objects(), minimize(bowl, START, method=cszo)]
    )
    texts = {argument for _, argument, _ in pickletools.genops(stored) if isinstance(argument, str)}
    assert {text for text in texts if text.startswith("cszo_")} == {"cszo_plugins"}


def test_a_first_version_run_whose_budget_cut_its_start_check_short_repeats_it():
    # Written by the first release: Optimizer([1.0, 2.0], budget=15, rng=0), run to its end on this objective.
    rng, file = np.random.default_rng(0), Path(archive.__file__).with_name("short_budget_v1.json")
    optimizer = warm(Optimizer.load, file, budget=300)
    steps, first = optimizer.result().nit, optimizer.ask()
    assert np.array_equal(first.point, optimizer.result().x)
    optimizer.cancel(first)
    while not optimizer.done:
        x = (query := optimizer.ask()).point
        optimizer.tell(query, ((x - 3) ** 2).sum() + 0.05 * rng.normal() * x.sum())
        assert optimizer.result().nit == steps or optimizer.result().noise.kind == "sampled"
    assert optimizer.result().x == pytest.approx([3, 3], abs=0.05)
