"""The paper's algorithms in use: refusals, failures, divergence, parallel queries and memory."""

import cProfile
import math
import pickle
import pstats
import tracemalloc
import warnings

import numpy as np
import pytest
from scipy.optimize import minimize

from cszo_plugins import (
    Ball,
    Box,
    ComplexStepError,
    ComplexStepWarning,
    EstimatedTau,
    Nonconvex,
    Online,
    Optimizer,
    Scheduled,
    Status,
    StronglyConvex,
)
from cszo_scipy import cszo

BEST = np.array([0.3, -0.2])
START = [1.0, 1.0]


def bowl(x):
    return ((x - BEST) ** 2).sum()


def solve(f, algorithm, x0=START, **options):
    with np.errstate(all="ignore"):
        return minimize(f, x0, method=cszo, options={"algorithm": algorithm, **options})


def never_called(x):
    raise AssertionError("The settings should have been refused first.")


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: StronglyConvex(0), "tau is 0"),
        (lambda: StronglyConvex(math.nan), "tau is nan"),
        (lambda: StronglyConvex("1"), "tau is '1'"),
        (lambda: StronglyConvex(1, delta=-1), "delta is -1"),
        (lambda: StronglyConvex(1, delta=1e-320), "1e-300"),
        (lambda: StronglyConvex(2, lipschitz=1), "swapped"),
        (lambda: StronglyConvex(1, quadratic="no"), "True or False"),
        (lambda: StronglyConvex(1, averaging="mean"), "'suffix'"),
        (lambda: Online(-1), "tau is -1"),
        (lambda: Nonconvex(math.inf), "lipschitz is inf"),
        (lambda: Nonconvex(1, directions="axes"), "'orthogonal'"),
        (lambda: Nonconvex(1, ellipsoid=[[1, 2], [2, 1]]), "eigenvalue is -1"),
        (lambda: Nonconvex(1, ellipsoid=[[1, 0.5], [0, 1]]), "not symmetric"),
        (lambda: Nonconvex(1, ellipsoid=np.ones((2, 3))), "square"),
        (lambda: Nonconvex(1, ellipsoid=[1j, 1]), "real array"),
        (lambda: Scheduled([], 1), "empty"),
        (lambda: Scheduled([1, -1], 1), r"step\[1\] is -1"),
        (lambda: Scheduled(1, None), "function of k"),
    ],
)
def test_bad_constants_are_refused_at_once(make, words):
    with pytest.raises((TypeError, ValueError), match=words):
        make()


@pytest.mark.parametrize(
    "algorithm, options, words",
    [
        (StronglyConvex(1), {}, "lipschitz=L"),
        (StronglyConvex(1), {"domain": Box(0, None)}, "bounded domain"),
        (StronglyConvex(1, lipschitz=100), {}, r"2K₀ = 640000 .* anytime=True"),
        (StronglyConvex(1, lipschitz=2), {"maxfev": 255}, "2K₀ = 256 "),
        (StronglyConvex(1, lipschitz=2), {"maxiter": 255}, "maxiter to 256 "),
        (StronglyConvex(1, lipschitz=2), {"maxfev": 256, "oracle": "real"}, "it to 512 "),
        (StronglyConvex(1, lipschitz=2, quadratic=True), {"maxfev": 63}, "2K₀ = 64 "),
        (StronglyConvex(1e-200, lipschitz=1e200), {}, "2K₀"),
        (Online(1), {}, "bounded domain"),
        (Online(1), {"domain": Ball(1), "oracle": "real"}, "two calls of the same loss"),
        (Nonconvex(1, ellipsoid=[1, 1, 1]), {}, "3 variables"),
        (Scheduled([1] * 5, 1), {"maxiter": 6}, "only 5 steps"),
        (Scheduled(lambda k: k - 1, 1), {}, r"step\(1\) is 0"),
        (StronglyConvex(EstimatedTau(1)), {"domain": Ball(1), "x0": np.zeros(2000)}, "pattern"),
    ],
)
def test_settings_that_no_theorem_covers_are_refused_before_the_first_call(algorithm, options, words):
    with pytest.raises(ValueError, match=words):
        solve(never_called, algorithm, **options)


