"""`hess_inv`: the model's estimate for free, and a measurement that is fit for standard errors."""

import itertools
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.linalg import null_space
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize, rosen, rosen_hess
from scipy.sparse.linalg import LinearOperator
from scipy.special import loggamma

from cszo_plugins import Ball, ComplexStepWarning, Optimizer, StronglyConvex
from cszo_plugins._storage import StorageWarning, snapshots
from cszo_scipy import cszo

both_oracles = pytest.mark.parametrize("oracle", ["complex", "real"])
solve = partial(minimize, method=cszo)
X0 = [-1.2, 1.0, 0.5]
HESSIAN = np.array([[4.0, 1.0, -1.0], [1.0, 3.0, 0.5], [-1.0, 0.5, 2.0]])


def quadratic(x):
    return (x - 1) @ HESSIAN @ (x - 1) / 2 + 5


def measure(fun, x0=X0, *, bounds=None, constraints=(), **options):
    return solve(fun, x0, bounds=bounds, constraints=constraints, options={"measure_hessian": True} | options)


def assert_inverse(result, hessian, normals=None, tolerance=1e-5):
    """Each entry is compared with the standard errors of its row and column."""
    basis = np.eye(len(hessian)) if normals is None else null_space(np.atleast_2d(normals))
    expected = basis @ np.linalg.inv(basis.T @ hessian @ basis) @ basis.T
    errors = np.sqrt(np.diag(expected))
    assert result.success and "was measured" in result.message, result.message
    assert (np.abs(result.hess_inv - expected) <= tolerance * np.outer(errors, errors) + 1e-15).all()


def assert_unmeasured(result, reason):
    assert np.isnan(result.hess_inv).all() and reason in result.message, result.message


def test_the_estimate_is_an_array_near_the_inverse_hessian():
    result = solve(rosen, X0)
    ratios = np.linalg.eigvals(result.hess_inv @ rosen_hess(result.x)).real
    assert (ratios > 0.5).all() and (ratios < 2).all()
    assert Optimizer(X0).result().hess_inv is None
    assert "hess_inv" not in solve(
        quadratic, X0, options={"algorithm": StronglyConvex(1.0), "maxfev": 50, "domain": Ball(9.0)}
    )


def test_the_estimate_of_a_large_problem_is_an_operator_that_pickles():
    weights = np.linspace(1, 9, 250)
    result = solve(lambda x: weights @ (x - 1) ** 2 + (x.mean() - 2) ** 2 * 50, np.zeros(250))
    operator = pickle.loads(pickle.dumps(result)).hess_inv
    dense = operator.todense()
    assert isinstance(operator, LinearOperator) and np.allclose(dense, dense.T)
    np.testing.assert_allclose(operator.T @ weights, dense @ weights)
    np.testing.assert_allclose(np.diag(dense), 1 / (2 * weights), rtol=0.1)


def likelihood(kind):
    rng = np.random.default_rng(1)
    design = sm.add_constant(rng.standard_normal((400, 3)) * [1, 30, 0.02] + [0, 100, 0])
    linear = design @ [-1.0, 0.7, 0.012, -9.0]
    if kind == "logit":
        y = rng.random(400) < 1 / (1 + np.exp(-linear))
        return sm.Logit(y, design), lambda b: np.sum(np.log(1 + np.exp(design @ b)) - y * (design @ b))
    y = rng.negative_binomial(2, 2 / (2 + np.exp(linear)))

    def negative_binomial(b):
        size, mean = 1 / b[-1], np.exp(design @ b[:-1])
        terms = loggamma(y + size) - loggamma(size) + size * np.log(size) + y * np.log(mean)
        return -np.sum(terms - (y + size) * np.log(size + mean))

    return sm.NegativeBinomial(y, design), negative_binomial


