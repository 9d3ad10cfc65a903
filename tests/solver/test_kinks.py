"""Minima at kinks: they are certified, and nothing else is."""

import pickle
import runpy
from pathlib import Path

import cvxpy as cp
import nevergrad as ng
import numpy as np
import optuna
import pytest
import scipy.optimize
from scipy.optimize import LinearConstraint, minimize

from benchmarks.problems import nonsmooth, smooth
from cszo_nevergrad import ConfiguredCSZO
from cszo_optuna import CSZOSampler
from cszo_plugins import Ball, Optimizer, Simplex
from cszo_plugins._auto.kinks.stage import Kinks
from cszo_scipy import cszo, curve_fit

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::cszo_plugins.ComplexStepWarning")

both_oracles = pytest.mark.parametrize("oracle", ["auto", "real"])


def solve(objective, x0, bounds=None, constraints=(), **options):
    return minimize(objective, x0, method=cszo, bounds=bounds, constraints=constraints, options=options)


def regression(seed, n=4):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(30, n))
    return design, design @ rng.normal(size=n) + rng.laplace(size=30)


def deviations(seed, n=4):
    design, y = regression(seed, n)
    return lambda b: np.sum(np.abs(design @ b - y))


def least(seed, loss=cp.norm1, limits=lambda b: []):
    (design, y), b = regression(seed), cp.Variable(4)
    return cp.Problem(cp.Minimize(loss(design @ b - y)), limits(b)).solve(cp.CLARABEL)


def kinked_bowl(x):
    return np.sum([1, 3, 10] * (x - [1, 2, 3]) ** 2) + 30 * np.abs(x[0] + x[1] - 2.5)


LOSSES = {
    "deviations": (lambda r: np.sum(np.abs(r)), cp.norm1),
    "worst case": (lambda r: np.max(np.abs(r)), cp.norm_inf),
    "quantile": (
        lambda r: np.sum(np.maximum(0.9 * r, -0.1 * r)),
        lambda r: cp.sum(cp.maximum(0.9 * r, -0.1 * r)),
    ),
    "elastic": (lambda r: r @ r + 9 * np.sum(np.abs(r)), lambda r: cp.sum_squares(r) + 9 * cp.norm1(r)),
}


@pytest.mark.slow
@both_oracles
@pytest.mark.parametrize("name", LOSSES)
def test_a_loss_with_kinks_is_minimised_in_few_calls(name, oracle):
    (loss, convex), calls = LOSSES[name], []
    for seed in range(5):
        design, y = regression(seed)
        result = solve(lambda b, a=design, y=y: loss(a @ b - y), np.zeros(4), oracle=oracle, rng=seed)
        assert result.success and result.fun == pytest.approx(least(seed, convex), rel=1e-6)
        calls.append(result.nfev)
    assert np.median(calls) <= 500


@both_oracles
def test_the_result_says_that_the_minimum_is_at_a_kink(oracle):
    result = solve(kinked_bowl, np.zeros(3), oracle=oracle, rng=0, measure_hessian=True)
    assert result.success and result.at_kink and "at a kink" in result.message
    assert result.x == pytest.approx([0.625, 1.875, 3], abs=1e-4)
    assert np.abs(result.jac).max() < 1e-4 and np.isnan(result.hess_inv).all()
    assert not solve(scipy.optimize.rosen, np.zeros(3), oracle=oracle, rng=0).at_kink


@both_oracles
def test_kinks_on_the_way_to_a_smooth_minimum_are_not_reported(oracle):
    def rounded(x):
        return 1 + 30 * np.sum(np.sqrt((x[1:] - x[:-1]) ** 2 + 1e-3)) + (x[0] - 3) ** 2

    for seed in range(4):
        result = solve(rounded, np.random.default_rng(seed).normal(size=3), oracle=oracle, rng=seed)
        assert result.success and not result.at_kink and result.x == pytest.approx([3, 3, 3], abs=1e-4)


