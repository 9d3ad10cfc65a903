"""The choice of oracle by what calls cost, on a clock that only the objective moves."""

import shutil

import numpy as np
import pytest
from scipy.optimize import minimize, rosen
from scipy.sparse import diags_array

from cszo_plugins import Auto, ComplexStepWarning, GlobalSearch, Optimizer, StronglyConvex
from cszo_plugins._driver import call_costs
from cszo_scipy import cszo, curve_fit, least_squares

pytestmark = pytest.mark.filterwarnings("error::cszo_plugins.ComplexStepWarning")

X0 = np.array([0.2, 1.8, -0.5, 0.8])
TIMES = np.linspace(0, 5, 30)
DATA = 2.5 * np.exp(-1.3 * TIMES) + 0.5 + np.random.default_rng(0).normal(0, 0.1, TIMES.size)


class Priced:
    """An objective whose real ("r"), plain ("c") and lifted ("l") calls each take a stated time."""

    now = 0.0

    def __init__(self, function, r=0.01, c=0.1, lifted=None, first=None):
        self.function, self.seconds = function, {"r": r, "c": c, "l": lifted or c}
        self.first, self.kinds, self.points = first or {}, "", []

    def __call__(self, x, **keywords):
        kind = "r" if x.dtype.kind == "f" else "c" if type(x) is np.ndarray else "l"
        Priced.now += self.seconds[kind] if kind in self.kinds else self.first.get(kind, self.seconds[kind])
        self.kinds += kind
        self.points.append(np.array(x).tolist())
        return self.function(x, **keywords)

    @property
    def complex_calls(self):
        return len(self.kinds) - self.kinds.count("r")


@pytest.fixture(autouse=True)
def priced_clock(stopped_clock, monkeypatch):
    monkeypatch.setattr(call_costs, "clock", lambda: Priced.now)


def solve(f, x0=X0, **options):
    return minimize(f, x0, method=cszo, options={"rng": 0, **options})


def bowl(seed):
    """A smooth convex function, its minimiser and a start."""
    rng, n = np.random.default_rng(seed), 3 + seed
    axes = np.linalg.qr(rng.normal(size=(n, n)))[0] * np.logspace(0, 1.3, n)
    centre = rng.uniform(1, 2, n)

    def f(x):
        return np.sum(((x - centre) @ axes) ** 2) / 2 + np.sum(np.cosh(x - centre) - 1)

    return f, centre, centre + rng.normal(size=n)


def decay(p):
    return p[0] * np.exp(-p[1] * TIMES) + p[2] - DATA


def test_dear_complex_calls_give_way_after_two():
    f = Priced(rosen)
    result = solve(f)
    assert (result.oracle, result.oracle_reason, f.complex_calls) == ("real", "cost", 2)
    assert result.success and np.allclose(result.x, 1, atol=1e-5)
    assert "complex calls took several times as long" in result.message
    assert result.nfev == len(f.kinds) <= solve(rosen, oracle="real").nfev + 1


def test_fits_give_way_too():
    f = Priced(decay)
    result = least_squares(f, np.ones(3))
    assert (result.success, result.oracle_reason, f.complex_calls) == (True, "cost", 2)
    assert result.nfev == len(f.kinds)
    model = Priced(lambda p: decay(p) + DATA)
    found = curve_fit(lambda _, *p: model(np.array(p)), TIMES, DATA, np.ones(3))
    exact = curve_fit(lambda _, *p: model.function(p), TIMES, DATA, np.ones(3))
    assert model.complex_calls == 2
    np.testing.assert_allclose(found[0], exact[0], rtol=1e-6)
    np.testing.assert_allclose(found[1], exact[1], rtol=1e-3)


@pytest.mark.parametrize("workers", [None, map])
def test_a_sparse_fit_gives_way(workers):
    f = Priced(lambda x: (3 - 2 * x) * x + 1 - np.append(0, x[:-1]) - 2 * np.append(x[1:], 0))
    pattern = diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(200, 200))
    result = least_squares(f, -np.ones(200), jac_sparsity=pattern, workers=workers)
    assert result.success and result.cost < 1e-12 and result.nfev < 60
    assert workers or result.oracle_reason == "cost"


@pytest.mark.parametrize(("r", "c"), [(1e-5, 1e-3), (0.01, 0.01), (0.01, 0.015), (0.01, 0.009)])
def test_cheap_or_like_calls_leave_the_run_as_it_is(r, c):
    timed, untimed = Priced(rosen, r, c), Priced(rosen, 0.0, 0.0)
    assert solve(timed).oracle_reason == solve(untimed).oracle_reason == "default"
    assert timed.points == untimed.points


