"""Each schedule, step by step, against the paper's formulas as written out here."""

import math

import numpy as np
import pytest
from scipy.linalg import sqrtm

from cszo_plugins import Ball, Box, EstimatedTau, Nonconvex, Online, Optimizer, Scheduled, StronglyConvex

pytestmark = pytest.mark.filterwarnings("error")

N, K, TAU, L, DELTA = 2, 160, 2.0, 3.0, 0.05
K0 = math.floor(8 * N**2 * L**2 / TAU**2)
K0_QUADRATIC = math.floor(4 * N * L**2 / TAU**2)
START = np.array([1.5, -2.0])


def f(x):
    return x @ x + 0.3 * np.sin(x).sum() + 0.2 * x[0] * x[1]


def into_ball(x):
    return x / max(1, np.linalg.norm(x))


def record(algorithm, objective=f, x0=START, **options):
    """Return the points that were steps, which the safety checks' are not, and the result."""
    optimizer, points = Optimizer(x0, algorithm, rng=0, **options), []
    while not optimizer.done:
        before, query = optimizer.result(), optimizer.ask()
        optimizer.tell(query, objective(query.point))
        after = optimizer.result()
        is_step = before.x_last is not None and (
            after.nit > before.nit or not np.array_equal(before.x_last, after.x_last)
        )
        if is_step and np.iscomplexobj(query.point):
            points.append(query.point)
    return np.array(points), optimizer.result()


def follow(points, result, step, smoothing, project, objective=f):
    """Redo Algorithm 1 along the run's own directions, and return the iterates x_1, …, x_(K+1)."""
    iterates = [project(START)]
    for k, point in enumerate(points, start=1):
        assert point.real == pytest.approx(iterates[-1], rel=1e-9, abs=1e-12)
        u = point.imag / smoothing(k)
        assert np.linalg.norm(u) == pytest.approx(1, rel=1e-12)
        gradient = N / smoothing(k) * objective(point).imag * u
        iterates.append(project(point.real - step(k) * gradient))
    assert result.success
    assert result.nit == len(points)
    assert result.x_last == pytest.approx(iterates[-1])
    return np.array(iterates)


def shrinking(k):
    return DELTA * k ** (-1 / 6)


def harmonic(k):
    return 2 / (TAU * k)


