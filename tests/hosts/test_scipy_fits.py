"""`least_squares` and `curve_fit` give what SciPy's give on the same inputs."""

import math
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.optimize import Bounds, LinearConstraint, OptimizeWarning

from cszo_plugins import ComplexStepWarning
from cszo_scipy import curve_fit, least_squares

pytestmark = pytest.mark.filterwarnings("error")
both_oracles = pytest.mark.parametrize("oracle", ["complex", "real"])
TIGHT = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
T = np.linspace(0, 4, 40)
X0 = [1.0, 1.0, 0.0]


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


Y = decay(T, 2.5, 1.3, 0.5) + 0.05 * np.random.default_rng(0).standard_normal(T.size)
WITH_OUTLIERS = Y + 2.0 * (np.arange(T.size) % 13 == 5)


def misfit(x, y=Y, t=T):
    return decay(t, *x) - y


def counted(function, calls):
    return lambda *arguments: calls.append(arguments) or function(*arguments)


def assert_same_result(ours, theirs):
    assert ours.success and ours.status in (1, 2, 3) and set(theirs) <= set(ours)
    np.testing.assert_allclose(ours.x, theirs.x, rtol=1e-6)
    np.testing.assert_allclose(ours.cost, theirs.cost, rtol=1e-10)
    np.testing.assert_array_equal(ours.active_mask, theirs.active_mask)
    for name, tolerance in (("fun", 1e-6), ("jac", 1e-4), ("grad", 1e-5), ("optimality", 1e-5)):
        np.testing.assert_allclose(ours[name], theirs[name], rtol=tolerance, atol=tolerance, err_msg=name)


def assert_same_fit(ours, theirs):
    errors = np.sqrt(np.diag(theirs[1]))
    np.testing.assert_allclose(ours[0], theirs[0], rtol=1e-6)
    np.testing.assert_allclose((ours[1] - theirs[1]) / np.outer(errors, errors), 0, atol=1e-4)


def shifted_soft_l1(z):
    return np.array([2 * np.sqrt(1 + z), (1 + z) ** -0.5, -0.5 * (1 + z) ** -1.5])


@both_oracles
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bounds": ([0, 0, 0], [2.2, np.inf, 1])},
        {"bounds": Bounds([0, 0, -1], [9, 9, 0.4]), "x_scale": [3, 1, 0.01]},
        {"args": (2 * Y,), "kwargs": {"t": T / 2}, "x_scale": "jac"},
        {"method": "dogbox", "tr_solver": "exact", "diff_step": 1e-6},
        *(
            {"loss": loss, "f_scale": 0.1, "args": (WITH_OUTLIERS,)}
            for loss in ("soft_l1", "huber", "cauchy", "arctan", shifted_soft_l1)
        ),
    ],
    ids=lambda options: " ".join(options) + getattr(options.get("loss"), "__name__", options.get("loss", "")),
)
def test_least_squares_returns_scipys_fields(options, oracle):
    calls = []

    def residuals(x, *args, **kwargs):
        calls.append(x)
        return misfit(x, *args, **kwargs)

    ours = least_squares(residuals, X0, oracle=oracle, **options)
    assert_same_result(ours, optimize.least_squares(misfit, X0, "cs", **options, **TIGHT))
    assert ours.nfev == len(calls) and ours.oracle == oracle


@both_oracles
@pytest.mark.parametrize("loss", ["linear", "cauchy"])
def test_a_run_that_ends_without_a_jacobian_measures_one(loss, oracle):
    calls = []
    ours = least_squares(counted(misfit, calls), X0, bounds=(0, 9), loss=loss, maxiter=1, oracle=oracle)
    theirs = optimize.least_squares(misfit, ours.x, "cs", loss=loss, max_nfev=1)
    assert (ours.status, ours.success, ours.nfev) == (0, False, len(calls))
    np.testing.assert_allclose(ours.jac, theirs.jac, atol=1e-6)
    np.testing.assert_allclose(ours.grad, theirs.grad, atol=1e-6)
    assert min(x.real.min() for (x,) in calls) >= 0