ROWS = np.random.default_rng(0).normal(size=(2, 4))
LIMITS = {
    "bounds": ({"bounds": [(0, 0)] + [(-0.5, 0.9)] * 3}, lambda b: [b[0] == 0, b >= -0.5, b <= 0.9]),
    "rows": ({"constraints": LinearConstraint(ROWS, -0.3, 0.3)}, lambda b: [cp.abs(ROWS @ b) <= 0.3]),
    "kinked": (
        {"constraints": {"type": "ineq", "fun": lambda b: 1 - np.sum(np.abs(b))}},
        lambda b: [cp.norm1(b) <= 1],
    ),
    "sphere": ({"constraints": {"type": "eq", "fun": lambda b: b @ b - 0.25}}, lambda b: [cp.norm(b) <= 0.5]),
    "ball": ({"domain": Ball(0.5)}, lambda b: [cp.norm(b) <= 0.5]),
    "simplex": ({"domain": Simplex()}, lambda b: [b >= 0, cp.sum(b) == 1]),
}


@pytest.mark.slow
@both_oracles
@pytest.mark.parametrize("name", LIMITS)
def test_the_certificate_takes_in_the_constraints(name, oracle):
    given, limits = LIMITS[name]
    results = [
        solve(deviations(seed), np.full(4, 0.2), oracle=oracle, rng=seed, **given) for seed in range(4)
    ]
    for seed, result in enumerate(results):
        assert result.success and result.maxcv < 1e-8
        assert result.fun == pytest.approx(least(seed, limits=limits), rel=1e-6)
    assert any(result.at_kink for result in results)


@both_oracles
def test_no_call_crosses_a_bound(oracle):
    def guarded(x):
        assert (x.real >= 0).all() and (x.real <= 2.5).all()
        return kinked_bowl(x)

    result = solve(guarded, np.ones(3), [(0, 2.5)] * 3, oracle=oracle, rng=0)
    assert result.at_kink and result.x == pytest.approx([0.625, 1.875, 2.5], abs=1e-4)


@both_oracles
def test_the_multipliers_are_those_of_the_mean_gradient(oracle):
    limit = {"type": "ineq", "fun": lambda x: 2.5 - x[2]}
    result = solve(kinked_bowl, np.zeros(3), constraints=limit, oracle=oracle, rng=0)
    assert result.at_kink and np.abs(result.multipliers) == pytest.approx([10], rel=1e-3)


@pytest.mark.slow
@both_oracles
def test_other_units_and_skewed_axes_change_nothing(oracle):
    for seed in range(4):
        rng, f = np.random.default_rng(seed), deviations(seed)
        turn = np.linalg.qr(rng.normal(size=(4, 4)))[0]
        units, factor = 10 ** rng.uniform(-4, 4, 4), 10 ** rng.uniform(-6, 6)
        for matrix in (np.diag(1 / units), turn * np.geomspace(1, 1e-3, 4) @ turn.T):
            x0 = np.linalg.solve(matrix, np.ones(4))
            result = solve(lambda z, f=f, a=matrix, c=factor: c * f(a @ z), x0, oracle=oracle, rng=seed)
            assert result.success and result.fun == pytest.approx(factor * least(seed), rel=1e-5)


def zigzag(x):
    """Nesterov's. Its ridges leave points where the gradients cancel and f still has a way down."""
    return 1 + np.abs(x[0] - 1) / 4 + np.sum(np.abs(x[1:] - 2 * np.abs(x[:-1]) + 1))


TRAPS = {
    "ridges": (zigzag, 3, 12),
    "saddle": (lambda x: 1 + np.abs(x[0] - x[2]) + np.abs(x[2] - 1) + ((x[1] - x[0]) ** 2 - 1) ** 2, 3, 4),
    "gentle slope": (lambda x: 1 + np.abs(x[0] - x[1]) + np.abs(x[0] + x[1] - 1e6) / 1e6, 2, 4),
    "concave piece": (lambda x: 2 + 3000 * np.abs(x @ x - 1) + x[0], 2, 3),
    "heavy penalty": (
        lambda x: 1 + 1e6 * np.abs(x[0] - 2 * x[1] + x[2]) + np.sum((x - [1, 2, 3]) ** 2),
        3,
        4,
    ),
}