@pytest.mark.parametrize(
    ("c", "first", "reason"),
    [
        (0.02, {}, "default"),
        (0.012, {"c": 3.0}, "default"),
        (0.012, {"r": 3.0, "c": 3.0}, "default"),
        (0.012, {"r": 1e-6}, "default"),
        (0.1, {"r": 3.0}, "cost"),
        (0.1, {"r": 0.05}, "cost"),
        (0.1, {"r": 0.18}, "cost"),
        (0.1, {"r": 0.1, "c": 0.2}, "cost"),
    ],
)
def test_a_narrow_margin_or_an_odd_first_call_does_not_mislead(c, first, reason):
    f = Priced(rosen, c=c, first=first)
    result = solve(f)
    assert (result.success, result.oracle_reason, result.nfev) == (True, reason, len(f.kinds))


def test_the_second_real_call_is_new_to_a_cache_and_within_the_bounds():
    f = Priced(rosen)
    minimize(f, X0, method=cszo, bounds=[(x, 2) for x in X0])
    assert f.kinds.startswith("rccr") and f.points[3] != f.points[0] and (f.points[3] >= X0).all()


def test_lifted_calls_are_timed_for_themselves():
    f = Priced(lambda x: np.linalg.norm(x - 1) ** 2 + rosen(x), c=0.012, lifted=0.3)
    assert (solve(f).oracle_reason, f.kinds.count("l")) == ("cost", 2)


def test_dear_calls_are_not_spent_on_showing_that_an_objective_is_unsafe():
    def unsafe(x):
        return rosen(x) + x[0].real

    f = Priced(unsafe)
    assert (solve(f).oracle_reason, f.complex_calls) == ("cost", 2)
    with pytest.warns(ComplexStepWarning):
        assert solve(Priced(unsafe, c=0.01)).oracle_reason == "fallback"


@pytest.mark.parametrize("oracle", ["complex", "real"])
def test_an_explicit_oracle_is_obeyed_bit_for_bit(oracle):
    timed, untimed = Priced(rosen), Priced(rosen, 0.0, 0.0)
    result = solve(timed, oracle=oracle)
    solve(untimed, oracle=oracle)
    assert (result.oracle, result.oracle_reason, timed.points) == (oracle, "requested", untimed.points)


def test_complex_steps_stay_where_differences_are_known_not_to_do():
    assert solve(Priced(rosen), maxfev=100).oracle_reason == "default"
    assert solve(Priced(rosen), noise=1e-3, maxfev=400).oracle_reason == "default"
    assert least_squares(Priced(decay), np.ones(3), xtol=1e-14).oracle_reason == "default"


@pytest.mark.parametrize("algorithm", [GlobalSearch(), Auto(seeded=True), StronglyConvex(2.0)])
def test_other_algorithms_read_no_clock(algorithm, monkeypatch):
    monkeypatch.setattr(call_costs, "clock", None)
    options = {"algorithm": algorithm, "maxfev": 200, "rng": 0}
    result = minimize(lambda x, seed=0: x @ x, X0, method=cszo, bounds=[(-2, 2)] * 4, options=options)
    assert result.oracle == "complex"


def test_ask_and_tell_reads_no_clock():
    f, optimizer = Priced(rosen), Optimizer(X0, rng=0)
    while not optimizer.done:
        query = optimizer.ask()
        optimizer.tell(query, f(query.point))
    assert optimizer.result().oracle_reason == "default"


@pytest.mark.parametrize(
    ("offset", "options", "error"),
    [(100, {"tol": 1e-13}, 1e-12), (1e4, {"gtol": 1e-11}, 1e-11), (1e9, {}, 1e-6)],
)
def test_complex_steps_return_for_more_digits(offset, options, error):
    for seed in range(4):
        f, centre, x0 = bowl(seed)
        result = solve(Priced(lambda x, f=f: f(x) + offset), x0, **options)
        assert (result.success, result.oracle) == (True, "complex")
        assert result.oracle_reason in ("accuracy", "noise") and np.abs(result.x - centre).max() < error


