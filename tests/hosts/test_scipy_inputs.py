"""Data, arguments and objectives as users and other packages hand them to SciPy."""

import pickle
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.integrate import odeint
from scipy.optimize import Bounds, OptimizeWarning, fsolve, minimize, rosen

from cszo_plugins import Box, ComplexStepWarning, StronglyConvex
from cszo_scipy import cszo, curve_fit, least_squares

pytestmark = pytest.mark.filterwarnings("error")
both_oracles = pytest.mark.parametrize("oracle", ["auto", "real"])
T = np.linspace(0, 4, 20)
TRUE = [2.0, 0.7]


def decay(t, height, rate):
    return height * np.exp(-rate * t)


Y = decay(T, *TRUE)
NOISY = Y + 0.02 * np.sin(9 * T**2)
IS_BAD = np.arange(T.size) == 5
MASKED = np.ma.array(np.where(IS_BAD, 99, Y), mask=IS_BAD)


@both_oracles
@pytest.mark.parametrize(
    ("pack", "unpack"),
    [
        (pd.Series, lambda x: x),
        (lambda t: pd.Series(t, dtype="Float32"), lambda x: x.to_numpy(x.dtype.type)),
        (lambda t: pd.DataFrame({"t": t, "name": "a"}), lambda x: x["t"]),
        (lambda t: {"t": t}, lambda x: x["t"]),
    ],
    ids=["series", "nullable", "table", "dict"],
)
def test_single_precision_is_fitted_as_the_same_values_in_an_array(pack, unpack, oracle):
    def peak(t, height, centre, width, floor):
        return height * np.exp(-0.5 * ((t - centre) / width) ** 2) + floor

    t, start = np.linspace(690, 710, 70, dtype=np.float32), [20, 700, 2, 2]
    y = peak(t, 25, 700.5, 1.5, 3) + 0.4 * np.sin(np.arange(70) ** 2)
    ours = curve_fit(lambda x, *p: peak(unpack(x), *p), pack(t), y, start, oracle=oracle)
    plain = curve_fit(peak, t, y, start, oracle=oracle)
    np.testing.assert_allclose(ours[0], plain[0], rtol=1e-7)
    np.testing.assert_allclose(np.diag(ours[1]), np.diag(plain[1]), rtol=1e-4)


@pytest.mark.parametrize("size", [1e-12, 1e-7, 1e9])
@pytest.mark.parametrize("gtol", [1e-9, 1e-3])
def test_gtol_has_no_units_in_curve_fit_and_lm(size, gtol):
    def model(t, height, rate):
        return size * decay(t, height, rate)

    for options in ({}, {"bounds": (0, 9)}):
        assert curve_fit(model, T, size * Y, gtol=gtol, **options)[0] == pytest.approx(TRUE)
    result = least_squares(lambda p: model(T, *p) - size * Y, [1, 1], method="lm", gtol=gtol)
    assert result.x == pytest.approx(TRUE)


def test_a_checkpoint_that_holds_a_gtol_opens_under_lm(tmp_path):
    def fit(method):
        return least_squares(
            lambda p: decay(T, *p) - NOISY, [1, 1], method=method, gtol=1e-3, checkpoint=tmp_path / "fit"
        )

    assert fit("trf").status == fit("lm").status == 1


@both_oracles
@pytest.mark.parametrize(
    "data",
    [
        {"ydata": MASKED},
        {"ydata": np.ma.masked_invalid(np.where(IS_BAD, np.nan, Y))},
        {"ydata": MASKED, "sigma": np.eye(T.size) + 0.1},
        {"xdata": np.ma.masked_invalid(np.where(IS_BAD, np.nan, T)), "sigma": 1 + T},
        {"sigma": np.ma.masked_equal(1.0 - IS_BAD, 0)},
        {"xdata": T.reshape(4, 5), "ydata": MASKED.reshape(4, 5)},
        {"xdata": np.where(T == 4, np.nan, T), "ydata": MASKED, "nan_policy": "omit"},
    ],
    ids=" ".join,
)
def test_masked_data_take_no_part_in_curve_fit(data, oracle):
    assert curve_fit(decay, **({"xdata": T, "ydata": MASKED.data} | data), oracle=oracle)[0] == pytest.approx(
        TRUE
    )


