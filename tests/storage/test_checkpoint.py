"""`checkpoint=`: runs that are killed, interrupted, extended and refused."""

import itertools
import json
import signal
import subprocess
import sys
import warnings

import numpy as np
import pytest
from scipy.optimize import minimize, rosen

from cszo_plugins import Ball, ComplexStepWarning, Online, Optimizer, Scheduled, StorageError, StronglyConvex
from cszo_scipy import cszo

X0 = [-1.2, 1.0, -0.5, 0.8, 0.3]
DISC = {"type": "ineq", "fun": lambda x: 2 - (x * x).sum()}


def run(objective=rosen, x0=X0, callback=None, constraints=(), **options):
    return minimize(objective, x0, method=cszo, callback=callback, constraints=constraints, options=options)


def assert_identical(result, reference):
    for name in ("x", "fun", "nfev", "nit", "reason", "oracle", "history"):
        np.testing.assert_array_equal(result[name], reference[name], err_msg=name)


class Counted:
    """Counts calls, and raises from a given one on."""

    def __init__(self, function=rosen, fail_at=None, error=KeyboardInterrupt):
        self.function, self.fail_at, self.error, self.calls = function, fail_at, error, 0

    def __call__(self, x):
        self.calls += 1
        if self.fail_at is not None and self.calls >= self.fail_at:
            raise self.error("the plug was pulled")
        return self.function(x)


def bowl(x):
    return ((x - 0.25) ** 2).sum()


def with_abs(x):
    return rosen(x) + (np.abs(x - 3) ** 2).sum()


def real_only(x):
    return rosen([float(entry) for entry in x.tolist()])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


def interrupt(path, at=50, objective=rosen, **options):
    with pytest.raises(KeyboardInterrupt):
        run(Counted(objective, at), checkpoint=path, **options)


CHILD = """
import os, signal, sys
from scipy.optimize import minimize, rosen
from cszo_scipy import cszo

calls = 0

def objective(x):
    global calls
    calls += 1
    if calls == int(sys.argv[2]):
        os.kill(os.getpid(), signal.SIGKILL)
    return rosen(x)

minimize(objective, {x0}, method=cszo, options=dict(checkpoint=sys.argv[1]))
"""


def kill(path, at):
    child = subprocess.run([sys.executable, "-c", CHILD.format(x0=X0), path, str(at)], check=False)
    assert child.returncode == -signal.SIGKILL


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_run_killed_twice_resumes_bit_for_bit_and_repeats_at_most_a_round_each_time(path):
    kill(path, 43)
    kill(path, 61)
    journal = path.with_name("run.json.journal")
    journal.write_bytes(journal.read_bytes() + b'[123, "", ["<c16", "AAA')
    objective = Counted()
    result = run(objective, checkpoint=path)
    assert_identical(result, run())
    assert 43 + 61 + objective.calls - result.nfev <= 2 * len(X0)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.filterwarnings("ignore::cszo_plugins.ComplexStepWarning")
@pytest.mark.parametrize(
    ("objective", "options"),
    [
        (rosen, {}),
        (rosen, {"oracle": "real", "domain": Ball(1.5)}),
        (rosen, {"constraints": DISC}),
        (rosen, {"vectorized": True}),
        (with_abs, {}),
        (real_only, {}),
        (bowl, {"algorithm": StronglyConvex(2.0), "domain": Ball(2), "maxfev": 150}),
        (bowl, {"algorithm": Scheduled(lambda k: 0.1 / k, 1e-3), "domain": np.tanh, "maxfev": 100}),
    ],
)
def test_a_run_in_many_sittings_equals_a_run_in_one(objective, options, path):
    reference = run(objective, **options)
    sittings = 0
    for sittings in range(1, 100):
        try:
            result = run(Counted(objective, 23), checkpoint=path, **options)
            break
        except KeyboardInterrupt:
            assert list(path.parent.iterdir()) == [path], sittings
    assert sittings > 2
    assert_identical(result, reference)


@pytest.mark.parametrize("error", [RuntimeError, TypeError])
@pytest.mark.parametrize("at", [1, 2, 3, 40])
def test_an_objective_that_goes_down_loses_nothing_and_keeps_its_complex_steps(error, at, path):
    with pytest.raises(error, match="plug"), warnings.catch_warnings():
        warnings.simplefilter("ignore", ComplexStepWarning)
        run(Counted(rosen, at, error), checkpoint=path)
    objective = Counted()
    result = run(objective, checkpoint=path)
    assert_identical(result, run())
    assert objective.calls <= result.nfev - at + 1 + len(X0)


