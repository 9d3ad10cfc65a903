"""`workers=` and `vectorized=`: the same run as in turn, however the calls are made."""

import importlib
import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing.pool import ThreadPool

import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy.optimize import minimize, rosen

from cszo_plugins import ComplexStepWarning
from cszo_scipy import cszo

X0 = np.array([-1.2, 1.0, -0.5, 0.8, 0.3, 0.1])
DISC = {"type": "ineq", "fun": lambda x: 2 - np.sum(x * x)}


def run(objective=rosen, x0=X0, args=(), constraints=(), **options):
    return minimize(objective, x0, args, method=cszo, constraints=constraints, options=options)


def assert_same_run(result, reference):
    for name in ("x", "fun", "nfev", "nit", "reason", "oracle", "history"):
        np.testing.assert_array_equal(result[name], reference[name], err_msg=name)


def columnwise(function):
    return lambda x: np.array([function(x[:, column]) for column in range(x.shape[1])])


def needs_lifting():
    return lambda x: rosen(x) + np.sum(np.abs(x - 3) ** 2)


def exiting_once(marker):
    """An objective that ends its own worker process, once, in the middle of a sweep."""

    def objective(x):
        if np.flatnonzero(x.imag).tolist() == [3] and not marker.exists():
            marker.touch()
            os._exit(1)
        return rosen(x)

    return objective


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(3) as executor:
        yield executor


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("options", [{}, {"oracle": "real"}, {"constraints": DISC}, {"maxfev": 50}])
def test_threads_maps_and_batches_give_the_serial_run(options, threads):
    reference = run(**options)
    for workers in (map, threads, threads.map):
        assert_same_run(run(workers=workers, **options), reference)
    assert_same_run(run(columnwise(rosen), vectorized=True, **options), reference)
    assert_same_run(run(columnwise(rosen), vectorized=True, workers=threads, **options), reference)


def test_a_number_of_processes_takes_lambdas_and_lifted_points(tmp_path):
    home, objective, log = os.getpid(), needs_lifting(), tmp_path / "calls at home"

    def logged(x):
        with log.open("a") as file:
            file.write("x" * (os.getpid() == home))
        return objective(x)

    result = run(lambda x: logged(x), workers=2, maxiter=6)
    assert log.read_text() == "xx"
    assert result.oracle == "complex"
    assert_same_run(result, run(objective, maxiter=6))


def test_a_process_that_dies_is_replaced(tmp_path):
    assert_same_run(run(exiting_once(tmp_path / "died"), workers=2, maxiter=6), run(maxiter=6))
    assert (tmp_path / "died").exists()


CASE = """
import os
from pathlib import Path

def objective(x):
    return (x[0] - float(Path("target").read_text()) - float(os.environ["SHIFT"]) - {}) ** 2
"""