def test_masked_data_do_not_count_in_the_covariance():
    ours = curve_fit(decay, T, np.ma.array(NOISY, mask=IS_BAD))[1]
    np.testing.assert_allclose(ours, optimize.curve_fit(decay, T[~IS_BAD], NOISY[~IS_BAD])[1], rtol=1e-4)


@both_oracles
@pytest.mark.parametrize("loss", ["linear", "soft_l1"])
@pytest.mark.parametrize("vectorized", [False, True])
def test_masked_residuals_take_no_part(loss, vectorized, oracle, tmp_path):
    t, y = (T[:, None], MASKED[:, None]) if vectorized else (T, MASKED)
    options = {"loss": loss, "vectorized": vectorized, "oracle": oracle, "checkpoint": tmp_path / "fit"}
    for _ in ("run", "read the checkpoint"):
        result = least_squares(lambda p: decay(t, *p) - y, [1, 1], **options)
        assert result.success and result.x == pytest.approx(TRUE) and result.jac.shape == (19, 2)


@pytest.mark.parametrize("loss", ["linear", "huber"])
def test_a_mask_that_grows_marks_a_failed_call(loss):
    counts = []

    def residuals(p):
        values = np.ma.log(T + p[0]) - np.ma.array(np.log(T + 0.01), mask=IS_BAD)
        counts.append(values.count())
        return values

    result = least_squares(residuals, [9.0], loss=loss, oracle="real")
    assert min(counts) < 19 and result.success and result.x == pytest.approx([0.01])


def test_a_masked_value_is_not_zero():
    result = minimize(lambda x: np.ma.masked if x[0].real < 1 else (x[0] - 2) ** 4 + 1, [30.0], method=cszo)
    assert result.fun == pytest.approx(1)
    with pytest.raises(ValueError, match="not finite"):
        minimize(lambda x: np.ma.masked, [1.0], method=cszo)


@pytest.mark.parametrize("kind", [np.array, list])
def test_complex_xdata_reach_the_model(kind):
    def impedance(s, resistance, capacity):
        return resistance / (1 + s * resistance * capacity)

    s = 1j * np.geomspace(0.1, 10, 20)
    assert curve_fit(impedance, kind(s), impedance(s, 2, 0.4))[0] == pytest.approx([2, 0.4])


@pytest.mark.parametrize(
    ("match", "changes"),
    [
        (r"pair per variable.*\(\[0, 0\], \[9, 9\]\)", {"bounds": [(0, 9), (0, 9)]}),
        ("pair per variable", {"bounds": [(0, 9), (0, 5)]}),
        ("pair per variable", {"bounds": ((0, None), (0, None))}),
        ("transpose", {"xdata": T.reshape(4, 5), "ydata": Y.reshape(4, 5).T}),
        ("imaginary parts.*ydata is real", {"f": lambda t, a, b: a / (1 + 1j * b * t)}),
        ("bounds=", {"jac": ([0], [2])}),
    ],
)
def test_a_likely_mistake_gets_an_error_that_names_it(match, changes):
    with pytest.raises(ValueError, match=match):
        curve_fit(**({"f": decay, "xdata": T, "ydata": Y} | changes))


def test_bounds_in_the_place_of_jac_are_refused():
    with pytest.raises(ValueError, match="bounds="):
        least_squares(np.cos, [1.0], ([0], [2]))


@pytest.mark.parametrize(
    "changes",
    [
        {"bounds": ([2, 0], [2, 9])},
        {"bounds": Bounds(TRUE, TRUE)},
        {"ydata": Y.reshape(4, 5)},
        {"ydata": Y[:, None]},
        {"f": lambda t, *p: np.fft.ifft(np.fft.fft(decay(t, *p))), "p0": [1, 1]},
        {"p0": [[1.0], [1.0]]},
        {"loss": "huber", "f_scale": np.array(0.5), "maxfev": 500.5},
    ],
    ids=" ".join,
)
def test_what_only_resembles_a_mistake_is_fitted(changes):
    assert curve_fit(**({"f": decay, "xdata": T, "ydata": Y} | changes))[0] == pytest.approx(TRUE)