def test_ctrl_c_may_land_on_any_line(tmp_path):
    options = {"x0": X0[:2], "maxiter": 4}
    reference = run(**options)
    for landing in itertools.count(1, 97):
        lines, path = itertools.count(1), tmp_path / f"{landing}.json"

        def trace(frame, event, _, lines=lines, landing=landing):
            # The codec's lines would be most of them, and it only reads the state.
            name = frame.f_code.co_filename
            if "cszo_plugins" not in name or name.endswith(("codec.py", "buffers.py", "calling.py")):
                return None
            if event == "line" and next(lines) == landing:
                raise KeyboardInterrupt
            return trace

        sys.settrace(trace)
        try:
            with np.errstate():
                run(checkpoint=path, **options)
            break
        except KeyboardInterrupt:
            pass
        finally:
            sys.settrace(None)
        assert_identical(run(checkpoint=path, **options), reference)
    assert landing > 1000


def test_a_stop_by_the_callback_is_an_interruption(path):
    def stop(intermediate_result):
        if intermediate_result.nit >= 7:
            raise StopIteration

    assert run(callback=stop, checkpoint=path).status == 99
    assert_identical(run(checkpoint=path), run())


@pytest.mark.parametrize(
    "options",
    [{}, {"maxfev": 40}, {"maxiter": 5}, {"algorithm": StronglyConvex(2.0), "domain": Ball(2), "maxfev": 90}],
)
def test_a_finished_line_gives_the_same_result_again(options, path):
    function = bowl if "algorithm" in options else rosen
    first, stored = run(function, checkpoint=path, **options), path.read_bytes()
    objective = Counted(function)
    assert_identical(run(objective, checkpoint=path, **options), first)
    assert objective.calls <= 2
    assert path.read_bytes() == stored


@pytest.mark.parametrize("limit", ["maxfev", "maxiter"])
def test_larger_limits_extend_a_run(limit, path):
    short = run(checkpoint=path, **{limit: 60 if limit == "maxfev" else 8})
    objective = Counted()
    result = run(objective, checkpoint=path, **{limit: 3000})
    assert (short.success, result.success) == (False, True)
    np.testing.assert_allclose(result.x, run().x, atol=1e-6)
    assert objective.calls == result.nfev - short.nfev + 1
    assert result.nfev < run().nfev + 20


def test_a_larger_budget_extends_a_run_that_was_interrupted_in_its_last_calls(tmp_path):
    for budget in range(30, 40):
        path = tmp_path / f"{budget}.json"
        interrupt(path, run(maxfev=budget).nfev, maxfev=budget)
        assert run(checkpoint=path).success


@pytest.mark.parametrize("interrupted", [False, True])
def test_a_larger_budget_extends_the_papers_algorithms(interrupted, path):
    options = {"algorithm": StronglyConvex(2.0), "domain": Ball(2)}
    if interrupted:
        interrupt(path, 50, bowl, maxfev=100, **options)
    else:
        run(bowl, checkpoint=path, maxfev=100, **options)
    result = run(bowl, checkpoint=path, maxfev=1000, **options)
    assert 900 < result.nfev <= 1000
    assert result.fun < run(bowl, maxfev=100, **options).fun / 5


def test_a_larger_maxiter_alone_extends_the_papers_algorithms(path):
    options = {"algorithm": StronglyConvex(2.0), "domain": Ball(2), "maxfev": 500, "checkpoint": path}
    assert [run(bowl, maxiter=maxiter, **options).nit for maxiter in (5, 5, 80, 5)] == [5, 5, 80, 80]


def test_an_error_within_the_known_noise_is_not_another_objective(path):
    interrupt(path, 60, bowl, noise=1e-6, maxfev=200)
    assert bowl(run(lambda x: bowl(x) + 2e-6, checkpoint=path, noise=1e-6, maxfev=200).x) < 1e-4


def test_a_noisy_objective_resumes(path):
    noise = np.random.default_rng(0)

    def noisy(x):
        return bowl(x) + 0.01 * noise.standard_normal()

    for _ in range(4):
        interrupt(path, 12, noisy, noise=0.01, maxfev=500)
    assert bowl(run(noisy, checkpoint=path, noise=0.01, maxfev=500).x) < 0.05
    with pytest.raises(StorageError, match="another problem"):
        run(lambda x: noisy(x + 1), checkpoint=path, noise=0.01, maxfev=500)


def test_a_changing_objective_is_not_called_to_recognise_it(path):
    options = {"algorithm": Online(2.0), "domain": Ball(2), "maxfev": 60}
    interrupt(path, 21, bowl, **options)
    objective = Counted(bowl)
    assert run(objective, checkpoint=path, **options).nfev == 20 + objective.calls


def test_a_line_without_a_seed_resumes(path):
    interrupt(path, rng=None)
    objective = Counted()
    assert run(objective, checkpoint=path, rng=np.random.default_rng()).nfev > objective.calls + 40


def assert_refused(path, match, objective=rosen, **options):
    before = {file: file.read_bytes() for file in path.parent.iterdir()}
    with pytest.raises(StorageError, match=match) as caught:
        run(objective, checkpoint=path, **options)
    assert str(path) in str(caught.value)
    assert {file: file.read_bytes() for file in path.parent.iterdir()} == before