@pytest.mark.slow
@both_oracles
@pytest.mark.parametrize("name", TRAPS)
def test_gradients_that_cancel_at_no_minimum_are_no_success(name, oracle):
    f, n, seeds = TRAPS[name]
    for seed in range(seeds):
        result = solve(f, np.random.default_rng(seed).normal(size=n), oracle=oracle, rng=seed, maxfev=1500)
        assert not result.success or result.fun == pytest.approx(1, abs=1e-4)


@pytest.mark.slow
@both_oracles
def test_a_start_on_an_inflection_along_the_kink_is_left(oracle):
    def f(x):
        return 2 + np.abs(x[0] - x[2]) + x[1] ** 3 + 0.75 * x[1] ** 4 + x[2] ** 2

    for seed in range(6):
        result = solve(f, [np.random.default_rng(seed).normal(), 0, 1], oracle=oracle, rng=seed)
        assert result.success and result.fun == pytest.approx(1.75)


@pytest.mark.slow
@both_oracles
@pytest.mark.parametrize("tail", [lambda t: -t / 10, lambda t: np.exp(-t)], ids=["line", "asymptote"])
def test_a_kink_that_leads_down_for_ever_is_not_certified(tail, oracle):
    for seed in range(4):
        x0 = np.random.default_rng(seed).normal(size=3)
        result = solve(
            lambda x: np.abs(x[0] - x[1]) + np.abs(x[2] - 1) + tail(x[0]), x0, oracle=oracle, rng=seed
        )
        assert not result.at_kink


@both_oracles
def test_a_jump_is_no_kink(oracle):
    def stepped(x):
        return np.sum([1, 3, 10] * (x - [1, 2, 3]) ** 2) + 100 * (x[0].real > 0.5)

    for seed in range(5):
        result = solve(stepped, np.random.default_rng(seed).uniform(-1, 0, 3), oracle=oracle, rng=seed)
        assert not result.at_kink and result.nfev < 1000


@pytest.mark.slow
@both_oracles
@pytest.mark.parametrize("level", [1e-8, 1e-4])
def test_noise_certifies_no_kink(level, oracle):
    rng = np.random.default_rng(0)
    for seed in range(3):
        result = solve(
            lambda x: kinked_bowl(x) + level * rng.normal(), np.zeros(3), oracle=oracle, rng=seed, maxfev=800
        )
        assert not result.at_kink


@pytest.mark.slow
def test_a_slope_that_complex_steps_lose_near_the_kink_is_found():
    def losing(x):
        return kinked_bowl(x) + np.maximum(x[2].real - 2.9, 0)

    for seed in range(3):
        result = solve(losing, np.zeros(3), rng=seed)
        assert result.oracle == "real" and result.success and result.x[2] == pytest.approx(2.95, abs=1e-3)


@pytest.mark.slow
@both_oracles
def test_smooth_problems_never_reach_the_stage(oracle, monkeypatch):
    monkeypatch.setattr(Kinks, "enter", lambda *_: pytest.fail("The stage was entered."))
    # The Gulf problem raises distances to a power below 1, and so has cusps on the way.
    for problem in (p for p in smooth.ALL if p.n <= 6 and p.name != "gulf"):
        bounds = None if problem.bounds is None else scipy.optimize.Bounds(*problem.bounds)
        solve(problem.objective, problem.x0.copy(), bounds, oracle=oracle, rng=0)


@pytest.mark.slow
@both_oracles
def test_the_small_problems_of_luksan_and_vlcek(oracle):
    problems = [p for p in nonsmooth.PROBLEMS if p.n <= 2]
    results = [solve(p.objective, p.x0.copy(), oracle=oracle, rng=0) for p in problems]
    assert [r.fun for r in results] == pytest.approx([p.minimum for p in problems], abs=1e-5)
    assert sum(r.success for r in results) >= len(problems) - 1