@both_oracles
@pytest.mark.parametrize(
    ("model", "names"),
    [
        (lambda t, height, rate, spare: decay(t, height, rate), "spare"),
        (lambda t, *p: decay(t, p[0], p[2]), r"p\[1\]"),
        (lambda t, height, rate, spare: decay(t, height, rate) + 1e-12 * np.sin(spare) * t, "spare"),
    ],
    ids=["unused", "nameless", "all but unused"],
)
def test_a_parameter_without_effect_is_named_and_has_infinite_variance(model, names, oracle):
    with pytest.warns(OptimizeWarning, match=f"does not depend on {names}\\."):
        assert np.isinf(np.diag(curve_fit(model, T, NOISY, [1, 1, 1], oracle=oracle)[1])).all()


@both_oracles
@pytest.mark.parametrize(
    ("model", "t", "true"),
    [
        (lambda t, a, b, c: a * np.exp(-b * t) + c, np.linspace(1990, 2020, 30), [1e9, 0.01, 1]),
        (lambda t, a, tau, c: a * np.exp(-t / tau) + c, np.linspace(30, 1500, 30), [5, 300, 1]),
        (lambda t, a, t0, w: a / (1 + np.exp(-(t - t0) / w)), np.linspace(300, 500, 30), [5, 400, 20]),
    ],
    ids=["years", "time constant", "sigmoid"],
)
def test_a_fit_from_a_plateau_is_right_or_says_that_it_may_not_be(model, t, true, oracle):
    y = model(t, *true) + 0.01 * np.sin(t * t)
    with warnings.catch_warnings(record=True, action="always") as caught, np.errstate(all="ignore"):
        popt, pcov = curve_fit(model, t, y, oracle=oracle)
        is_right = np.abs(model(t, *popt) - y).max() < 0.03
    assert is_right or (np.isinf(pcov).all() and "does not depend on" in str(caught[-1].message))


@both_oracles
@pytest.mark.parametrize("start", [0.0, 1e-17])
@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
def test_a_parameter_that_is_merely_zero_keeps_its_variance(start, size, oracle):
    t, calls = np.linspace(-1, 1, 21), []

    def parabola(t, slope, bend):
        calls.append(slope)
        return slope * t + bend * t**2

    y = size * (t**2 + 0.01 * np.cos(40 * t))
    _, pcov, info, *_ = curve_fit(parabola, t, y, [start * size, size], oracle=oracle, full_output=True)
    assert info["nfev"] == len(calls)
    assert pcov[0, 0] == pytest.approx(info["fvec"] @ info["fvec"] / 19 / (t @ t), rel=1e-3, abs=0)


@pytest.mark.parametrize("changes", [{"p0": [1, np.nan]}, {"f": lambda t, a, b: t * np.nan}], ids=" ".join)
def test_a_start_that_is_not_finite_is_skipped_by_callers_that_catch_runtime_errors(changes):
    with pytest.raises(RuntimeError) as raised:
        curve_fit(**({"f": decay, "xdata": T, "ydata": Y} | changes))
    assert isinstance(pickle.loads(pickle.dumps(raised.value)), ValueError)


@both_oracles
def test_the_jacobian_can_be_factored_wherever_the_calls_run_out(oracle):
    earlier = 0
    for limit in range(1, 20):
        result = least_squares(lambda p: decay(T, *p) - NOISY, [9, 5], max_nfev=limit, oracle=oracle)
        assert result.nfev <= limit and np.isfinite(result.jac).all()
        earlier += result.jac.any() and np.isnan(result.grad).all()
    assert earlier


