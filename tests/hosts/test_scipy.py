"""`cszo` keeps SciPy's manners, alone and inside the routines that call a local method."""

import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from scipy.optimize import (
    Bounds,
    OptimizeResult,
    OptimizeWarning,
    basinhopping,
    differential_evolution,
    dual_annealing,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
    shgo,
)

from cszo_scipy import cszo, shgo_method

X0 = [-1.2, 1.0]
solve = partial(minimize, method=cszo)


def bowl(x, center=0.25):
    return ((x - center) ** 2).sum()


def rastrigin(x, center=0.0):
    return ((x - center) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - center))).sum()


class Recorded:
    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x, *args):
        self.points.append(np.array(x))
        return self.function(x, *args)


def test_the_result_is_real_and_exactly_counted():
    objective = Recorded(rosen)
    result = solve(objective, X0)
    assert isinstance(result, OptimizeResult)
    np.testing.assert_allclose(result.x, 1, atol=1e-7)
    assert (result.success, result.status, result.reason, result.oracle) == (True, 0, "CONVERGED", "complex")
    assert (type(result.fun), type(result.success), type(result.status)) == (float, bool, int)
    assert result.x.dtype == result.jac.dtype == np.float64
    assert result.nfev == len(objective.points)
    assert "nfev" in repr(result)


@pytest.mark.slow
@pytest.mark.parametrize("oracle", ["auto", "real"])
def test_every_budget_is_kept_and_fun_comes_from_a_real_call_at_x(oracle):
    for budget in range(1, 45):
        objective = Recorded(rosen)
        result = solve(objective, X0, options={"maxfev": budget, "oracle": oracle})
        assert len(objective.points) == result.nfev <= budget
        assert (result.success, result.status, result.fun) == (False, 1, rosen(result.x))
        assert any(x.dtype == float and np.array_equal(x, result.x) for x in objective.points)


@pytest.mark.parametrize("maxiter", [0, 1, 5])
def test_maxiter(maxiter):
    result = solve(rosen, X0, options={"maxiter": maxiter})
    assert (result.nit, result.status, result.success, result.fun) == (maxiter, 2, False, rosen(result.x))


@pytest.mark.parametrize("args", [(3.0,), 3.0, np.array([3.0, 3.0])])
def test_args(args):
    np.testing.assert_allclose(solve(bowl, X0, args=args).x, 3)
    np.testing.assert_allclose(cszo(bowl, X0, args).x, 3)


def test_a_loose_tol_saves_calls_and_the_option_wins():
    def quartic(x):
        return ((x - 1) ** 4).sum() + 1e-4 * rosen(x)

    loose, tight = solve(quartic, X0, tol=1e-1), solve(quartic, X0, tol=1e-1, options={"tol": 1e-10})
    assert (loose.success, tight.success) == (True, True)
    assert loose.nfev < tight.nfev


@pytest.mark.parametrize(
    "x0", [2, 2.5, [1, 2], np.float32([1, 2]), np.uint8([1, 2]), [True, False], np.broadcast_to(1.0, 2)]
)
def test_starts_of_any_real_type(x0):
    before = np.copy(x0)
    result = solve(bowl, x0)
    np.testing.assert_allclose(result.x, np.full(np.size(x0), 0.25), atol=1e-9, strict=True)
    np.testing.assert_array_equal(x0, before)


