"""Finding and naming noise, and checking slopes in spite of it."""

import zlib

import numpy as np
import pytest

from cszo_plugins import Ball, Noise, StronglyConvex
from tests.safety_helpers import MINIMUM, bowl, solve


def noisy(objective, kind, size, seed, draw=np.random.Generator.standard_normal):
    rng = np.random.default_rng(seed)

    def call(x):
        value = objective(x) + size * draw(rng)
        if kind == "sampled":
            return value + size * rng.standard_normal(len(x)) @ (x - MINIMUM)
        return value + 1j * size * draw(rng) if kind == "both" and np.iscomplexobj(x) else value

    return call


def hashed(x):
    return zlib.crc32(np.real(x).tobytes()) / 2**32 - 0.5


def start_only(objective, **options):
    return solve(objective, maxiter=0, **options)


@pytest.mark.slow
@pytest.mark.parametrize("size", [1e-7, 1e-4, 1e-1])
@pytest.mark.parametrize(("kind", "part"), [("real", "real"), ("sampled", "slope"), ("both", "imaginary")])
def test_kind_and_size(kind, part, size):
    results = [start_only(noisy(bowl, kind, size, seed), rng=seed) for seed in range(15)]
    assert {(result.oracle, result.noise.kind) for result in results} == {("complex", kind)}
    assert np.median([getattr(result.noise, part) for result in results]) == pytest.approx(size, rel=0.3)
    assert np.median([result.nfev for result in results]) <= 32


def test_sampled_noise_that_vanishes_at_the_start():
    rng = np.random.default_rng(0)
    noise = solve(lambda x: bowl(x) + rng.normal(0, 1e-2, 3) @ x, np.zeros(3), maxiter=0).noise
    assert noise.slope == pytest.approx(1e-2, rel=0.5)
    assert 1e-3 < noise.real < 2e-2


def test_real_differences_see_it_too():
    rng = np.random.default_rng(0)
    result = solve(lambda x: bowl(x) + rng.normal(0, 1, 3) @ x, np.zeros(3), oracle="real", maxiter=0)
    assert 0.1 < result.noise.real < 2


def test_noise_that_has_grown_denies_real_differences_a_false_success():
    for seed in range(4):
        rng = np.random.default_rng(seed)

        def objective(x, rng=rng):
            return bowl(x) + rng.normal() * (1e-7 if bowl(x) > 5 else 0.1)

        result = solve(objective, oracle="real", maxfev=600, rng=seed)
        assert result.reason == "NOISE_LIMITED" and bowl(result.x) < 0.1
        assert result.noise.real == pytest.approx(0.1, rel=0.5)


def test_on_real_differences():
    sizes = [start_only(noisy(bowl, "real", 1e-3, seed), oracle="real").noise.real for seed in range(15)]
    assert np.median(sizes) == pytest.approx(1e-3, rel=0.3)


def test_none_is_found_where_there_is_none():
    assert solve(bowl).noise == solve(bowl, oracle="real").noise == Noise()


def test_stated_noise_is_not_measured_but_slopes_are_checked():
    stated = Noise(real=2e-3, imaginary=2e-3)
    result = start_only(noisy(bowl, "both", 1e-3, 0), noise=stated)
    assert (result.noise, result.oracle) == (stated, "complex")
    assert result.nfev <= 14
    assert start_only(noisy(lambda x: bowl(x) + x[0].real, "both", 1e-3, 0), noise=stated).oracle == "real"


@pytest.mark.parametrize(
    ("objective", "kind", "size"),
    [
        (lambda x: bowl(x) + 1e-3 * hashed(x), "real", 3e-4),
        (lambda x: np.round(bowl(x), 3), "both", 3e-4),
        (lambda x: round(float(bowl(x)), 2), "real", 3e-3),
        (lambda x: np.float32(bowl(x)), "real", 5e-7),
        (lambda x: (bowl(x) + 1e10) - 1e10, "real", 5e-7),
        (lambda x: bowl(x) + 1e-6 * np.sin(1e9 * x.sum()), "real", 7e-7),
    ],
    ids=["hash", "np.round", "round", "float32", "cancellation", "ripples"],
)
def test_deterministic_noise(objective, kind, size):
    noise = start_only(objective).noise
    assert noise.kind == kind
    assert size / 3 < noise.real < size * 3
    np.testing.assert_allclose(solve(objective, maxfev=600).x, MINIMUM, atol=size**0.5)