def test_a_callbacks_result_answers_get():
    seen = []

    def callback(intermediate_result):
        assert "fun" in intermediate_result and intermediate_result.get("absent", 3) == 3
        seen.append(intermediate_result.get("fun") - decay(T, *intermediate_result.x) + Y)

    least_squares(lambda p: decay(T, *p) - Y, [1, 1], callback=callback)
    np.testing.assert_allclose(seen, np.zeros((max(len(seen), 1), T.size)), atol=1e-12)


def test_a_lifted_number_is_not_a_sequence():
    def objective(x):
        return abs(x[0]) ** 2 + (len(x[1]) if np.iterable(x[1]) else (x[1] - 1) ** 2)

    assert minimize(objective, [1.0, 3.0], method=cszo).oracle == "complex"


def test_a_limit_need_not_be_whole_and_a_fixed_variable_has_no_slope():
    result = minimize(
        rosen, [0, 0, 0], method=cszo, bounds=[(0, 0), (0, 2), (0, 2)], options={"maxiter": 1.1}
    )
    assert result.nit == 1 and np.isnan(result.jac).tolist() == [True, False, False]


@pytest.mark.slow
@pytest.mark.parametrize("convert", [np.asanyarray, np.asarray], ids=["keeps the subclass", "drops it"])
@pytest.mark.parametrize("how", ["in turn", "threads", "vectorized", "checkpoint", "paper"])
def test_a_guard_on_the_bounds_does_not_end_the_run(how, convert, tmp_path):
    warnings.simplefilter("ignore", ComplexStepWarning)
    points = []

    def objective(x):
        points.extend(np.atleast_2d(x.T))
        if np.any(convert(x) > 1) or np.any(convert(x) < 0):
            raise ValueError("out of range")
        return (x[0] - 2) ** 2 + (x[1] - 0.5) ** 2 + 0.1 * (x[1] - 0.5) ** 4

    with ThreadPoolExecutor(2) as pool:
        options = {
            "in turn": {},
            "threads": {"workers": pool},
            "vectorized": {"vectorized": True},
            "checkpoint": {"checkpoint": tmp_path / "run"},
            "paper": {"algorithm": StronglyConvex(2), "maxiter": 2000},
        }[how]
        result = minimize(objective, [0.5, 0.2], method=cszo, bounds=[(0, 1)] * 2, options=options)
    assert result.success and result.x == pytest.approx([1, 0.5], abs=0.05 if how == "paper" else 1e-6)
    assert result.nfev == len(points)
    assert result.oracle == ("complex" if convert is np.asanyarray else "real")
    for limit in range(1, 20):
        points.clear()
        minimize(objective, [0.5, 0.2], method=cszo, options={"maxfev": limit, "domain": Box(0, 1)})
        assert len(points) <= limit


def test_an_error_that_comes_once_at_a_complex_point_is_the_users():
    calls = []

    def objective(x):
        calls.append(np.iscomplexobj(x))
        if calls[-1] and sum(calls) == 9:
            raise ConnectionError
        return rosen(x)

    with pytest.raises(ConnectionError):
        minimize(objective, [-1.2, 1], method=cszo)


@pytest.mark.parametrize(
    "model",
    [
        lambda t, a, k: a * odeint(lambda y, t: -k * y, [1.0], t)[:, 0],
        lambda t, a, k: fsolve(lambda y: y - decay(t, a, k), np.ones(t.size), full_output=True)[0],
    ],
    ids=["odeint", "fsolve"],
)
def test_trying_a_complex_point_prints_nothing(model, capfd):
    hooks = sys.excepthook, sys.unraisablehook
    with pytest.warns(ComplexStepWarning):
        curve_fit(model, T, NOISY)
    assert capfd.readouterr() == ("", "") and (sys.excepthook, sys.unraisablehook) == hooks


def test_the_warning_names_a_models_own_complex_numbers():
    def gain(t, height, rate):
        return np.abs(height / (1 + 1j * rate * t))

    with pytest.warns(ComplexStepWarning, match="complex numbers of its own"):
        assert curve_fit(gain, T, gain(T, *TRUE))[0] == pytest.approx(TRUE)