@pytest.mark.parametrize("loss", ["linear", "huber"])
@pytest.mark.parametrize("limit", [2, 9, 14])
@pytest.mark.parametrize("oracle", ["auto", "real"])
def test_max_nfev_limits_every_call(limit, loss, oracle):
    calls = []
    result = least_squares(counted(misfit, calls), X0, loss=loss, max_nfev=limit, oracle=oracle)
    assert result.status == 0 and result.nfev == len(calls) <= limit
    np.testing.assert_array_equal(result.fun, misfit(result.x))


@pytest.mark.parametrize("name", ["ftol", "xtol", "gtol"])
@pytest.mark.parametrize("size", [1, 1e-6])
def test_a_loose_tolerance_ends_the_run_and_still_fits_small_data(name, size):
    def run(**options):
        return least_squares(lambda x: size * misfit(x), X0, **options)

    loose, default = run(**{name: 1e-2 * (size**2 if name == "gtol" else 1)}), run()
    assert loose.success and loose.nfev <= default.nfev and loose.cost < 1.01 * default.cost
    assert loose.status == 1 if name == "gtol" else "tol = 0.01" in loose.message
    assert run(**{name: None}).success and run(**TIGHT).success


def test_x_scale_gives_a_size_to_a_start_at_zero():
    calls = []
    result = least_squares(counted(lambda x: misfit(x * [1, 1, 1e12]), calls), X0, x_scale=[1, 1, 1e-12])
    np.testing.assert_allclose(result.x * [1, 1, 1e12], least_squares(misfit, X0).x, rtol=1e-6)
    assert max(abs(x[2]) for (x,) in calls) < 1e-10


@pytest.mark.parametrize("loss", ["linear", "soft_l1"])
def test_a_callback_sees_the_residuals_and_can_stop_the_run(loss):
    calls, points = [], []

    def callback(intermediate_result):
        copy = pickle.loads(pickle.dumps(intermediate_result))
        np.testing.assert_array_equal(copy.fun, misfit(intermediate_result.x))
        there = optimize.least_squares(misfit, intermediate_result.x, loss=loss, max_nfev=1)
        assert intermediate_result.cost == pytest.approx(there.cost, rel=1e-3)
        if intermediate_result.nit == 2:
            raise StopIteration

    result = least_squares(counted(misfit, calls), X0, loss=loss, x_scale=4, callback=callback)
    assert (result.status, result.success, result.nfev) == (-2, False, len(calls))
    assert least_squares(misfit, X0, callback=points.append).nit == len(points)


def test_verbose_prints_a_summary_or_each_iteration(capsys):
    for verbose in range(3):
        result = least_squares(misfit, X0, verbose=verbose)
        assert len(capsys.readouterr().out.splitlines()) == (0, 2, 2 + result.nit)[verbose]


def test_workers_batches_and_a_checkpoint_change_nothing(tmp_path):
    options = {"loss": "huber", "f_scale": 0.1, "x_scale": [2, 1, 1]}
    serial = least_squares(misfit, X0, **options)
    with ThreadPoolExecutor(2) as pool:
        results = [least_squares(misfit, X0, workers=pool.map, **options)]
    results.append(least_squares(misfit, X0, args=(Y[:, None], T[:, None]), vectorized=True, **options))
    results += [least_squares(misfit, X0, checkpoint=tmp_path / "fit", **options) for _ in range(2)]
    for result in results:
        assert_same_result(result, serial)


def test_constraints_and_the_measured_hessian_refer_to_the_cost():
    matrix, row = np.vander(T, 3), LinearConstraint([[1, 1, 1]], 1, 1)
    result = least_squares(lambda x: matrix @ x - Y, X0, constraints=row, measure_hessian=True)
    system = np.linalg.inv(np.block([[matrix.T @ matrix, row.A.T], [row.A, 0]]))
    np.testing.assert_allclose([*result.x, *result.multipliers], system @ [*(Y @ matrix), 1], rtol=1e-6)
    np.testing.assert_allclose(result.hess_inv, system[:3, :3], rtol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"loss": "l1"},
        {"loss": np.sqrt},
        {"method": "bfgs"},
        {"verbose": 3},
        {"max_nfev": 0},
        {"bounds": [(0, 1)] * 3},
        {"bounds": ([0, 0], [9, 9])},
        {"x_scale": [1, -1, 1]},
        {"x_scale": "auto"},
        {"args": (Y * np.nan,)},
    ],
    ids=lambda options: next(iter(options)),
)
def test_least_squares_refuses_what_scipy_refuses(options):
    for routine in (optimize.least_squares, least_squares):
        with pytest.raises(ValueError):
            routine(misfit, X0, **options)