def test_settings_compare_hash_and_pickle():
    def make():
        return Scheduled(np.array([0.1, 0.2]), 1e-8, ellipsoid=np.eye(2))

    assert make() == make() == pickle.loads(pickle.dumps(make()))
    assert len({make(), make(), StronglyConvex(EstimatedTau(1))}) == 2


def test_a_budget_of_exactly_twice_k0_is_enough():
    result = solve(bowl, StronglyConvex(2, lipschitz=4), maxfev=256)
    assert result.success
    assert result.nfev <= 256
    assert result.fun < bowl(START) / 10


def test_maxiter_is_not_cut_short_by_the_default_budget():
    result = solve(lambda x: x @ x, Nonconvex(2), [1.0], maxiter=2100)
    assert (result.reason, result.nit) == ("STEPS_COMPLETED", 2100)


def test_a_budget_too_small_for_maxiter_or_for_one_step_is_no_success():
    assert solve(bowl, Nonconvex(2), maxiter=100, maxfev=50).reason == "BUDGET_SPENT"
    for budget in range(1, 25):
        result = solve(bowl, Nonconvex(2), maxfev=budget)
        assert result.nfev <= budget
        assert result.nit > 0 or not result.success


def test_a_schedule_that_turns_bad_raises_and_keeps_the_progress():
    optimizer = Optimizer(START, Scheduled(lambda k: 0.1 - 0.01 * k, 1e-8), rng=0)
    with pytest.raises(ValueError, match=r"step\(10\)"):
        while True:
            query = optimizer.ask()
            optimizer.tell(query, bowl(query.point))
    assert optimizer.result().nit == 9


def test_an_estimated_tau_needs_no_domain():
    algorithm = StronglyConvex(EstimatedTau(1e-6), quadratic=True, lipschitz=8)
    result = solve(bowl, algorithm, maxfev=600)
    assert result.success
    assert result.tau == pytest.approx(2, rel=0.02)
    assert result.fun < 2 * solve(bowl, StronglyConvex(2, quadratic=True, lipschitz=8), maxfev=600).fun
    short = solve(bowl, algorithm, maxfev=100)
    assert not short.success
    assert "2K₀ = 25" in short.message
    assert short.nfev < 40


EACH = [StronglyConvex(2), StronglyConvex(2, averaging="suffix"), Nonconvex(2), Scheduled(0.2, 1e-100)]


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", EACH)
def test_real_differences_serve_every_schedule_and_respect_bounds(algorithm):
    def inside_only(x):
        assert x.dtype.kind == "f"
        assert x.min() >= 0 and x.max() <= 2
        return bowl(x)

    result = solve(inside_only, algorithm, domain=Box(0, 2), oracle="real", maxfev=1200)
    assert result.success
    assert 580 < result.nit <= 600
    assert result.x == pytest.approx([0.3, 0], abs=0.06)


@pytest.mark.parametrize("algorithm", [*EACH, Online(2)])
@pytest.mark.parametrize("seed", range(3))
def test_a_failed_call_costs_a_step_and_not_the_answer(algorithm, seed):
    rng = np.random.default_rng(seed)
    result = solve(
        lambda x: math.nan if rng.random() < 0.1 else bowl(x), algorithm, domain=Ball(2), maxfev=400
    )
    assert result.success
    assert result.x == pytest.approx(BEST, abs=0.05)


def test_a_step_to_where_calls_fail_is_undone():
    def walled(x):
        return bowl(x) if np.abs(x.real).max() < 1.5 else math.nan

    result = solve(walled, StronglyConvex(0.5), domain=Ball(10), maxfev=1000)
    assert result.success
    assert result.x == pytest.approx(BEST, abs=0.05)


@pytest.mark.parametrize("algorithm", EACH)
def test_a_minimum_beyond_the_objectives_domain_is_no_success(algorithm):
    result = solve(lambda x: bowl(x) if x[0].real > 0.6 else math.nan, algorithm, domain=Ball(2), maxfev=500)
    assert not result.success
    assert result.x[0] > 0.6


@pytest.mark.filterwarnings("ignore::cszo_plugins.ComplexStepWarning")
@pytest.mark.parametrize("hide", [np.log, np.sqrt])
@pytest.mark.parametrize("algorithm", EACH)
def test_a_hidden_domain_error_is_no_success(algorithm, hide):
    result = solve(lambda x: bowl(x) + 1e-3 * hide(x[1]), algorithm, domain=Ball(2), maxfev=300)
    assert not result.success
    assert math.isfinite(result.fun)