@both_oracles
@pytest.mark.parametrize("kind", ["logit", "negative binomial"])
def test_standard_errors_match_statsmodels_to_five_digits(kind, oracle):
    model, objective = likelihood(kind)
    x0, bounds = np.zeros(4), None
    if kind != "logit":
        x0, bounds = np.append(x0, 1.0), [(None, None)] * 4 + [(1e-3, None)]
    plain = solve(objective, x0, bounds=bounds, options={"oracle": oracle})
    result = measure(objective, x0, bounds=bounds, oracle=oracle)
    reference = model.fit(plain.x * 1.01, method="newton", tol=1e-12, disp=False)
    np.testing.assert_allclose(np.sqrt(np.diag(result.hess_inv)), reference.bse, rtol=5e-6)
    np.testing.assert_array_equal(result.x, plain.x)
    assert result.nfev - plain.nfev <= (x0.size * (x0.size + 3) / 2 + 3) * (1 if oracle == "complex" else 2)


@both_oracles
@pytest.mark.parametrize(
    ("factor", "offset", "unit"), [(1, 0, 1), (1e-12, 0, 1e6), (1e9, 0, 1e-7), (1, 1e3, 1)]
)
def test_the_measurement_does_not_depend_on_units(factor, offset, unit, oracle):
    units = np.array([1, unit, 1])
    result = measure(lambda x: factor * rosen(x / units) + offset, X0 * units, oracle=oracle)
    assert_inverse(result, factor * rosen_hess(result.x / units) / np.outer(units, units), tolerance=3e-5)


@both_oracles
def test_a_start_at_the_answer_leaves_a_poor_model_which_the_measurement_mends(oracle):
    hessian = np.array([[1, 1 - 1e-5], [1 - 1e-5, 1]])
    assert_inverse(measure(lambda x: (x - 1) @ hessian @ (x - 1) / 2 + 1, [1.0, 1.0], oracle=oracle), hessian)


@both_oracles
@pytest.mark.parametrize("upper", [0.5, 1.0002])
def test_calls_keep_to_the_bounds_and_a_variable_on_one_has_no_variance(upper, oracle):
    def objective(x):
        assert x[1].real <= upper
        return quadratic(x)

    result = measure(objective, [0, 0, 0], bounds=[(None, None), (None, upper), (None, None)], oracle=oracle)
    assert_inverse(result, HESSIAN, [0, 1, 0] if upper < 1 else None)


def test_no_free_direction_gives_zeros():
    assert not measure(quadratic, bounds=[(-2, 0)] * 3).hess_inv.any()


@both_oracles
def test_calls_keep_to_linear_constraints(oracle):
    def objective(x):
        sums.append(x.real.sum())
        return quadratic(x)

    sums = []
    rows = LinearConstraint([[1, 1, 1], [1, 0, 0]], -np.inf, [1, 9], keep_feasible=True)
    assert_inverse(measure(objective, constraints=rows, oracle=oracle), HESSIAN, [1, 1, 1])
    before = solve(quadratic, X0, constraints=rows, options={"oracle": oracle}).nfev
    assert max(sums[before:]) <= 1 + 1e-15


@both_oracles
@pytest.mark.parametrize("lower", [-np.inf, 1])
def test_a_curved_constraint_adds_its_curvature(lower, oracle):
    sphere = NonlinearConstraint(lambda x: [x @ x, x[0] ** 3], [lower, -np.inf], [1, 8])
    result = measure(quadratic, constraints=sphere, oracle=oracle)
    multiplier = -result.x @ HESSIAN @ (result.x - 1) / 2
    assert_inverse(result, HESSIAN + 2 * multiplier * np.eye(3), result.x)


def test_a_domain_is_measured_inside_but_not_on_a_curved_boundary():
    assert_inverse(measure(quadratic, domain=Ball(5.0)), HESSIAN)
    assert_unmeasured(measure(quadratic, domain=Ball(1.0)), "curved boundary")


def test_after_the_fallback_real_differences_measure():
    with pytest.warns(ComplexStepWarning):
        result = measure(lambda x: math.fsum([quadratic(x.real)]))
    assert_inverse(result, HESSIAN)


def test_right_slopes_with_wrong_real_parts_do_not_mislead():
    def objective(x):
        return quadratic(x.real) + 1j * (x.imag @ HESSIAN @ (x.real - 1)) - 3 * x.imag @ x.imag

    assert_inverse(measure(objective), HESSIAN)