def test_a_given_jacobian_is_not_ignored_in_silence():
    with pytest.warns(RuntimeWarning, match="does not use the derivatives"):
        least_squares(np.sin, 0.5, jac=np.cos)


SIGMA = 0.03 + 0.01 * T
COVARIANCE = np.outer(SIGMA, SIGMA) * 0.6 ** np.abs(np.subtract.outer(*[np.arange(T.size)] * 2))


@both_oracles
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"p0": X0, "maxfev": 0, "epsfcn": 1e-14},
        {"sigma": 0.05, "absolute_sigma": True},
        {"sigma": list(SIGMA)},
        {"sigma": COVARIANCE},
        {"sigma": COVARIANCE, "absolute_sigma": True},
        {"bounds": ([0, 0, -np.inf], [2.2, np.inf, 3])},
        {"method": "trf", "loss": "soft_l1", "f_scale": 0.05},
    ],
    ids=" ".join,
)
def test_curve_fit_returns_scipys_parameters_and_covariance(options, oracle):
    theirs = optimize.curve_fit(decay, T, Y, **options, **TIGHT)
    assert_same_fit(curve_fit(decay, T, Y, oracle=oracle, **options), theirs)


@pytest.mark.parametrize("kind", [list, tuple, pd.Series, np.float32])
def test_curve_fit_takes_other_containers(kind):
    data = kind(T), kind(Y)
    assert_same_fit(curve_fit(decay, *data), optimize.curve_fit(decay, *data, **TIGHT))


@pytest.mark.parametrize("kind", [np.array, pd.Series])
def test_a_model_with_abs_and_a_branch_keeps_complex_steps(kind):
    def model(t, height, rate, floor):
        return abs(height) * np.exp(-rate * t) + (floor if floor > 0 else 0)

    assert_same_fit(curve_fit(model, kind(T), Y, oracle="complex"), optimize.curve_fit(model, T, Y, **TIGHT))


def test_a_model_for_real_numbers_falls_back():
    def model(times, height, rate, floor):
        return [height * math.exp(-rate * t) + floor for t in times]

    with pytest.warns(ComplexStepWarning):
        assert_same_fit(curve_fit(model, T, Y), optimize.curve_fit(model, T, Y, **TIGHT))


@pytest.mark.parametrize("sigma", [None, 0.1, SIGMA, COVARIANCE], ids=["none", "one", "vector", "matrix"])
def test_nan_policy_omits_points_from_two_predictors(sigma):
    def model(t, height, rate, floor):
        return decay(t[0], height, rate, floor * t[1])

    t, y = np.array([T, 1 + T / 9]), Y.copy()
    t[1, 3] = y[7] = np.nan
    options = {"sigma": sigma, "nan_policy": "omit"}
    assert_same_fit(curve_fit(model, t, y, **options), optimize.curve_fit(model, t, y, **options, **TIGHT))


def test_full_output_counts_every_call():
    calls = []
    popt, _, info, message, status = curve_fit(counted(decay, calls), T, Y, X0, SIGMA, full_output=True)
    assert info["nfev"] == len(calls) and "Converged" in message and status in (1, 2, 3)
    np.testing.assert_allclose(info["fvec"], misfit(popt) / SIGMA, atol=1e-12)