@pytest.mark.parametrize("x0", [[1j, 0], [], [np.nan, 0]])
def test_bad_starts(x0):
    with pytest.raises((TypeError, ValueError), match="x0"):
        solve(bowl, x0)


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ([(0.5, None), (None, 0)], [0.5, 0]),
        (((0.5, np.inf), (-np.inf, np.inf)), [0.5, 0.25]),
        (np.array([[0.5, 2], [1, 1]]), [0.5, 1]),
        (zip([0.5, -1], [2, 0], strict=True), [0.5, 0]),
        ([(np.array([0.5]), np.array([2])), (None, None)], [0.5, 0.25]),
        ([(0.5, 2)], [0.5, 0.5]),
        ([(1, 1), (2, 2)], [1, 2]),
        (Bounds(0.5, 2), [0.5, 0.5]),
        (Bounds([0.5, -1], np.inf, keep_feasible=True), [0.5, 0.25]),
        (Bounds(), [0.25, 0.25]),
    ],
)
def test_bounds_in_every_form(bounds, expected):
    result = solve(bowl, X0, bounds=bounds)
    assert result.success
    np.testing.assert_allclose(result.x, expected, atol=1e-9)


@pytest.mark.parametrize(
    "bounds", [[(1, 0), (0, 1)], [(0, 1)] * 3, (0, 1), [(0, 1, 2)] * 2, Bounds(0, [1] * 3)]
)
def test_bad_bounds(bounds):
    with pytest.raises(ValueError, match="bounds"):
        solve(bowl, X0, bounds=bounds)


def test_a_callback_of_x_gets_a_real_copy_after_each_iteration():
    seen = []

    def callback(x):
        seen.append(x.dtype)
        x[:] = np.nan
        return True

    result = solve(rosen, X0, callback=callback)
    assert seen == [np.float64] * result.nit
    np.testing.assert_array_equal(result.x, solve(rosen, X0).x)


def test_a_callback_of_the_result_may_stop_the_run():
    seen = []

    def callback(*, intermediate_result):
        seen.append(intermediate_result)
        if len(seen) == 4:
            raise StopIteration

    result = solve(rosen, X0, callback=callback)
    assert (result.status, result.success, result.nit, result.fun) == (99, False, 4, rosen(result.x))
    assert [now.fun for now in seen] == pytest.approx([rosen(now.x) for now in seen], rel=1e-4)
    np.testing.assert_array_equal(result.x, seen[-1].x)


def test_a_stop_at_the_last_iteration_is_still_reported():
    def stop(x):
        raise StopIteration

    assert solve(rosen, X0, callback=stop, options={"maxiter": 1}).status == 99


@pytest.mark.parametrize("error", [StopIteration, KeyError])
def test_the_objectives_own_errors_reach_the_caller(error):
    def objective(x):
        if x[0].real > 0:
            raise error
        return rosen(x)

    with pytest.raises(error):
        solve(objective, X0, callback=lambda x: None)


def test_one_element_results_and_edited_arguments():
    buffer = np.zeros((1, 1), complex)

    def objective(x):
        buffer[:] = rosen(x)
        x[:] = 0
        return buffer

    np.testing.assert_array_equal(solve(objective, X0).x, solve(rosen, X0).x)


@pytest.mark.parametrize(("value", "match"), [(None, "numeric"), (np.zeros(2), "must return one")])
def test_bad_results(value, match):
    with pytest.raises((TypeError, ValueError), match=match):
        solve(lambda x: value, X0)


@pytest.mark.parametrize(
    "given", [{"jac": rosen_der, "hess": rosen_hess}, {"hessp": rosen_hess_prod}, {"hess": "2-point"}]
)
def test_derivatives_are_ignored_with_a_warning_at_the_callers_line(given):
    with pytest.warns(RuntimeWarning, match=", ".join(given)) as caught:
        np.testing.assert_array_equal(solve(rosen, X0, **given).x, solve(rosen, X0).x)
    assert [warning.filename for warning in caught] == [__file__]


def test_jac_true_is_not_served_from_scipys_cache():
    def value(x):
        return rosen(x) + (np.abs(x - 3) ** 2).sum()

    objective = Recorded(lambda x: (value(x), None))
    with pytest.warns(RuntimeWarning, match="jac"):
        result = solve(objective, X0, jac=True)
    assert (result.oracle, result.nfev) == ("complex", len(objective.points))
    np.testing.assert_array_equal(result.x, solve(value, X0).x)