@both_oracles
@pytest.mark.parametrize(
    "objective",
    [lambda x: (x[0] - 1) ** 2 + x[1] ** 2 + 3, lambda x: (x[0] * x[1] - 2) ** 2 + x[2] ** 2 + 3],
    ids=["unused", "product"],
)
def test_an_undetermined_variable_is_reported(objective, oracle):
    assert_unmeasured(measure(objective, [1.5, 1.0, 0.5], oracle=oracle), "not positive definite")


def test_the_stated_error_covers_that_of_single_precision():
    result = measure(lambda x: np.float32(quadratic(x) + np.sum((x - 1) ** 4)), oracle="real")
    stated = float(result.message.rpartition("about ")[2].partition(".")[0])
    assert stated < 0.05
    assert_inverse(result, HESSIAN, tolerance=3 * stated)


def test_a_noisy_run_measures_near_x_if_a_tolerance_leaves_it_calls():
    rng, points = np.random.default_rng(0), []

    def objective(x):
        points.append(x)
        return quadratic(x) + 1e-4 * rng.standard_normal()

    result = measure(objective, oracle="real", tol=1e-2)
    assert_inverse(result, HESSIAN, tolerance=0.05)
    assert np.abs(np.array(points[-36:]) - result.x).max() < 1
    assert_unmeasured(measure(objective, oracle="real", tol=0, maxfev=400), "give a larger tol")


def test_failed_calls_leave_the_success_and_are_reported():
    calls, before = itertools.count(), solve(quadratic, X0).nfev
    result = measure(lambda x: quadratic(x) * (1 if next(calls) < before else math.nan))
    assert result.success
    assert_unmeasured(result, "calls next to x failed")


def test_residuals_give_the_hessian_of_their_sum_of_squares():
    factor = np.vstack([np.linalg.cholesky(HESSIAN).T, np.zeros(3)])
    assert_inverse(measure(lambda x: factor @ x - 1, residuals=True), 2 * HESSIAN)


def test_workers_change_nothing():
    with ThreadPoolExecutor(2) as workers:
        np.testing.assert_array_equal(measure(rosen, workers=workers).hess_inv, measure(rosen).hess_inv)


def test_a_short_budget_is_kept_and_a_larger_one_completes_the_checkpoint(tmp_path):
    whole, run = measure(rosen), partial(measure, rosen, checkpoint=tmp_path / "run")
    short = run(maxfev=whole.nfev - 1)
    assert short.success and short.nfev < whole.nfev
    assert_unmeasured(short, "raise the budget")
    resumed = run()
    assert (resumed.nfev, resumed.message) == (whole.nfev, whole.message)
    np.testing.assert_array_equal(resumed.hess_inv, whole.hess_inv)
    assert_unmeasured(measure(rosen, maxfev=20), "without a success")


@pytest.mark.parametrize("measure_hessian", [False, True])
def test_a_saved_run_gives_the_same_in_this_release_and_in_another(measure_hessian, tmp_path, monkeypatch):
    optimizer, path = Optimizer(X0, rng=0, measure_hessian=measure_hessian), tmp_path / "run"
    while not optimizer.done:
        query = optimizer.ask()
        optimizer.tell(query, quadratic(query.point))
        optimizer = pickle.loads(pickle.dumps(optimizer))
    expected = solve(quadratic, X0, options={"measure_hessian": measure_hessian}).hess_inv
    optimizer.result().hess_inv[:] = 0
    optimizer.save(path)
    np.testing.assert_array_equal(Optimizer.load(path).result().hess_inv, expected)
    monkeypatch.setattr(snapshots, "REVISION", "another")
    with pytest.warns(StorageWarning):
        np.testing.assert_array_equal(Optimizer.load(path).result().hess_inv, expected)


def test_bad_options_are_refused():
    with pytest.raises(TypeError, match="measure_hessian is 'yes'"):
        Optimizer(X0, measure_hessian="yes")
    with pytest.raises(ValueError, match="needs Auto"):
        Optimizer(X0, StronglyConvex(1.0), domain=Ball(9.0), measure_hessian=True)