def joined_by_pieces(t, knot, level, before, after):
    return np.piecewise(
        t, [t < knot], [lambda t: level + before * (t - knot), lambda t: level + after * (t - knot)]
    )


def joined_by_maximum(t, knot, level, slope, turn):
    return level + slope * t + turn * np.maximum(t - knot, 0)


@pytest.mark.slow
@pytest.mark.parametrize("model", [joined_by_pieces, joined_by_maximum])
def test_two_joined_lines_are_fitted_when_their_break_falls_on_a_point(model):
    t, p0, at_kink = np.linspace(0, 10, 15), [5, 1, 1, 1.5], 0
    for seed in range(20):
        y = model(t, 5, 2, 0.5, 2) + np.random.default_rng(seed).normal(0, 0.5, t.size)
        popt, pcov, _, message, _ = curve_fit(model, t, y, p0, full_output=True)
        polished = scipy.optimize.curve_fit(model, t, y, popt)[0]
        ours, theirs = (np.sum((model(t, *p) - y) ** 2) for p in (popt, polished))
        assert ours <= theirs * (1 + 1e-6) and np.isfinite(pcov).all()
        at_kink += "at a kink" in message
    assert at_kink


@pytest.mark.slow
@both_oracles
def test_a_run_resumes_from_its_checkpoint_at_any_budget(oracle, tmp_path):
    whole = solve(deviations(0), np.zeros(4), oracle=oracle, rng=0)
    for budget in [*range(whole.nfev // 2, whole.nfev, 17), 5000]:
        result = solve(
            deviations(0), np.zeros(4), oracle=oracle, rng=0, maxfev=budget, checkpoint=tmp_path / "run"
        )
        assert result.nfev <= budget and result.at_kink == result.success
    assert result.at_kink and result.fun == pytest.approx(whole.fun, rel=1e-6)
    assert Optimizer.load(tmp_path / "run").result().at_kink


@pytest.mark.slow
@both_oracles
def test_a_run_that_is_stored_after_every_call_asks_for_the_same_points(oracle):
    def run(store):
        optimizer = Optimizer(np.zeros(3), oracle=oracle, rng=0)
        while not optimizer.done:
            query = optimizer.ask()
            optimizer.tell(query, kinked_bowl(query.point))
            optimizer = store(optimizer)
        return optimizer.result()

    plain, stored = (
        run(lambda optimizer: optimizer),
        run(lambda optimizer: pickle.loads(pickle.dumps(optimizer))),
    )
    assert stored.at_kink and (stored.nfev, stored.x.tolist()) == (plain.nfev, plain.x.tolist())


@pytest.mark.slow
def test_optuna_reaches_a_minimum_at_a_kink():
    f, sampler = deviations(0), CSZOSampler(seed=0)
    study = optuna.create_study(sampler=sampler)
    study.optimize(
        lambda trial: f(np.array([trial.suggest_float(name, -3, 3) for name in "abcd"])), n_trials=700
    )
    assert study.best_value == pytest.approx(least(0), rel=1e-6)


@pytest.mark.slow
def test_nevergrad_reaches_a_minimum_at_a_kink():
    f, space = deviations(0), ng.p.Array(shape=(4,), lower=-3, upper=3)
    space.random_state.seed(0)
    best = ConfiguredCSZO()(space, budget=700).minimize(f)
    assert f(best.value) == pytest.approx(least(0), rel=1e-6)


def test_the_example_agrees_with_cvxpy_and_withstands_the_outliers(capsys):
    script = Path(__file__).parents[2] / "examples" / "median_regression.py"
    truth = runpy.run_path(str(script), run_name="__main__")["TRUE"]
    message, _, *lines = capsys.readouterr().out.splitlines()
    ours, cvxpy, squares = (np.array(line.split(" at ")[1].split(), float) for line in lines)
    assert "at a kink" in message and ours == pytest.approx(cvxpy, abs=1e-4)
    assert np.abs(ours - truth).max() < 0.1 < 1 < np.abs(squares - truth).max()