def test_unknown_options_warn_at_the_callers_line():
    with pytest.warns(OptimizeWarning, match="maxcor.*maxfev") as caught:
        assert minimize(rosen, X0, method=cszo, options={"maxcor": 5}).success
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "options",
    [{"maxfev": 0}, {"maxiter": -1.5}, {"oracle": "cs"}, {"algorithm": "auto"}, {"disp": "no"}, {"rng": "a"}],
)
def test_bad_options_are_named(options):
    with pytest.raises((TypeError, ValueError), match="|".join([*options, "budget"])):
        solve(rosen, X0, options=options)


@pytest.mark.filterwarnings("error")
def test_the_names_and_values_that_other_methods_use():
    def calls(tol=None, **options):
        return solve(lambda x: ((x - 1) ** 4).sum() + 1e-4 * rosen(x), X0, tol=tol, options=options).nfev

    assert calls(maxfun=20) == calls(maxfev=20) == calls(maxfun=20, maxfev=500) <= 20
    assert calls(xtol=0.1) == calls(0.1) == calls(1e-10, xtol=0.1) < calls()
    assert calls(maxiter=np.inf, maxfev=np.inf, maxfun=np.inf) == calls()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("oracle", ["complex", "real"])
def test_ftol_and_gtol_trade_accuracy_for_calls(oracle):
    def run(**options):
        return solve(rosen, X0, options={"oracle": oracle} | options)

    for name, error in (
        ("ftol", lambda end: end.fun),
        ("gtol", lambda end: np.abs(rosen_der(end.x)).max()),
    ):
        loose, tight = run(**{name: 1e-3}), run(**{name: 1e-9})
        assert loose.success and name in loose.message and error(loose) <= 1e-3
        assert tight.success and error(tight) <= 1e-9 and loose.nfev < tight.nfev
        with pytest.raises(ValueError, match=f"{name} is -1"):
            run(**{name: -1})


def test_shgo_method_takes_the_users_ftol_and_not_shgos():
    def run(**options):
        return shgo_method(**options)(rosen, X0, ftol=1e-3)

    assert "ftol" not in run().message
    assert "ftol = 0.01" in run(ftol=1e-2).message


def test_a_callback_of_x_and_the_state_stops_the_run_by_returning_true():
    def callback(xk, state):
        np.testing.assert_array_equal(xk, state.x)
        return state.nit == 3

    result = solve(rosen, X0, callback=callback)
    assert (result.status, result.nit) == (99, 3)
    assert solve(rosen, X0, callback=lambda xk, extra=None: True if extra is None else 1 / 0).success


def test_a_seed_repeats_a_run_and_a_generator_moves_on():
    def points(rng):
        objective = Recorded(rosen)
        solve(objective, X0, options={"rng": rng})
        return b"".join(point.tobytes() for point in objective.points)

    generator = np.random.default_rng(0)
    assert points(3) == points(3)
    assert points(generator) != points(generator)


