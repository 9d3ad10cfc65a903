"""Auto under each kind of noise, which it has to find for itself."""

import zlib

import numpy as np
import pytest
from scipy.optimize import basinhopping, minimize, rosen

from cszo_plugins import Noise
from cszo_scipy import cszo

pytestmark = [
    pytest.mark.filterwarnings("error::cszo_plugins.ComplexStepWarning"),
    pytest.mark.filterwarnings("ignore:.*encountered in:RuntimeWarning"),
]

SIGMA = 1e-2
N = 4
CENTRE = np.array([1.0, -0.5, 2.0, 0.7])
MIXING = np.random.default_rng(0).standard_normal((8, N))


def smooth(x):
    """No polynomial, not symmetric, with branch points near the real axis. Its minimum is 0."""
    z = MIXING @ (x - CENTRE)
    return np.sum(np.log(1 + np.exp(z)) - z / 2 - np.log(2)) + np.sum(np.exp(z / 3) - z / 3 - 1)


def added(x, real, imaginary):
    return complex(real, imaginary) if np.iscomplexobj(x) else real


def both(rng):
    return lambda x: smooth(x) + added(x, *rng.normal(0, SIGMA, 2))


def heavy_tails(rng):
    return lambda x: smooth(x) + added(x, *SIGMA * rng.standard_t(2, 2))


def failing(rng):
    objective = both(rng)
    return lambda x: np.nan if rng.random() < 0.05 else objective(x)


def deterministic(_):
    return lambda x: both(np.random.default_rng(zlib.crc32(x.tobytes())))(x)


def only_near_the_minimum(rng):
    objective = both(rng)
    return lambda x: objective(x) if smooth(x.real) < 0.5 else smooth(x)


def sampled(rng):
    """Its values are exact at the start, and grow noisier on the way."""
    return lambda x: smooth(x) + rng.normal(0, SIGMA, N) @ x


def real_part(rng):
    return lambda x: smooth(x) + rng.normal(0, SIGMA)


def runs(noisy, seeds=5, calls=300 * N, bounds=None, **options):
    return [
        minimize(
            noisy(np.random.default_rng(seed)),
            np.zeros(N),
            method=cszo,
            bounds=bounds,
            options={"maxfev": calls, "rng": seed, **options},
        )
        for seed in range(seeds)
    ]


def median_gap(results):
    return np.median([smooth(result.x) for result in results])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noisy", "kind", "ceiling"),
    [
        (both, "both", 5e-6),
        (deterministic, "both", 5e-6),
        (only_near_the_minimum, "both", 2e-5),
        (failing, "both", 1e-5),
        (heavy_tails, "both", 5e-5),
        (sampled, "sampled", 5e-6),
        (real_part, "real", 1e-14),
    ],
)
def test_finds_the_noise_and_converges_far_below_it(noisy, kind, ceiling):
    results = runs(noisy)
    assert median_gap(results) < ceiling
    for result in results:
        assert result.success
        assert result.oracle == "complex"
        assert result.noise.kind == kind
        assert result.nfev <= 300 * N


@pytest.mark.slow
def test_real_differences_converge_below_the_noise_too():
    results = runs(both, oracle="real")
    assert all(result.success for result in results)
    assert median_gap(results) < SIGMA / 30


@pytest.mark.slow
@pytest.mark.parametrize("noisy", [both, real_part])
def test_reports_the_noise_and_an_honest_error_for_fun(noisy):
    for result in runs(noisy):
        assert SIGMA / 3 < result.noise.real < 3 * SIGMA
        assert 0 < result.fun_error < 3 * SIGMA
        assert abs(result.fun - smooth(result.x)) < 4 * result.fun_error


@pytest.mark.slow
def test_a_stated_noise_is_used_and_reported():
    stated = Noise(real=SIGMA, imaginary=SIGMA)
    results = runs(both, noise=stated)
    assert all(result.noise == stated for result in results)
    assert median_gap(results) < 5e-6


@pytest.mark.parametrize("noise", [-1.0, "loud", float("nan")])
def test_a_bad_noise_is_refused_by_name(noise):
    with pytest.raises((TypeError, ValueError), match="noise"):
        minimize(rosen, [0.0, 0.0], method=cszo, options={"noise": noise})