def test_processes_see_the_present_folder_environment_and_code(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    for value in (1, 10):
        folder = tmp_path / str(value)
        folder.mkdir()
        (folder / "target").write_text(str(value))
        monkeypatch.chdir(folder)
        monkeypatch.setenv("SHIFT", str(2 * value))
        (tmp_path / "edited_case.py").write_text(CASE.format(4 * value))
        case = importlib.reload(importlib.import_module("edited_case"))
        assert run(case.objective, [0.0], workers=2).x[0] == pytest.approx(7 * value)


def test_module_state_that_processes_miss_is_an_error_even_if_the_start_agrees(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "configured_case.py").write_text("T = 1\ndef objective(x): return (x[0] - T) ** 2")
    case, path = importlib.import_module("configured_case"), tmp_path / "run.json"
    case.T = 4
    for _ in ("run", "read the finished checkpoint"):
        with pytest.raises(RuntimeError, match=r"another value in a worker process.*args"):
            run(case.objective, [2.5], workers=2, checkpoint=path)


def test_processes_call_no_point_twice(tmp_path):
    def objective(x):
        (tmp_path / np.array(x).tobytes().hex()).mkdir()
        return np.sum((x - 1) ** 2) + x[0] ** 4

    assert run(objective, np.zeros(2), workers=2, oracle="real").success


def test_noise_is_not_taken_for_another_objective():
    def objective(x):
        rng = np.random.default_rng([*np.asarray(x).tobytes(), os.getpid() == home, len(calls)])
        calls.append(x)
        return x @ x + 0.1 * rng.normal()

    home, calls = os.getpid(), []
    assert run(objective, [1.0, 2.0], workers=2, maxfev=60).noise.real > 0
    assert len(calls) == 2


FORK_AFTER_A_RUN = """
import multiprocessing, sys
from cszo_scipy import cszo

def solve():
    assert cszo(lambda x: x @ x, [1, 2], workers=2).success

solve()
assert not multiprocessing.active_children()
child = multiprocessing.get_context("fork").Process(target=solve)
child.start()
child.join()
sys.exit(child.exitcode)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_processes_end_with_their_run_so_that_a_forked_child_can_have_its_own():
    subprocess.run([sys.executable, "-c", FORK_AFTER_A_RUN], timeout=50, check=True)


KILLED_PARENT = """
import os
from scipy.optimize import minimize
from cszo_scipy import cszo

def objective(x):
    return x @ x

minimize(objective, [1, 2], method=cszo, options={"workers": 2}, callback=lambda x: os.kill(os.getpid(), 9))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_processes_do_not_outlive_a_killed_run():
    # The pipes stay open for as long as a worker lives, which left alone is for ever.
    child = subprocess.run(
        [sys.executable, "-c", KILLED_PARENT], capture_output=True, timeout=50, check=False
    )
    assert child.returncode == -9


def test_an_error_in_a_process_arrives_even_if_it_cannot_be_pickled():
    class SolverError(Exception):
        def __init__(self, code, text):
            super().__init__(f"{text} ({code})")

    def objective(x):
        raise SolverError(3, "no mesh")

    with pytest.raises(RuntimeError, match=r"SolverError: no mesh \(3\)") as caught:
        run(objective, workers=2)
    assert "in objective" in caught.value.__notes__[0]


def test_the_standard_librarys_executor_and_pool():
    context, reference = multiprocessing.get_context("spawn"), run(maxiter=5)
    with ProcessPoolExecutor(1, context) as executor:
        assert_same_run(run(workers=executor, maxiter=5), reference)
    with ThreadPool(2) as pool:
        assert_same_run(run(workers=pool, maxiter=5), reference)


def test_dask_keeps_lifted_points_lifted(client):
    reference = run(needs_lifting(), maxiter=3)
    assert reference.oracle == "complex"
    assert_same_run(run(needs_lifting(), workers=client, maxiter=3), reference)
    assert_same_run(run(needs_lifting(), workers=client.map, maxiter=3), reference)


def test_dask_survives_a_worker_that_dies_in_mid_round(client, tmp_path):
    assert_same_run(run(exiting_once(tmp_path / "died"), workers=client, maxiter=6), run(maxiter=6))
    assert (tmp_path / "died").exists()


def test_a_rounds_calls_are_under_way_together():
    meeting = threading.Barrier(len(X0), timeout=20)
    met = []

    def objective(x):
        if np.count_nonzero(x.imag) == 1 and len(met) < len(X0):
            met.append(meeting.wait())
        return rosen(x)

    with ThreadPoolExecutor(len(X0)) as executor:
        run(objective, workers=executor, maxiter=1)
    assert sorted(met) == list(range(len(X0)))


@pytest.mark.parametrize("budget", [4, 6, 9, 5000])
@pytest.mark.parametrize("vectorized", [False, True])
def test_refused_calls_are_all_counted_and_within_the_budget(budget, vectorized, threads, recwarn):
    points = []

    def real_only(x):
        points.extend([1] * (x.shape[1] if vectorized else 1))
        return rosen(np.asarray(x).astype(float, casting="safe"))

    result = run(real_only, vectorized=vectorized, workers=None if vectorized else threads, maxfev=budget)
    assert result.nfev == len(points) <= budget
    if budget == 5000:
        assert (result.success, result.oracle) == (True, "real")
        assert recwarn.pop(ComplexStepWarning)


def test_a_dropped_imaginary_part_is_traced_to_its_line(threads):
    def objective(x):
        kept = np.asarray(x).astype(float)
        return rosen(kept)

    for options in ({"workers": threads}, {"vectorized": True}):
        with pytest.warns(ComplexStepWarning, match=r"kept = np"):
            assert run(objective, **options).success


def test_vectorized_calls_get_a_round_as_columns():
    shapes = []

    def objective(x, shift):
        shapes.append(x.shape)
        x -= shift
        return np.sum(np.arange(1, 301)[:, None] * x**2, axis=0)

    result = run(objective, np.ones(300), args=(0.25,), vectorized=True)
    np.testing.assert_allclose(result.x, 0.25, atol=1e-7)
    assert {rows for rows, _ in shapes} == {300}
    assert (300, 300) in shapes
    assert sum(columns for _, columns in shapes) == result.nfev


def test_vectorized_points_are_lifted_where_needed():
    result = run(lambda x: rosen(x) + np.sum(np.abs(x - 3) ** 2, axis=0), vectorized=True)
    assert (result.success, result.oracle) == (True, "complex")
    np.testing.assert_allclose(result.x, run(needs_lifting()).x, atol=1e-7)


def test_an_objective_that_is_not_vectorized_is_told_so():
    with pytest.raises(ValueError, match="one per column"):
        run(lambda x: np.sum(x**2), vectorized=True)


@pytest.mark.parametrize("workers", [0, -2, 2.5, True, "all", lambda function, items: []])
def test_bad_workers_are_refused(workers):
    with pytest.raises((TypeError, ValueError), match="workers"):
        run(workers=workers)


def test_a_parallel_run_resumes_a_serial_checkpoint(threads, tmp_path):
    def stop(intermediate_result):
        if intermediate_result.nit == 5:
            raise StopIteration

    minimize(rosen, X0, method=cszo, callback=stop, options={"checkpoint": tmp_path / "run.json"})
    assert_same_run(run(workers=threads, checkpoint=tmp_path / "run.json"), run())