ALL, LAST = slice(0, K), slice(K, None)
THEOREMS = {
    "4.1": (StronglyConvex(TAU, DELTA), Ball(1), harmonic, shrinking, ALL),
    "4.1, L unused": (StronglyConvex(TAU, DELTA, lipschitz=L), Ball(1), harmonic, shrinking, ALL),
    "4.6": (StronglyConvex(TAU, DELTA, quadratic=True), Ball(1), harmonic, lambda k: DELTA, ALL),
    "4.2": (StronglyConvex(TAU, DELTA, averaging="suffix"), Ball(1), harmonic, shrinking, slice(K // 2, K)),
    "last": (StronglyConvex(TAU, DELTA, averaging="last"), Ball(1), harmonic, shrinking, LAST),
    "4.3": (
        StronglyConvex(TAU, DELTA, lipschitz=L),
        None,
        lambda k: 1 / (TAU * K) if k <= K0 else harmonic(k),
        lambda k: shrinking(K if k <= K0 else k),
        slice(K0, K),
    ),
    "4.8": (
        StronglyConvex(TAU, DELTA, quadratic=True, lipschitz=L),
        None,
        lambda k: 1 / (TAU * K) if k <= K0_QUADRATIC else harmonic(k),
        lambda k: DELTA,
        slice(K0_QUADRATIC, K),
    ),
    "4.4": (
        StronglyConvex(TAU, DELTA, lipschitz=L, anytime=True),
        None,
        lambda k: 1 / (TAU * (k + 2 * K0)) if k <= K0 else harmonic(k),
        lambda k: shrinking(k + 2 * K0 if k <= K0 else k),
        slice(K0, K),
    ),
    "4.9": (Online(TAU, DELTA), Ball(1), harmonic, lambda k: DELTA, ALL),
    "5.1": (Nonconvex(L, DELTA), Ball(1), lambda k: 1 / (N * L * k ** (2 / 3)), shrinking, LAST),
    "numbers": (Scheduled(0.01, 1e-300), None, lambda k: 0.01, lambda k: 1e-300, ALL),
    "functions": (Scheduled(lambda k: 0.1 / k, shrinking), Ball(1), lambda k: 0.1 / k, shrinking, ALL),
    "sequences": (
        Scheduled(0.1 / np.arange(1, K + 1), [0.5**k for k in range(K)]),
        None,
        lambda k: 0.1 / k,
        lambda k: 0.5 ** (k - 1),
        ALL,
    ),
    "orthogonal": (StronglyConvex(TAU, DELTA, directions="orthogonal"), Ball(1), harmonic, shrinking, ALL),
}


@pytest.mark.parametrize("name", THEOREMS)
def test_schedule_and_answer_are_the_theorems(name):
    algorithm, domain, step, smoothing, averaged = THEOREMS[name]
    points, result = record(algorithm, domain=domain, maxiter=K)
    iterates = follow(points, result, step, smoothing, into_ball if domain else np.copy)
    assert len(points) == K
    assert result.x == pytest.approx(iterates[averaged].mean(axis=0))


def test_a_budget_sets_the_number_of_steps():
    points, result = record(StronglyConvex(TAU, DELTA, lipschitz=L, averaging="suffix"), budget=300)
    steps = len(points)
    iterates = follow(
        points,
        result,
        lambda k: 1 / (TAU * steps) if k <= K0 else harmonic(k),
        lambda k: shrinking(steps if k <= K0 else k),
        np.copy,
    )
    assert 270 <= steps < result.nfev <= 300
    assert result.x == pytest.approx(iterates[steps // 2 : steps].mean(axis=0))


def test_a_sequence_ends_the_run():
    _, result = record(Scheduled([0.1] * 7, 1e-8))
    assert (result.success, result.nit) == (True, 7)


def test_a_box_clips_each_step():
    points, result = record(StronglyConvex(TAU, DELTA), domain=Box([0.5, -1], 1), maxiter=K)
    follow(points, result, harmonic, shrinking, lambda x: np.clip(x, [0.5, -1], 1))


def test_the_answer_lies_in_a_domain_that_is_not_convex():
    def onto_circle(x):
        return x / np.linalg.norm(x)

    points, result = record(StronglyConvex(TAU, DELTA), domain=onto_circle, maxiter=K)
    iterates = follow(points, result, harmonic, shrinking, onto_circle)
    assert result.x == pytest.approx(onto_circle(iterates[ALL].mean(axis=0)))


@pytest.mark.parametrize("oracle", ["complex", "real"])
@pytest.mark.parametrize("program", ["sdp", "ddp"])
def test_the_estimate_of_tau_costs_no_calls(program, oracle):
    def quadratic(x):
        return x @ x + 2 * x[0] ** 2 + x[1]

    options = {"objective": quadratic, "domain": Ball(1), "maxiter": 40, "oracle": oracle}
    points, result = record(StronglyConvex(EstimatedTau(1e-4, program), DELTA), **options)
    assert result.tau == pytest.approx(2, rel=0.02)
    assert result.nfev <= record(StronglyConvex(2, DELTA), **options)[1].nfev + 1
    if oracle == "complex":
        fitted = (N + 1) * (N + 2) // 2
        follow(
            points,
            result,
            lambda k: 2 / (k * (1e-4 if k <= fitted else result.tau)),
            shrinking,
            into_ball,
            quadratic,
        )


@pytest.mark.parametrize("shape", [[[0.5, 0.2], [0.2, 0.3]], [4.0, 0.25]])
def test_an_ellipsoid_stretches_the_probe_and_shrinks_the_step(shape):
    root = sqrtm(np.diag(shape) if np.ndim(shape) == 1 else np.array(shape))
    points, result = record(Scheduled(0.05, DELTA, ellipsoid=shape), maxiter=20)
    for point, following in zip(points, [*points[1:].real, result.x_last], strict=True):
        u = np.linalg.solve(root, point.imag / DELTA)
        assert np.linalg.norm(u) == pytest.approx(1)
        gradient = N / DELTA * f(point).imag * np.linalg.solve(root, u)
        assert following == pytest.approx(point.real - 0.05 * gradient)


@pytest.mark.parametrize("n", [5, 300])
def test_orthogonal_directions_come_in_fresh_bases(n):
    algorithm = Scheduled(1e-3, 1.0, directions="orthogonal")
    points, _ = record(algorithm, lambda x: x @ x, np.ones(n), maxiter=2 * n)
    first, second = points.imag[:n], points.imag[n:]
    assert np.allclose(first @ first.T, np.eye(n))
    assert np.allclose(second @ second.T, np.eye(n))
    assert np.abs(first @ second.T).max() < 0.999


def test_a_suffix_average_covers_a_half_to_three_quarters_at_any_time():
    algorithm = StronglyConvex(TAU, DELTA, averaging="suffix")
    optimizer = Optimizer(START, algorithm, domain=Ball(1), budget=10**12, rng=0)
    iterates = [into_ball(START)]
    while len(iterates) < 100:
        query = optimizer.ask()
        optimizer.tell(query, f(query.point))
        now = optimizer.result()
        if now.nit == len(iterates):
            suffixes = [np.mean(iterates[cut:], axis=0) for cut in range(now.nit // 4, now.nit // 2 + 1)]
            assert any(np.allclose(now.x, suffix, rtol=1e-12, atol=0) for suffix in suffixes)
            iterates.append(now.x_last)


def test_online_steps_at_every_call_and_sums_the_losses():
    optimizer = Optimizer(START, Online(2, delta=1e-8), domain=Ball(1), budget=50, rng=0)
    total = 0.0
    for k in range(50):
        query = optimizer.ask()
        assert np.array_equal(query.point.real, optimizer.result().x_last)
        total += ((query.point.real - np.sin(k)) ** 2).sum()
        optimizer.tell(query, ((query.point - np.sin(k)) ** 2).sum())
    result = optimizer.result()
    assert (result.success, result.nit, result.nfev) == (True, 50, 50)
    assert result.cumulative_loss == pytest.approx(total)
    assert result.fun == pytest.approx(total / 50)