@pytest.mark.slow
def test_the_gap_falls_faster_than_the_papers_rate():
    short, long = median_gap(runs(both, calls=100 * N)), median_gap(runs(both, calls=3000 * N))
    assert np.log(long / short) / np.log(30) < -0.85


@pytest.mark.slow
def test_noise_that_shrinks_with_f_leaves_no_floor():
    def multiplied(rng):
        return lambda x: smooth(x) * (1 + 0.1 * rng.standard_normal())

    assert median_gap(runs(multiplied)) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize(("oracle", "ceiling"), [("auto", SIGMA / 100), ("real", SIGMA)])
@pytest.mark.parametrize("noisy", [both, sampled])
def test_wide_probes_stay_inside_the_bounds(noisy, oracle, ceiling):
    lower, upper = np.array([-1, -0.6, -1, -1]), np.array([0.5, 1, 2.5, np.inf])
    bounds = list(zip(lower, upper, strict=True))
    best = minimize(smooth, np.zeros(N), jac="cs", bounds=bounds, tol=1e-15).fun

    def guarded(rng):
        objective = noisy(rng)

        def call(x):
            assert np.all((lower <= x.real) & (x.real <= upper))
            return objective(x)

        return call

    assert median_gap(runs(guarded, seeds=3, bounds=bounds, oracle=oracle)) - best < ceiling


@pytest.mark.slow
@pytest.mark.parametrize(
    "loss",
    [
        lambda z, y: np.log(1 + np.exp(z)) - (y > 0) * z,
        lambda z, y: np.exp(z) - y * z,
        lambda z, y: (z - y) ** 2,
    ],
    ids=["logistic", "poisson", "squares"],
)
def test_minibatches_are_used_almost_as_well_as_statistics_allows(loss):
    """Each call has a skewed slope and a Hessian of its own, and its value is noisier than the whole fall."""
    data = np.random.default_rng(0)
    features = data.standard_normal((400, N))
    counts = data.poisson(np.exp(features @ CENTRE / 4))
    calls, batch = 300 * N, 4

    def mean_loss(x, rows=slice(None)):
        return np.mean(loss(features[rows] @ x, counts[rows]))

    best = minimize(mean_loss, np.zeros(N), method=cszo)
    z = features @ best.x
    slopes = loss(z + 1e-20j, counts).imag * 1e20
    bends = (loss(z + 1e-5 + 1e-20j, counts).imag * 1e20 - slopes) / 1e-5
    covariance, hessian = features.T * slopes**2 @ features, features.T * bends @ features
    least_gap = np.trace(np.linalg.solve(hessian, covariance)) / (2 * batch * calls / N)

    results = runs(lambda rng: lambda x: mean_loss(x, rng.integers(400, size=batch)))
    assert all(result.success for result in results)
    assert np.median([mean_loss(result.x) for result in results]) - best.fun < 4 * least_gap


@pytest.mark.slow
def test_sampled_noise_in_a_curved_valley():
    """Wide calls along the valley read a negative curvature, which must not loosen the model."""
    for seed in range(8):
        rng = np.random.default_rng(seed)

        def objective(x, rng=rng):
            return rosen(x) + rng.normal(0, SIGMA, 3) @ np.append(x - 1, 1)

        result = minimize(objective, [-1.2, 1], method=cszo, options={"maxfev": 600, "rng": seed})
        assert rosen(result.x) < 1e-4


def test_single_precision_ends_long_before_the_budget():
    result = minimize(
        lambda x: np.sum(np.cosh(x.astype(np.complex64 if np.iscomplexobj(x) else np.float32) - 1.3)),
        np.zeros(2),
        method=cszo,
    )
    assert result.success
    assert result.x == pytest.approx([1.3, 1.3], abs=1e-5)
    assert result.nfev <= 500


def test_probes_shrink_beside_a_branch_cut():
    rng = np.random.default_rng(0)

    def objective(x):
        return np.sum(x - 0.05 * np.log(x)) + added(x, *rng.normal(0, 1e-4, 2))

    result = minimize(objective, [1.0, 2.0], method=cszo, options={"maxfev": 1000})
    assert result.success
    assert result.x == pytest.approx([0.05, 0.05], rel=1e-2)


