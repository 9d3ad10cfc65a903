"""The estimate of the strong convexity constant, against eigenvalues of known Hessians."""

import dataclasses
import itertools
import json
import subprocess
import sys

import cvxpy
import numpy as np
import pytest
from scipy import sparse

from cszo_plugins import EstimatedTau, estimate_tau
from cszo_plugins._tau import basis_pursuit, calls_needed, estimate_from_calls

pytestmark = pytest.mark.filterwarnings("error")
both_programs = pytest.mark.parametrize("program", ["sdp", "ddp"])
LOWER = 1e-4


def sphere(rng, count, n):
    directions = rng.normal(size=(count, n))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def quadratic(hessian, z):
    return 0.5 * np.sum((z @ hessian) * z, axis=1) + z @ np.cos(np.arange(z.shape[1]))


def calls(n=6, count=None, delta=1e-16, on_sphere=True, hessian=None, seed=0):
    """Points, values and the true τ; by default the fewest points allowed."""
    rng = np.random.default_rng(seed)
    count = count or (n + 1) * (n + 2) // 2
    if hessian is None:
        factor = rng.normal(size=(2 * n, n))
        hessian = factor.T @ factor
    x = sphere(rng, count, n) if on_sphere else rng.normal(size=(count, n))
    z = x + 1j * np.reshape(delta, (-1, 1)) * sphere(rng, count, n)
    return z, quadratic(hessian, z), np.linalg.eigvalsh(hessian)[0]


def noise(count, real, imaginary, seed=0):
    rng = np.random.default_rng([seed, 1])
    return real * rng.normal(size=count) + 1j * imaginary * rng.normal(size=count)


def banded(n, width):
    """Positive definite, and for width > 1 not diagonally dominant."""
    factor = np.triu(np.tril(np.random.default_rng(1).uniform(0.5, 1, (n, n)), width))
    return factor.T @ factor + np.eye(n)


@both_programs
@pytest.mark.parametrize("delta", [1e-300, 1e-16, 1e-3, 1, np.geomspace(1e-300, 1, 28)])
def test_points_on_a_sphere_give_tau(program, delta):
    z, values, tau = calls(delta=delta)
    estimate = estimate_tau(z, values, lower=LOWER, program=program)
    assert type(estimate) is float
    assert estimate == pytest.approx(tau, rel=1e-6)


@both_programs
@pytest.mark.parametrize(("scale", "offset"), [(1e200, 0), (1e-200, 0), (1, 1e12), (1, -1e100), (1e-9, 1)])
def test_scale_and_offset_of_f(program, scale, offset):
    z, values, tau = calls()
    estimate = estimate_tau(z, scale * values + offset, LOWER * scale, program)
    assert estimate / scale == pytest.approx(tau, rel=1e-4)


@both_programs
@pytest.mark.parametrize(("scale", "offset"), [(1e100, 0), (1e-100, 0), (1, 1e9), (1e-8, 1)])
def test_scale_and_offset_of_x(program, scale, offset):
    z, values, tau = calls()
    estimate = estimate_tau(scale * z + offset, values, LOWER / scale**2, program)
    assert estimate * scale**2 == pytest.approx(tau, rel=1e-4)


@both_programs
def test_variables_in_different_units(program):
    hessian, units = banded(6, 5), np.geomspace(1e-6, 1e6, 6)
    z, values, _ = calls(hessian=hessian)
    tau = 1 / np.linalg.eigvalsh(np.linalg.inv(hessian) * np.outer(units, units))[-1]
    assert estimate_tau(z * units, values, 1e-20, program) / tau == pytest.approx(1, rel=1e-6)


@both_programs
def test_ill_conditioned_hessian(program):
    rotation = np.linalg.qr(banded(6, 5))[0]
    z, values, _ = calls(hessian=rotation * np.geomspace(1, 1e10, 6) @ rotation.T)
    assert estimate_tau(z, values, LOWER, program) == pytest.approx(1, rel=1e-3)


@both_programs
@pytest.mark.parametrize("lower", [1e-4, 1])
def test_iterates_of_the_papers_least_squares_example(program, lower):
    rng = np.random.default_rng(0)
    factor = rng.normal(size=(20, 10))
    hessian = factor.T @ factor + lower * np.eye(10)
    x, points = rng.normal(size=10), []
    for k, u in enumerate(sphere(rng, 66, 10), start=1):
        x *= min(1, 5 / np.linalg.norm(x))
        points.append(x + 1e-16j * u)
        x = x - 2 / (lower * k) * 10 * quadratic(hessian, points[-1][None])[0].imag / 1e-16 * u
    estimate = estimate_from_calls(EstimatedTau(lower, program), points, quadratic(hessian, np.array(points)))
    assert estimate == pytest.approx(np.linalg.eigvalsh(hessian)[0], rel=1e-6)


@pytest.mark.parametrize("n", [1, 2, 41])
@both_programs
def test_smallest_and_larger_dimensions(program, n):
    z, values, tau = calls(n, on_sphere=False)
    assert estimate_tau(z, values, LOWER, program) == pytest.approx(tau, rel=1e-6)