@pytest.mark.parametrize(
    "f, algorithm, options",
    [
        (bowl, Nonconvex(0.01), {}),
        (bowl, Nonconvex(0.01), {"oracle": "real"}),
        (bowl, Nonconvex(0.2), {"maxiter": 8}),
        (bowl, Scheduled(0.55, 1e-8), {"maxiter": 60}),
        (bowl, Scheduled(lambda k: 5 / k, 1e-8), {}),
        (bowl, StronglyConvex(0.01, lipschitz=0.01), {}),
        (bowl, StronglyConvex(1e-6), {"domain": Ball(1e6)}),
        (lambda x: np.cosh(x).sum(), Nonconvex(0.01), {}),
        (lambda x: -x @ x, Nonconvex(2), {}),
        (lambda x: -x @ x, StronglyConvex(2, lipschitz=2), {}),
    ],
)
def test_divergence_is_no_success_and_names_the_constant(f, algorithm, options):
    result = solve(f, algorithm, maxfev=500, **options)
    assert not result.success
    assert "τ" in result.message or " L" in result.message or "(L)" in result.message
    assert np.isfinite(result.x_last).all()
    assert result.fun <= f(np.array(START))


def test_a_distant_minimum_is_not_taken_for_divergence():
    result = solve(lambda x: bowl(x - 1e6), StronglyConvex(2, lipschitz=2, averaging="last"), maxfev=1000)
    assert result.success
    assert result.x == pytest.approx([1e6, 1e6], rel=0.01)


def test_an_answer_that_noise_has_swamped_is_no_success():
    rng = np.random.default_rng(0)

    def noisy(x):
        return bowl(x) + 0.01 * (rng.normal() + (1j * rng.normal() if np.iscomplexobj(x) else 0))

    swamped = [solve(noisy, Nonconvex(2, delta=2e-3), BEST, maxfev=200) for _ in range(8)]
    assert all(bowl(r.x) < 0.1 if r.success else "raise delta" in r.message for r in swamped)
    assert not all(r.success for r in swamped)
    assert all(solve(noisy, Nonconvex(2, delta=0.3), BEST, maxfev=200).success for _ in range(8))


def test_a_larger_budget_extends_a_finished_run(tmp_path):
    options = {"domain": Ball(2), "checkpoint": tmp_path / "run"}
    algorithm = StronglyConvex(EstimatedTau(0.1), averaging="suffix", directions="orthogonal")
    first, longer = (solve(bowl, algorithm, maxfev=budget, **options) for budget in (100, 600))
    assert first.success and longer.success
    assert 580 < longer.nit < longer.nfev <= 600
    assert longer.fun < first.fun / 100


def test_noise_at_the_tiniest_delta_does_not_overflow():
    rng = np.random.default_rng(0)

    def noisy(x):
        return bowl(x) + (1j * rng.normal() if np.iscomplexobj(x) else 0)

    result = solve(noisy, StronglyConvex(1e-10, delta=1e-300), domain=Ball(1), noise=1, maxiter=50)
    assert np.linalg.norm(result.x_last) == pytest.approx(1)


def test_wrong_slopes_do_not_pollute_the_average():
    calls = 0

    def turns_unsafe(x):
        nonlocal calls
        calls += 1
        if np.iscomplexobj(x) and calls > 100:
            raise TypeError("complex numbers are not supported")
        return bowl(x) if calls < 20 or not np.iscomplexobj(x) else complex(bowl(x).real, bowl(x + 1).imag)

    with pytest.warns(ComplexStepWarning):
        result = solve(turns_unsafe, StronglyConvex(2), domain=Ball(2), maxfev=1000)
    assert (result.success, result.oracle) == (True, "real")
    assert result.x == pytest.approx(BEST, abs=0.03)


def test_slopes_found_wrong_at_the_end_are_no_success():
    def half_safe(x):
        return (x[0] - 0.3) ** 2 + ((x[1] if x[1].real > 0.5 else x[1].real) + 0.2) ** 2

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ComplexStepWarning)
        result = solve(half_safe, Nonconvex(8), maxfev=1000)
    assert result.reason == "BUDGET_SPENT" and "used wrong slopes" in result.message


