"""`least_squares` with `jac_sparsity`."""

import tracemalloc

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sparse

from cszo_plugins import ComplexStepWarning
from cszo_scipy import least_squares

both_oracles = pytest.mark.parametrize("oracle", ["complex", "real"])
TIMES, CURVES = np.linspace(0, 4, 8), 40
BLOCKS = sparse.kron(sparse.eye_array(CURVES), np.ones((TIMES.size, 1)))


def broyden(x):
    padded = np.concatenate([[0], x, [0]])
    return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1


def tridiagonal(n):
    return sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))


def decays(seed):
    """Curves with a height and a rate each, on one shared background."""
    rng = np.random.default_rng(seed)
    heights, rates = rng.uniform(1, 3, (CURVES, 1)), rng.uniform(0.3, 2, (CURVES, 1))
    data = heights * np.exp(-rates * TIMES) + 0.5 + 0.05 * rng.normal(size=(CURVES, TIMES.size))

    def residuals(p):
        return (p[:CURVES, None] * np.exp(-p[CURVES:-1, None] * TIMES) + p[-1] - data).ravel()

    return residuals, np.append(np.ones(2 * CURVES), 0)


def pattern(background=1.0):
    return sparse.hstack([BLOCKS, BLOCKS, background * np.ones((BLOCKS.shape[0], 1))])


@both_oracles
@pytest.mark.parametrize("n", [300, 100_000])
def test_a_tridiagonal_system_takes_the_same_calls_and_linear_memory_at_any_size(n, oracle):
    start, structure = np.full(n, -1.0), tridiagonal(n)
    tracemalloc.start()
    result = least_squares(broyden, start, jac_sparsity=structure, oracle=oracle)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success and result.nfev <= 30 and np.abs(broyden(result.x)).max() < 1e-9
    np.testing.assert_allclose(result.jac.diagonal(), 3 - 4 * result.x, rtol=1e-4)
    assert sparse.issparse(result.jac) == (n > 300) and peak < 1e7 + 1000 * n


@both_oracles
@pytest.mark.parametrize(
    "options", [{}, {"loss": "soft_l1", "f_scale": 0.05}, {"bounds": (0, 2)}, {"x_scale": 4}]
)
def test_it_finds_the_dense_fit_in_far_fewer_calls(options, oracle):
    ratios = []
    for residuals, start in map(decays, range(3)):
        dense = least_squares(residuals, start, oracle=oracle, **options)
        result = least_squares(residuals, start, jac_sparsity=pattern(), oracle=oracle, **options)
        assert result.success and result.cost == pytest.approx(dense.cost, rel=1e-8)
        np.testing.assert_allclose(result.jac, dense.jac, atol=1e-2)
        ratios.append(result.nfev / dense.nfev)
    assert np.median(ratios) < 0.3


@both_oracles
@pytest.mark.filterwarnings("ignore::cszo_plugins.ComplexStepWarning")
def test_a_wrong_pattern_costs_calls_but_not_the_answer(oracle):
    for residuals, start in map(decays, range(3)):
        half = np.arange(BLOCKS.shape[0])[:, None] < BLOCKS.shape[0] // 2
        result = least_squares(
            residuals, start, jac_sparsity=pattern(half), oracle=oracle.replace("complex", "auto")
        )
        assert result.success and result.cost == pytest.approx(
            scipy.optimize.least_squares(residuals, start).cost
        )


def test_an_unsafe_function_goes_on_with_groups():
    with pytest.warns(ComplexStepWarning):
        result = least_squares(lambda x: broyden(x.real), np.full(300, -1.0), jac_sparsity=tridiagonal(300))
    assert result.success and result.nfev <= 35


def test_a_start_without_slopes_is_no_minimum():
    result = least_squares(lambda x: x * x - 4, np.zeros(20), jac_sparsity=np.eye(20))
    np.testing.assert_allclose(np.abs(result.x), 2)


@pytest.mark.parametrize("n", [100, 5000])
def test_a_checkpoint_resumes_and_a_short_budget_still_gives_a_jacobian(n, tmp_path):
    def run(**options):
        return least_squares(broyden, np.full(n, -1.0), jac_sparsity=tridiagonal(n), **options)

    short = run(max_nfev=12, checkpoint=tmp_path / "run.json")
    assert not short.success and short.jac.shape == (n, n)
    for _ in range(2):
        resumed = run(checkpoint=tmp_path / "run.json")
        assert resumed.success and resumed.nfev < 40 and resumed.jac[0, 0] > 1


def test_a_checkpoint_without_a_pattern_takes_one(tmp_path):
    start, path = np.full(30, -1.0), tmp_path / "run.json"
    least_squares(broyden, start, max_nfev=40, checkpoint=path)
    assert least_squares(broyden, start, jac_sparsity=tridiagonal(30), checkpoint=path).success


@pytest.mark.parametrize(("given", "words"), [(np.ones((5, 3)), "5 columns"), (np.ones((4, 5)), "4 rows")])
def test_a_pattern_of_the_wrong_shape_is_refused(given, words):
    with pytest.raises(ValueError, match=words):
        least_squares(broyden, np.ones(5), jac_sparsity=given)


@pytest.mark.filterwarnings("ignore")
def test_a_distant_origin_gives_no_early_success():
    targets = 1.6e9 + np.linspace(20, 60, 30)
    result = least_squares(lambda x: np.sinh((x - targets) / 20), np.full(30, 1.6e9), jac_sparsity=np.eye(30))
    np.testing.assert_allclose(result.x, targets, rtol=0, atol=1e-2)