@pytest.mark.parametrize("n", [4, 41])
@pytest.mark.parametrize("curvature", [3, 0.5, -3])
def test_the_result_is_at_least_lower(n, curvature):
    z, values, _ = calls(n, 4 * n, hessian=curvature * np.eye(n))
    estimate = estimate_tau(z, values, 1, pattern="diagonal")
    assert 1 <= estimate == pytest.approx(max(1, curvature), rel=1e-5)


@pytest.mark.parametrize(("n", "pattern"), [(8, None), (45, 1)])
def test_equal_eigenvalues(n, pattern):
    for seed in range(15):
        z, _, _ = calls(n, calls_needed(EstimatedTau(LOWER, pattern=pattern), n), seed=seed)
        assert estimate_tau(z, np.sum(z**2, axis=1), LOWER, pattern=pattern) == pytest.approx(2)


def test_real_points_give_the_papers_program():
    z, values, tau = calls(delta=0, on_sphere=False)
    assert estimate_tau(z.real, values.real, LOWER) == pytest.approx(tau, rel=1e-6)


@both_programs
@pytest.mark.parametrize(
    ("real", "imaginary", "setting"),
    [
        (1e3, 0, {}),
        (1e-3, 1e-3, {"delta": 1, "count": 60}),
        (1e-5, 1e-5, {"delta": np.geomspace(1e-12, 1, 60), "count": 60}),
        (1e-4, 1e-4, {"delta": 1e-8, "on_sphere": False}),
        (1e-2, 1e-2, {"delta": 1e-300, "on_sphere": False, "count": 200}),
        (0, 1e-3, {"delta": 1e-16, "on_sphere": False}),
    ],
)
def test_noise(program, real, imaginary, setting):
    for seed in range(3):
        z, values, tau = calls(seed=seed, **setting)
        noisy = values + noise(len(z), real, imaginary, seed)
        assert estimate_tau(z, noisy, LOWER, program) == pytest.approx(tau, rel=0.02)


@pytest.mark.parametrize("delta", [1e-8, 1e-300])
def test_a_sphere_with_useless_slopes_gives_lower(delta):
    for seed in range(6):
        z, values, _ = calls(delta=delta, seed=seed)
        with pytest.warns(RuntimeWarning, match="Keeping the lower bound"):
            assert estimate_tau(z, values + noise(len(z), 1e-4, 1e-4, seed), LOWER) == LOWER


@pytest.mark.parametrize("flatten", [lambda z: z[:, 1], lambda z: 2.0])
def test_points_in_a_plane_give_lower(flatten):
    z, _, _ = calls(on_sphere=False)
    z[:, 0] = flatten(z)
    with pytest.warns(RuntimeWarning, match="in a plane|same in every point"):
        assert estimate_tau(z, quadratic(np.eye(6), z), LOWER) == LOWER


@pytest.mark.parametrize(("slope", "message"), [(0, "same value"), (1, "no curvature")])
def test_a_flat_objective_gives_lower(slope, message):
    z, _, _ = calls()
    with pytest.warns(RuntimeWarning, match=message):
        assert estimate_tau(z, slope * z[:, 0], LOWER) == LOWER


@both_programs
def test_a_model_from_below_overestimates_less_than_least_squares(program):
    x = np.linspace(-1, 1, 201)
    z = x + 1e-20j
    least_squares = 2 * np.polyfit(x, x**4 + x**2, 2)[0]
    assert 2 < estimate_tau(z[:, None], z**4 + z**2, LOWER, program) < 0.95 * least_squares


@both_programs
def test_logistic_loss_near_a_point(program):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(50, 6))
    z = 0.03 * rng.normal(size=(28, 6)) + 1e-20j * sphere(rng, 28, 6)
    values = np.log(1 + np.exp(z @ features.T)).sum(axis=1)
    tau = np.linalg.eigvalsh(features.T @ features / 4)[0]
    assert estimate_tau(z, values, LOWER, program) == pytest.approx(tau, rel=0.02)


@pytest.mark.parametrize("level", [0, 1e-3])
@pytest.mark.parametrize("seed", range(3))
def test_basis_pursuit_never_worsens_and_reaches_the_sdp(seed, level):
    z, values, _ = calls(10, delta=1, seed=seed)
    values += noise(len(z), level, level)
    steps = basis_pursuit(z, values, LOWER)
    assert steps[-1].objective < 0.1 * steps[0].objective
    for before, after in itertools.pairwise(steps):
        assert after.objective <= before.objective + 1e-7 * steps[0].objective
    assert steps[-1].tau == pytest.approx(estimate_tau(z, values, LOWER), rel=1e-3)


def test_basis_pursuit_never_worsens_when_the_bound_binds():
    z, values, tau = calls(8)
    objectives = [step.objective for step in basis_pursuit(z, values, 3 * tau)]
    assert len(objectives) > 2
    assert np.diff(objectives).max() <= 1e-7 * objectives[0]