def test_the_rounding_of_an_offset_is_noise_only_for_real_differences():
    assert start_only(lambda x: 1e12 + bowl(x)).noise == Noise()
    assert start_only(lambda x: 1e12 + bowl(x), oracle="real").noise.real == pytest.approx(5e-5, rel=0.7)


def test_faint_noise_does_not_turn_a_kink_into_a_success():
    for seed in range(4):
        result = solve(lambda x: np.float32(bowl(x) + 30 * abs(x[0] + x[1] - 2.5)), maxfev=900, rng=seed)
        assert not result.success


def test_a_pole_is_not_noise():
    result = solve(lambda x: -1 / (x[0] - 1) ** 2, [3.0])
    assert not result.success
    assert result.noise == Noise()


@pytest.mark.parametrize("kind", ["real", "both"])
def test_noise_that_appears_near_the_minimum(kind):
    near = noisy(bowl, kind, 1e-4, 0)
    result = solve(lambda x: near(x) if bowl(x.real) < 1 else bowl(x), maxfev=900)
    assert (result.success, result.oracle, result.noise.kind) == (True, "complex", kind)
    assert bowl(result.x) < 1e-5


def test_faint_noise_beside_an_exact_constraint_is_no_kink():
    constraint = {"type": "eq", "fun": lambda x: 5 - np.sum(x)}
    for seed in range(3):
        assert solve(noisy(bowl, "both", 1e-8, seed), constraints=constraint, rng=seed).success


def test_a_noisy_constraint_raises_no_alarm():
    constraint = {"type": "ineq", "fun": noisy(lambda x: 5 - np.sum(x), "real", 1e-3, 0)}
    result = solve(bowl, constraints=constraint, maxfev=900)
    assert result.oracle == "complex"
    assert start_only(bowl, constraints=constraint).noise == Noise()
    assert result.x.sum() == pytest.approx(5, abs=0.01)


@pytest.mark.parametrize("freedom", [1, 3])
def test_heavy_tails_and_failed_calls_raise_no_alarm(freedom):
    for seed in range(15):
        objective = noisy(bowl, "both", 1e-3, seed, lambda rng: rng.standard_t(freedom))
        rng = np.random.default_rng(seed + 100)
        result = start_only(lambda x, f=objective, rng=rng: np.nan if rng.random() < 0.05 else f(x), rng=seed)
        assert (result.oracle, result.noise.kind) == ("complex", "both")


@pytest.mark.parametrize("kind", ["real", "sampled", "both"])
class TestNoiseHidesNoFault:
    def test_a_silent_loss(self, kind):
        for seed in range(8):
            result = start_only(noisy(lambda x: bowl(x) + x[1].real, kind, 1e-2, seed), rng=seed)
            assert result.oracle == "real"
            assert result.nfev <= 100

    def test_an_abs_too_small_for_any_survey(self, kind):
        result = solve(noisy(lambda x: bowl(x) + abs(x[1]) / 2, kind, 0.3, 0), maxfev=1500)
        assert result.oracle == "complex"
        assert result.x[1] == pytest.approx(1.95, abs=0.02)

    def test_a_cast_too_small_for_any_survey(self, kind):
        assert start_only(noisy(lambda x: bowl(x) + float(x[1]) / 100, kind, 0.3, 0)).oracle == "real"


def test_an_objective_that_refuses_the_subclass_keeps_plain_complex_steps():
    def picky(x):
        if type(x) is not np.ndarray:
            raise TypeError("an exact ndarray is needed")
        return bowl(x)

    result = solve(noisy(picky, "real", 0.3, 0), maxfev=600)
    assert (result.success, result.oracle) == (True, "complex")


def test_the_papers_algorithms_leave_enough_calls_for_the_check():
    for seed in range(5):
        objective = noisy(lambda x: np.sum((x - MINIMUM) ** 2), "both", 1e-6, seed)
        assert solve(objective, algorithm=StronglyConvex(2), domain=Ball(5), maxfev=400, rng=seed).success