def test_online_insists_on_complex_results():
    with pytest.raises(ComplexStepError, match="check"):
        solve(lambda x: bowl(x).real, Online(2), domain=Ball(1))


@pytest.mark.parametrize("algorithm", [*EACH[:3], Online(2)])
def test_queries_may_be_answered_late_out_of_order_or_never(algorithm):
    rng, waiting = np.random.default_rng(0), []
    optimizer = Optimizer(START, algorithm, domain=Ball(2), budget=800, rng=0)
    while not optimizer.done:
        waiting += [optimizer.ask() for _ in range(4 - len(waiting))]
        query = waiting.pop(rng.integers(4))
        if rng.random() > 0.01:
            optimizer.tell(query, bowl(query.point))
    result = optimizer.result()
    assert result.status is Status.STEPS_COMPLETED
    assert 700 < result.nit <= result.nfev <= 800
    assert result.x == pytest.approx(BEST, abs=0.05)


@pytest.mark.parametrize("options", [{}, {"averaging": "suffix", "directions": "orthogonal"}])
def test_memory_is_linear_in_n(options):
    n = 50_000
    tracemalloc.start()
    result = solve(lambda x: x @ x, StronglyConvex(2, **options), np.ones(n), domain=Ball(1), maxiter=70)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.nit == 70
    # The peak is the check at the start. The steps hold about a dozen vectors.
    assert peak < 50 * 8 * n


def moody(seed):
    """Mostly routine answers, among which the odd ones must not be lost."""
    rng = np.random.default_rng(seed)
    return lambda x: math.nan if rng.random() < 0.02 else bowl(x)


@pytest.mark.slow
@pytest.mark.parametrize("limits", [{"maxfev": 700}, {"maxiter": 100}, {"maxiter": 100, "maxfev": 60}])
@pytest.mark.parametrize("algorithm", [*EACH, Online(0.1), StronglyConvex(EstimatedTau(0.1))])
def test_a_run_is_the_same_whether_or_not_it_is_watched(algorithm, limits):
    options = {"algorithm": algorithm, "domain": Ball(2), **limits}
    watched = minimize(moody(0), START, method=cszo, options=options, callback=lambda x: None)
    np.testing.assert_equal(dict(minimize(moody(0), START, method=cszo, options=options)), dict(watched))


def test_an_error_in_a_schedule_is_not_blamed_on_the_objective():
    with warnings.catch_warnings(), pytest.raises(TypeError, match=r"step\(9\) is None"):
        warnings.simplefilter("error")
        solve(bowl, Scheduled(lambda k: 0.1 if k < 9 else None, 1e-8))


def test_a_step_takes_few_function_calls():
    profile = cProfile.Profile()
    result = profile.runcall(
        solve, lambda x: x @ x, StronglyConvex(2), np.ones(10), domain=Ball(1), maxfev=3000
    )
    assert pstats.Stats(profile).total_calls / result.nit < 50


def through_fft(x):
    return (np.fft.ifft(np.fft.fft(x - 0.2, 7)) ** 2).sum() / 2


@pytest.mark.parametrize(
    ("f", "tau", "delta", "is_sound"),
    [
        (through_fft, 1, 1e-20, False),
        (through_fft, 1, 1e-8, True),
        (lambda x: 1e-30 * (x @ x), 2e-30, 1e-300, False),
        (lambda x: x @ x, 2, 1e-300, True),
        (lambda x: (np.exp(x - 0.3) - x).sum(), 0.2, 1e-300, True),
    ],
)
def test_a_delta_that_rounding_swamps_is_no_success(f, tau, delta, is_sound):
    result = solve(f, StronglyConvex(tau, delta=delta), np.full(4, 0.3), domain=Ball(1), maxfev=300)
    assert result.success == is_sound
    assert ("Raise delta" in result.message) != is_sound


def test_a_fault_found_as_the_budget_ends_is_named():
    def late(x):
        return ((x - 1) ** 2).sum() / 2 + 5 * (np.maximum(1.5 - x.real, 0) ** 2).sum()

    result = solve(late, StronglyConvex(1), np.full(4, 3.0), domain=Box(-1, 4), maxfev=500)
    assert not result.success and "wrong slopes" in result.message