@pytest.mark.parametrize("finished", [False, True])
@pytest.mark.parametrize(
    ("match", "change"),
    [
        ("x0", {"x0": [0.0] * 5}),
        ("x0", {"x0": X0[:3]}),
        ("domain", {"domain": Ball(10)}),
        ("algorithm", {"algorithm": Scheduled(1e-3, 1e-3)}),
        ("tol", {"tol": 1e-3}),
        ("oracle", {"oracle": "real"}),
        ("noise", {"noise": 0.1}),
        ("rng", {"rng": 1}),
        ("constraint", {"constraints": DISC}),
        ("objective", {"objective": lambda x: rosen(x - 1e-3)}),
        ("objective", {"objective": lambda x: rosen(x) + 1e-3 * (x[0] - 1)}),
    ],
)
def test_another_problem_is_refused(match, change, finished, path):
    run(checkpoint=path) if finished else interrupt(path)
    assert_refused(path, f"another problem.*{match}", **change)


def test_other_functions_in_the_settings_are_noticed(path):
    same = {"algorithm": Scheduled(lambda k: 0.1 / k, 1e-3), "domain": lambda x: np.clip(x, -2, 2)}
    run(bowl, checkpoint=path, maxfev=50, **same)
    assert_refused(path, "algorithm", bowl, **same | {"algorithm": Scheduled(lambda k: 0.1 / k**2, 1e-3)})
    assert_refused(path, "domain", bowl, **same | {"domain": lambda x: np.clip(x, -3, 3)})


@pytest.mark.parametrize(
    ("match", "edit"),
    [
        ("truncated", lambda text: text[: len(text) // 2]),
        ("truncated", lambda text: ""),
        ("not a saved run", lambda text: "[1, 2]"),
        ("checksum", lambda text: text.replace('"calls":', '"calls":1', 1)),
        ("version 99, which is newer", lambda text: json.dumps(json.loads(text) | {"version": 99})),
    ],
)
def test_a_damaged_or_newer_file_is_refused(match, edit, path):
    interrupt(path)
    path.write_text(edit(path.read_text()))
    assert_refused(path, match)


def test_a_budget_below_the_calls_made_is_refused(path):
    interrupt(path)
    assert_refused(path, "budget is 20", maxfev=20)


def test_a_saved_optimizer_is_not_taken_for_a_checkpoint(path):
    Optimizer(X0, rng=0).save(path)
    assert_refused(path, "Optimizer.load")


def test_a_bad_start_is_not_remembered(path):
    with pytest.raises(ValueError, match="not finite"):
        run(lambda x: np.nan, checkpoint=path)
    assert_identical(run(checkpoint=path), run())


def test_a_bad_path_is_found_before_the_first_call(path):
    objective = Counted()
    with pytest.raises(FileNotFoundError, match="folder"):
        run(objective, checkpoint=path / "run.json")
    with pytest.raises(TypeError, match="path of a file"):
        run(objective, checkpoint=True)
    assert objective.calls == 0


def test_a_round_writes_its_calls_and_not_the_state(path, monkeypatch):
    monkeypatch.setattr("cszo_plugins._storage.checkpoint.LEAST_SECONDS_BETWEEN_WRITES", 1e9)
    journal, sizes = path.with_name("run.json.journal"), []

    def measure(x):
        sizes.append((path.stat().st_size, journal.stat().st_size))

    result = run(x0=np.zeros(60), callback=measure, checkpoint=path, maxiter=30)
    assert sizes[0][0] == sizes[-1][0]
    assert 0 < sizes[-1][1] < (100 + 22 * result.x.size) * result.nfev


def noisy_and_real_only(rng):
    return lambda x: bowl(x.real) + 0.01 * rng.normal()


def sampled(rng):
    return lambda x: bowl(x) + 0.05 * rng.normal() * x.sum()


@pytest.mark.filterwarnings("ignore::cszo_plugins.ComplexStepWarning", "ignore::cszo_plugins.StorageWarning")
@pytest.mark.parametrize("make", [noisy_and_real_only, sampled])
@pytest.mark.parametrize("how", ["ended", "interrupted", "later release"])
def test_a_start_check_that_the_budget_cut_short_is_repeated(make, how, path, monkeypatch):
    objective = make(np.random.default_rng(0))
    if how == "interrupted":
        interrupt(path, 13, objective, maxfev=20)
    else:
        assert run(objective, checkpoint=path, maxfev=20).noise.kind == "none"
    if how == "later release":
        monkeypatch.setattr("cszo_plugins._storage.snapshots.REVISION", -1)

    def stop(x):
        raise StopIteration

    first_step = run(objective, callback=stop, checkpoint=path, maxfev=500)
    assert first_step.noise.kind == ("sampled" if make is sampled else "real")
    result = run(objective, checkpoint=path, maxfev=500)
    assert result.reason == "NOISE_LIMITED"
    assert bowl(result.x) < 0.03