@pytest.mark.slow
def test_a_plain_run_imports_nothing_optional():
    code = (
        "import sys; from cszo_scipy import cszo; cszo(lambda x: x @ x, [1.0]);"
        "sys.exit(sorted({'joblib', 'tqdm', 'matplotlib', 'cvxpy', 'dask'} & set(sys.modules)) or 0)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_basinhopping():
    objective = Recorded(rastrigin)
    local = {"method": cszo, "args": (0.3,)}
    result = basinhopping(objective, [2.2, -1.8], niter=60, stepsize=1, minimizer_kwargs=local, rng=0)
    np.testing.assert_allclose(result.x, 0.3, atol=1e-7)
    assert (result.minimization_failures, result.nfev) == (0, len(objective.points))


@pytest.mark.parametrize("outside", [np.inf, np.nan])
def test_basinhopping_goes_on_after_a_hop_to_where_the_objective_is_not_finite(outside):
    def hop(**options):
        def objective(x):
            return outside if x[0].real > 2.5 else rastrigin(x)

        local = {"method": cszo, "options": options}
        return basinhopping(objective, [2.2], niter=25, stepsize=1.5, minimizer_kwargs=local, rng=0)

    with pytest.raises(ValueError, match="as_local_search=True"):
        hop()
    result = hop(as_local_search=True)
    assert result.minimization_failures and result.x[0] == pytest.approx(0, abs=1e-6)


def test_a_local_search_returns_a_bad_start_and_accepts_a_kink():
    local = {"as_local_search": True}
    result = solve(lambda x: np.nan, X0, options=local)
    assert (result.success, result.reason, result.fun, result.x.tolist()) == (False, "BAD_START", np.inf, X0)

    def kinked(x):
        return bowl(x) + 30 * abs(x[0] + x[1] - 2.5)

    plain, result = solve(kinked, X0), solve(kinked, X0, options=local)
    assert (plain.success, result.success, result.reason) == (True, True, plain.reason)
    assert shgo_method()(lambda x: np.inf, X0).reason == "BAD_START"
    far = {"type": "eq", "fun": lambda x: x @ x + 1}
    assert not solve(bowl, X0, constraints=far, options=local).success


def test_a_bad_start_of_a_run_inside_the_objective_is_still_raised():
    with pytest.raises(ValueError, match="not finite"):
        solve(lambda x: solve(lambda y: np.nan, X0).fun, X0, options={"as_local_search": True})


def test_basinhopping_keeps_short_runs_only_with_accept_budget():
    def hop(**options):
        local = {"method": cszo, "options": {"maxiter": 1} | options}
        return basinhopping(rastrigin, [2.2, -1.8], niter=40, stepsize=1, minimizer_kwargs=local, rng=0)

    assert hop(accept_budget=True).fun < hop().fun - 3


def test_accept_budget_does_not_accept_an_infeasible_point():
    far = {"type": "eq", "fun": lambda x: x @ x - 100}
    assert not solve(rosen, X0, constraints=far, options={"maxiter": 0, "accept_budget": True}).success


def test_dual_annealing():
    bounds, objective = [(-5, 5)] * 3, Recorded(rastrigin)
    local = {"method": cszo, "bounds": bounds}
    result = dual_annealing(objective, bounds, args=(0.3,), maxiter=100, minimizer_kwargs=local, rng=0)
    np.testing.assert_allclose(result.x, 0.3, atol=1e-7)
    assert result.nfev == len(objective.points)
    assert np.abs(np.real(objective.points)).max() <= 5


@pytest.mark.filterwarnings("error")
def test_shgo():
    def search(constraints=None, **options):
        local = {"method": shgo_method(**options)}
        return shgo(bowl, [(-2, 2)] * 2, args=(0.3,), constraints=constraints, minimizer_kwargs=local)

    np.testing.assert_allclose(search().x, 0.3, atol=1e-7)
    assert search(maxfev=1).nlfev == 1
    np.testing.assert_allclose(search({"type": "ineq", "fun": lambda x: x[0] - 1}).x, [1, 0.3], atol=1e-7)
    assert not hasattr(cszo, "lower")


def test_the_polish_of_differential_evolution():
    pytest.importorskip("scipy", minversion="1.17")
    result = differential_evolution(rosen, [(-2, 2)] * 3, maxiter=3, polish=solve, rng=0)
    np.testing.assert_allclose(result.x, 1, atol=1e-7)


@pytest.mark.filterwarnings("error")
def test_statsmodels():
    models = pytest.importorskip("statsmodels.discrete.discrete_model")
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(300), rng.standard_normal((300, 3))])
    model = models.Logit(design @ [0.5, 1, -2, 0] + rng.logistic(size=300) > 0, design)
    fit = model.fit(method="minimize", min_method=cszo, disp=0)
    assert fit.mle_retvals["converged"]
    np.testing.assert_allclose(fit.params, model.fit(disp=0).params, atol=1e-7)
