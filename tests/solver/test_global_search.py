"""`GlobalSearch`: the hosts' search in `minimize` and `Optimizer`."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from benchmarks.problems.multimodal import instance, styblinski_tang
from cszo_plugins import Box, ComplexStepWarning, GlobalSearch, Optimizer, StorageWarning
from cszo_scipy import cszo
from tests.optuna_helpers import bowl, run

START, LOWEST, OTHER = [3.0, 3.0], -2.903534, 2.746803
CAVEAT = "best point that the search found"


def search(function=styblinski_tang, *, options=None, **arguments):
    options = {"algorithm": GlobalSearch(), "maxfev": 200} | (options or {})
    return minimize(function, START, method=cszo, options=options, **{"bounds": [(-5, 5)] * 2} | arguments)


@pytest.mark.slow
@pytest.mark.parametrize("oracle", ["complex", "real"])
def test_it_finds_a_lower_minimum_than_the_default_and_certifies_it_as_local(oracle):
    result = search(options={"oracle": oracle, "measure_hessian": True})
    np.testing.assert_allclose(result.x, LOWEST, rtol=1e-6)
    np.testing.assert_allclose(result.hess_inv.diagonal(), 1 / (3 * LOWEST**2 - 8), rtol=1e-3)
    assert result.success and result.oracle == oracle and result.nfev <= 200
    assert CAVEAT in result.message and "final check" in result.message and "global" not in result.message
    np.testing.assert_allclose(search(options={"algorithm": None}).x, OTHER, rtol=1e-6)


@pytest.mark.slow
def test_most_standard_functions_are_solved():
    def is_solved(name):
        function, lower, upper, least = instance(name, 0)
        options = {"maxfev": 200 * lower.size, "oracle": "real", "algorithm": GlobalSearch()}
        found = minimize(function, upper, method=cszo, bounds=np.c_[lower, upper], options=options)
        return found.fun - least < 1e-6 * max(1, abs(least))

    names = [
        "goldstein_price",
        "hartmann_3",
        "holder_table",
        "levy_4",
        "michalewicz_2",
        "schwefel_2",
        "six_humps",
    ]
    assert sum(map(is_solved, names)) >= 5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("constraint", "answer"),
    [
        ({"type": "ineq", "fun": lambda x: 8 - x @ x}, [-2, -2]),
        ({"type": "eq", "fun": lambda x: 8 - x @ x}, [-2, -2]),
        (LinearConstraint([1, 0], 0, np.inf), [OTHER, LOWEST]),
    ],
)
def test_constraints_hold(constraint, answer):
    result = search(constraints=constraint, options={"maxfev": 300})
    np.testing.assert_allclose(result.x, answer, rtol=1e-5)
    assert result.success


@pytest.mark.slow
def test_an_unsafe_objective_gets_one_warning_even_if_it_is_safe_at_the_start():
    with pytest.warns(ComplexStepWarning) as warnings:
        result = search(lambda x: styblinski_tang(x if x[0].real > 2 else x.real), options={"maxfev": 400})
    assert len(warnings) == 1 and result.oracle == "real"
    np.testing.assert_allclose(result.x, LOWEST, rtol=1e-5)


@pytest.mark.parametrize("budget", [1, 2, 5, 12, 30])
def test_a_small_budget_is_kept_and_gives_the_best_point(budget):
    values = []
    result = search(
        lambda x: values.append(styblinski_tang(x)) or values[-1],
        options={"maxfev": budget, "oracle": "real"},
    )
    assert len(values) == result.nfev <= budget
    assert result.fun == pytest.approx(min(values)) and CAVEAT in result.message


@pytest.mark.slow
def test_under_noise_it_gives_an_estimate_and_no_certificate():
    rng = np.random.default_rng(0)
    results = [
        search(lambda x: styblinski_tang(x) + rng.normal(), options={"oracle": "real"}) for _ in range(3)
    ]
    assert np.median([styblinski_tang(result.x) for result in results]) < -38.5
    for result in results:
        assert result.reason == "BUDGET_SPENT"
        assert abs(result.fun - styblinski_tang(result.x)) < 4 * result.fun_error


def stop_after(calls):
    def callback(intermediate_result):
        if intermediate_result.nfev > calls:
            raise StopIteration

    return callback


@pytest.mark.slow
def test_workers_and_a_checkpoint_change_nothing(tmp_path):
    saved, plain = {"checkpoint": tmp_path / "run.json"}, search()
    assert search(options=saved, callback=stop_after(60)).reason == "STOPPED"
    with ThreadPoolExecutor(2) as pool:
        for other in (search(options=saved), search(options={"workers": pool})):
            np.testing.assert_array_equal(other.x, plain.x)
            assert other.nfev == plain.nfev


def test_a_later_release_goes_on_with_the_search(tmp_path, monkeypatch):
    saved = {"checkpoint": tmp_path / "run.json"}
    search(options=saved, callback=stop_after(30))
    for module in ("_storage.snapshots", "_multistart.snapshots"):
        monkeypatch.setattr(f"cszo_plugins.{module}.REVISION", -1)
    with pytest.warns(StorageWarning):
        np.testing.assert_allclose(search(options=saved).x, LOWEST, rtol=1e-6)


@pytest.mark.slow
def test_ask_and_tell_fill_a_batch_and_survive_a_pickle():
    optimizer, sizes = Optimizer(START, GlobalSearch(), domain=Box(-5, 5), budget=200, rng=0), []
    while not optimizer.done:
        queries = optimizer.ask_batch(6)
        optimizer = pickle.loads(pickle.dumps(optimizer))
        for query in reversed(queries):
            optimizer.tell(query, styblinski_tang(query.point))
        sizes.append(len(queries))
    assert np.median(sizes) == 6
    np.testing.assert_allclose(optimizer.result().x, LOWEST, rtol=1e-6)


@pytest.mark.parametrize("bounds", [None, [(-5, 5), (0, None)]])
def test_it_needs_a_box(bounds):
    with pytest.raises(ValueError, match="finite lower and upper bound"):
        search(bounds=bounds)


def test_a_host_that_searches_anyway_takes_it_for_auto():
    assert run(bowl, 40, algorithm=GlobalSearch()).best_value < 1e-12