@pytest.mark.parametrize("options", [{}, {"loss": "cauchy", "f_scale": 0.1, "method": "trf"}], ids=len)
def test_complex_data_are_fitted_by_both_parts(options):
    def impedance(t, resistance, capacity):
        return resistance / (1 + 1j * t * resistance * capacity)

    def parts(values):
        return np.append(values.real, values.imag)

    data = impedance(T, 2, 0.4) + misfit([2.5, 1.3, 0.5]) * (1 - 1j)
    theirs = optimize.curve_fit(lambda *at: parts(impedance(*at)), T, parts(data), [1, 1], **options, **TIGHT)
    assert_same_fit(curve_fit(impedance, T, data, **options), theirs)


def test_equal_bounds_fix_a_parameter():
    popt, pcov = curve_fit(decay, T, Y, bounds=([0, 0, 0.5], [9, 9, 0.5]))
    theirs = optimize.curve_fit(lambda t, height, rate: decay(t, height, rate, 0.5), T, Y, **TIGHT)
    assert_same_fit((popt[:2], pcov[:2, :2]), theirs)
    assert popt[2] == 0.5 and not pcov[2].any()


@both_oracles
@pytest.mark.parametrize(
    ("model", "count"),
    [(lambda t, a, b: a * t, 40), (lambda t, a, b: a * b * np.exp(-t), 40), (lambda t, a, b: a * t + b, 2)],
    ids=["unused", "product", "no freedom"],
)
def test_a_covariance_that_cannot_be_estimated_is_infinite(model, count, oracle):
    with pytest.warns(OptimizeWarning, match="Covariance of the parameters could not be estimated"):
        assert np.isinf(curve_fit(model, T[:count], Y[:count], [1.0, 3.0], oracle=oracle)[1]).all()


@pytest.mark.parametrize(
    ("error", "changes"),
    [
        (RuntimeError, {"maxfev": 5}),
        (TypeError, {"xdata": T[:2], "ydata": Y[:2]}),
        (TypeError, {"tolerance": 1}),
        (ValueError, {"f": lambda t, *parameters: t}),
        (ValueError, {"xdata": [], "ydata": []}),
        (ValueError, {"ydata": Y[1:]}),
        (ValueError, {"ydata": Y * np.nan}),
        (ValueError, {"xdata": T * np.nan, "nan_policy": "raise"}),
        (ValueError, {"nan_policy": "propagate"}),
        (ValueError, {"sigma": SIGMA[1:]}),
        (ValueError, {"sigma": -COVARIANCE}),
        (ValueError, {"args": (1,)}),
    ],
)
def test_curve_fit_raises_as_scipy_does(error, changes):
    for routine in (optimize.curve_fit, curve_fit):
        with pytest.raises(error):
            routine(**({"f": decay, "xdata": T, "ydata": Y} | changes))


@pytest.mark.slow
@pytest.mark.parametrize("oracle", ["auto", "real"])
def test_a_saturation_curve_from_the_default_start_does_not_cross_its_pole(oracle):
    t = np.linspace(0.1, 20, 30)
    for seed in range(12):
        rng = np.random.default_rng(seed)
        top, half = rng.uniform([2, 1], [50, 8])
        y = top * t / (half + t) * (1 + 0.02 * rng.standard_normal(t.size))
        popt, _ = curve_fit(lambda t, a, k: a * t / (k + t), t, y, oracle=oracle)
        assert popt == pytest.approx([top, half], rel=0.2)


def test_a_line_against_timestamps_ends_soon_on_real_differences():
    t = 1.7e9 + 3600.0 * np.arange(31)
    for seed in range(16):
        y = 5 + 0.3 * np.arange(31) + np.random.default_rng(seed).standard_normal(32)[1:]
        result = least_squares(lambda p, y=y: p[0] * t + p[1] - y, [1, 1], oracle="real")
        assert result.success and result.nfev < 400
        assert result.x[0] == pytest.approx(np.polyfit(t - t[0], y, 1)[0], rel=1e-4)


@pytest.mark.parametrize("limit", [1, 2, 3])
def test_a_budget_too_small_to_check_complex_steps_does_not_use_them_for_the_jacobian(limit):
    with warnings.catch_warnings(action="ignore"):
        result = least_squares(lambda x: [math.erf(x.tolist()[0]) - 0.5], [1.0], max_nfev=limit)
    assert result.status == 0 and result.nfev <= limit