def test_a_budget_that_ends_on_the_way_down_is_no_success():
    rng = np.random.default_rng(0)
    result = minimize(
        lambda x: rosen(x) + added(x, *rng.normal(0, 1e-4, 2)),
        np.full(10, -1.0),
        method=cszo,
        options={"maxfev": 300},
    )
    assert rosen(result.x) > 1
    assert not result.success


def test_basinhopping_keeps_the_results_of_noisy_runs():
    rng = np.random.default_rng(0)

    def two_wells(x):
        return (x[0] ** 2 - 1) ** 2 - 0.3 * x[0] + added(x, *rng.normal(0, 1e-3, 2))

    local = {"method": cszo, "options": {"maxfev": 300}}
    result = basinhopping(two_wells, [-1.0], niter=8, stepsize=2.5, minimizer_kwargs=local, rng=1)
    assert result.x[0] == pytest.approx(1.0356, abs=1e-2)


@pytest.mark.parametrize("oracle", ["auto", "real"])
def test_a_variable_whose_start_is_a_thousandth_of_its_size_is_found(oracle):
    rng = np.random.default_rng(0)

    def bowl(x):
        return (x[0] / 1e3 + 2) ** 2 + (x[1] - 3) ** 2

    def objective(x):
        noise = complex(*rng.normal(0, 0.01, 2))
        return bowl(x) + (noise if np.iscomplexobj(x) else noise.real)

    options = {"rng": 0, "oracle": oracle, "maxfev": 600}
    result = minimize(objective, [0.0, 0.0], method=cszo, options=options)

    assert result.success
    assert bowl(result.x) < 1e-4


def minibatch_regression(weights, batch, seed):
    """The loss on a fresh batch and on all the data, whose columns span a factor of 10."""
    rng = np.random.default_rng(seed)
    data = rng.standard_normal((2000, len(weights))) * np.logspace(0, 1, len(weights))
    targets = data @ weights + 0.5 * rng.standard_normal(len(data))

    def loss(x, rows=slice(None)):
        return np.mean((data[rows] @ x - targets[rows]) ** 2)

    return lambda x: loss(x, rng.integers(len(data), size=batch)), loss


@pytest.mark.slow
def test_minibatches_find_a_weight_a_thousand_times_its_start():
    successes = 0
    for seed in range(6):
        sampled, full = minibatch_regression([10, -0.1, 0.3, 0.1], 48, seed)
        result = minimize(sampled, np.full(4, 0.01), method=cszo, options={"maxfev": 1000, "rng": seed})
        assert result.success == (full(result.x) < 0.3)
        successes += result.success
    assert successes >= 4


def test_minibatches_on_real_calls_learn_that_a_weight_has_little_curvature():
    shares = []
    for seed in range(6):
        sampled, full = minibatch_regression([4, 0.5, -0.2], 16, seed)
        options = {"maxfev": 1200, "rng": seed, "oracle": "real"}
        shares.append(
            full(minimize(sampled, np.zeros(3), method=cszo, options=options).x) / full(np.zeros(3))
        )
    assert np.median(shares) < 0.03


def rollout_cost(gains, rng):
    """Its noise grows with it, and both explode for gains just below the start."""
    x, cost = rng.normal(size=gains.size), 0
    for shock in 0.3 * rng.normal(size=(30, gains.size)):
        cost += (1 + gains**2) @ x**2
        x = (0.9 - gains) * x + shock
    return cost / 30


def mean_rollout_cost(gains):
    variance, cost = np.ones(gains.size), 0
    for _ in range(30):
        cost += (1 + gains**2) @ variance
        variance = (0.9 - gains) ** 2 * variance + 0.09
    return cost / 30


@pytest.mark.slow
def test_noise_that_grows_with_f_gives_a_true_value_and_no_success_above_the_start():
    means, values = [], []
    for seed in range(12):
        options = {"oracle": "real", "maxfev": 1000, "rng": seed}
        result = minimize(rollout_cost, np.zeros(10), np.random.default_rng(seed), cszo, options=options)
        means.append(mean_rollout_cost(result.x))
        values.append(result.fun)
        assert not result.success or means[-1] < mean_rollout_cost(np.zeros(10))
    assert np.quantile(means, 0.8) < 1.1 * mean_rollout_cost(np.zeros(10))
    assert min(values) > 0 and np.median(np.abs(np.divide(values, means) - 1)) < 0.15