@both_programs
@pytest.mark.parametrize("n", [12, 60])
@pytest.mark.parametrize(
    ("width", "describe"),
    [
        (0, lambda hessian: "diagonal"),
        (2, lambda hessian: 2),
        (2, lambda hessian: hessian != 0),
        (2, lambda hessian: sparse.csr_matrix(np.tril(hessian, -1))),
    ],
)
def test_patterns_need_fewer_points(program, n, width, describe):
    hessian = banded(n, width)
    count = calls_needed(EstimatedTau(LOWER, pattern=describe(hessian)), n)
    assert count == np.count_nonzero(np.triu(hessian)) + n + 1
    z, values, tau = calls(n, count, hessian=hessian)
    assert estimate_tau(z, values, LOWER, program, describe(hessian)) == pytest.approx(tau, rel=1e-6)


def test_a_pattern_under_noise_beyond_the_full_program():
    z, values, tau = calls(100, 600, delta=1e-3, on_sphere=False, hessian=banded(100, 1))
    assert estimate_tau(z, values + noise(600, 1e-4, 1e-4), LOWER, pattern=1) == pytest.approx(tau, rel=0.02)


def test_two_thousand_variables():
    rng = np.random.default_rng(0)
    diagonal = rng.uniform(2, 5, 2000)
    z = sphere(rng, 4001, 2000) + 1e-100j * sphere(rng, 4001, 2000)
    values = 0.5 * z**2 @ diagonal + z.sum(axis=1)
    assert estimate_tau(z, values, LOWER, "ddp", "diagonal") == pytest.approx(diagonal.min(), rel=1e-6)


def test_a_large_dense_problem_is_refused_at_once():
    with pytest.raises(ValueError, match='pattern="diagonal"'):
        estimate_tau(np.ones((3, 2000), dtype=complex), np.ones(3, dtype=complex), LOWER)
    with pytest.raises(ValueError, match='pattern="diagonal"'):
        calls_needed(EstimatedTau(LOWER), 10**6)


@both_programs
def test_a_failed_solve_warns_and_gives_lower(program, monkeypatch):
    solve = cvxpy.Problem.solve
    monkeypatch.setattr(cvxpy.Problem, "solve", lambda self, **options: solve(self, max_iter=1, **options))
    z, values, _ = calls()
    with pytest.warns(RuntimeWarning, match="solver failed"):
        assert estimate_tau(z, values, LOWER, program) == LOWER


def test_a_run_survives_calls_that_are_not_finite():
    z, values, tau = calls(count=29)
    values[3] = np.nan
    assert estimate_from_calls(EstimatedTau(LOWER), z, values) == pytest.approx(tau)
    values[4] = np.inf
    with pytest.warns(RuntimeWarning, match="28 finite calls and there are 27"):
        assert estimate_from_calls(EstimatedTau(LOWER), z, values) == LOWER


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda z, f: (z[:27], f[:27]), "at least 28 points.*got 27"),
        (lambda z, f: (z[:, 0], f), r"shape \(N, n\)"),
        (lambda z, f: (z, f[:-1]), r"shape \(28,\)"),
        (lambda z, f: (z, np.append(f[:-1], np.nan)), "row 27"),
        (lambda z, f: (z, f.real), "values are real"),
        (lambda z, f: ([[1, 2], [3]], f), "rectangular"),
    ],
)
def test_bad_calls(spoil, message):
    with pytest.raises(ValueError, match=message):
        estimate_tau(*spoil(*calls()[:2]), LOWER)


@pytest.mark.parametrize(
    ("name", "value"),
    [("lower", value) for value in (0, -1, np.nan, np.inf, "1", None, True)]
    + [("program", "lp")]
    + [("pattern", value) for value in ("banded", -1, 1.5, True, np.ones((2, 3)), [1, 0])],
)
def test_bad_settings(name, value):
    with pytest.raises(ValueError, match=f"{name} must be"):
        EstimatedTau(**{"lower": 1, name: value})


def test_a_mask_of_another_size():
    with pytest.raises(ValueError, match="3 × 3 mask but there are 6 variables"):
        estimate_tau(*calls()[:2], LOWER, pattern=np.eye(3))


@pytest.mark.parametrize("pattern", [None, "diagonal", np.int64(2), np.eye(3), sparse.eye_array(5, k=-2)])
def test_settings_are_frozen_plain_data(pattern):
    settings = EstimatedTau(np.float32(0.5), "ddp", pattern)
    assert {EstimatedTau(**json.loads(json.dumps(dataclasses.asdict(settings))))} == {settings}
    with pytest.raises(dataclasses.FrozenInstanceError):
        settings.lower = 1


def test_without_cvxpy_the_error_names_the_extra():
    script = (
        "import sys; sys.modules['cvxpy'] = None\n"
        "from cszo_plugins._tau import estimate_tau\n"
        "estimate_tau([[0], [1], [2]], [0, 1, 4], lower=1)"
    )
    stderr = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert 'pip install ".[cvxpy]"' in stderr.splitlines()[-1]