@pytest.mark.parametrize("level", [1e-4, 0.1])
def test_complex_steps_return_for_noise(level):
    for seed in range(4):
        (f, centre, x0), rng = bowl(seed), np.random.default_rng(seed)
        result = solve(Priced(lambda x, f=f, rng=rng: f(x) + level * rng.normal()), x0, maxfev=1500)
        assert (result.success, result.oracle, result.oracle_reason) == (True, "complex", "noise")
        assert np.abs(result.x - centre).max() < 1e-6


def test_complex_steps_are_checked_on_their_return():
    f, centre, x0 = bowl(1)
    with pytest.warns(ComplexStepWarning):
        result = solve(Priced(lambda x: f(x) + 100 + (x[0] - x[0].real)), x0, tol=1e-13)
    assert (result.success, result.oracle_reason) == (True, "fallback")
    assert np.abs(result.x - centre).max() < 1e-7


@pytest.mark.parametrize("way", [{"workers": map}, {"vectorized": True}])
def test_calls_that_are_made_at_once_give_way_later(way):
    f = Priced(rosen)
    result = solve(f, **way)
    assert (result.success, result.oracle_reason) == (True, "cost") and f.complex_calls <= 20


def test_the_delays_of_workers_do_not_pass_for_a_costly_call():
    assert solve(Priced(rosen, r=0.001, c=0.02), workers=map).oracle_reason == "default"


def test_a_callback_sees_no_step_back_at_the_change():
    seen = []
    result = minimize(Priced(rosen), X0, method=cszo, callback=seen.append, options={"workers": map})
    values = [rosen(x) for x in seen]
    assert result.oracle_reason == "cost" and values == sorted(values, reverse=True) and values[0] < rosen(X0)


def test_a_success_is_not_given_up_for_digits_that_the_limits_do_not_cover():
    real = solve(lambda x: rosen(x) + 100, tol=1e-13, oracle="real")
    for limit in ({"maxiter": real.nit + 1}, {"maxfev": real.nfev + 75}):
        result = solve(Priced(lambda x: rosen(x) + 100), tol=1e-13, **limit)
        assert (result.success, result.oracle_reason) == (True, "cost")


def test_the_model_is_kept_in_both_directions(monkeypatch):
    def calls(seed):
        f, _, x0 = bowl(seed + 6)
        late, exact = Priced(f), Priced(lambda x: f(x) + 100)
        with monkeypatch.context() as patch:
            patch.setattr(call_costs, "TIMINGS_IN_TURN", 6 * x0.size)
            assert solve(late, x0).oracle_reason == "cost"
        assert solve(exact, x0, tol=1e-13).oracle_reason == "accuracy"
        return late.kinds.count("r") / x0.size, exact.complex_calls / x0.size

    after_leaving, after_returning = np.median([calls(seed) for seed in range(5)], axis=0)
    # In calls a variable. From a blank model both are 20 or more.
    assert after_leaving < 17 and after_returning < 13


def test_a_fit_too_large_to_store_exactly_remembers_the_choice(tmp_path):
    def residuals(p):
        return np.tile(decay(p), 12_000)

    first = least_squares(Priced(residuals), np.ones(3), checkpoint=tmp_path / "state")
    again = least_squares(Priced(residuals), np.ones(3), checkpoint=tmp_path / "state")
    assert first.oracle_reason == again.oracle_reason == "cost"


@pytest.mark.slow
@pytest.mark.parametrize(("c", "c_on_resuming"), [(0.1, 0.01), (0.01, 0.1)])
@pytest.mark.parametrize("killed_at", [6, 40, -12])
def test_a_resumed_run_replays_the_choice(tmp_path, c, c_on_resuming, killed_at):
    def copying(x):
        if len(whole.kinds) == killed_at % calls:
            shutil.copytree(tmp_path / "run", tmp_path / "killed")
        return rosen(x) + 100

    (tmp_path / "run").mkdir()
    calls = solve(Priced(lambda x: rosen(x) + 100, c=c), tol=1e-13).nfev
    whole = Priced(copying, c=c)
    expected = solve(whole, tol=1e-13, checkpoint=tmp_path / "run" / "state")
    f = Priced(lambda x: rosen(x) + 100, c=c_on_resuming)
    resumed = solve(f, tol=1e-13, checkpoint=tmp_path / "killed" / "state")
    assert expected.oracle_reason == ("accuracy" if c > c_on_resuming else "default")
    assert (resumed.nfev, resumed.message, resumed.x.tolist()) == (
        expected.nfev,
        expected.message,
        expected.x.tolist(),
    )
    assert len(f.kinds) < expected.nfev
