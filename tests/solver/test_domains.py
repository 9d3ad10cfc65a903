"""Domains: their projections, and the algorithms inside them."""

import copy
import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import minimize

from cszo_plugins import Ball, Box, ConvexSet, Optimizer, Polytope, Simplex, StronglyConvex
from cszo_scipy import cszo

pytestmark = pytest.mark.filterwarnings("error::cszo_plugins.ComplexStepWarning")

N = 6
RNG = np.random.default_rng(0)
CENTRE = RNG.standard_normal(N)
ROOT = np.geomspace(1, 100, N)[:, None] * np.linalg.qr(RNG.standard_normal((N, N)))[0]
FACES = RNG.standard_normal((9, N))
X = cp.Variable(N)
SPARE = cp.Variable(N)


def to_sphere(x):
    return x / np.linalg.norm(x)


def to_disc(x):
    return x / max(1, np.linalg.norm(x))


def ellipsoid(x):
    return ((ROOT @ (x - CENTRE)) ** 2).sum()


# Each domain, and the same set as CVXPY states it.
SETS = {
    "ball": (lambda: Ball(1), [cp.norm(X) <= 1]),
    "simplex": (lambda: Simplex(2), [X >= 0, cp.sum(X) == 2]),
    "polytope": (
        lambda: Polytope(sparse.csr_array(FACES), 0.5, bounds=Box(-0.4, None)),
        [FACES @ X <= 0.5, X >= -0.4],
    ),
    "own ball": (lambda: to_disc, [cp.norm(X) <= 1]),
    "own box": (lambda: lambda x: np.clip(x, -0.3, 0.3), [cp.abs(X) <= 0.3]),
    "cvxpy simplex": (lambda: ConvexSet(X, [X >= 0, cp.sum(X) == 1]), [X >= 0, cp.sum(X) == 1]),
    "cvxpy cone": (lambda: ConvexSet(X, [cp.norm(FACES @ X) <= 1]), [cp.norm(FACES @ X) <= 1]),
    "cvxpy spare": (lambda: ConvexSet(X, [X <= SPARE, -X <= SPARE, cp.sum(SPARE) <= 1]), [cp.norm1(X) <= 1]),
    "cvxpy entropy": (
        lambda: ConvexSet(X, [cp.sum(cp.entr(X)) >= 1.5, cp.sum(X) == 1]),
        [cp.sum(cp.entr(X)) >= 1.5, cp.sum(X) == 1],
    ),
}


def reference(cost, constraints):
    cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL)
    return X.value.copy()


def violation(x, constraints):
    X.value = x
    return max(np.max(constraint.violation()) for constraint in constraints)


def solve(f, x0, domain, **options):
    return minimize(f, x0, method=cszo, options={"domain": domain, **options})


@pytest.mark.slow
@pytest.mark.parametrize("name", SETS)
def test_auto_converges_fast_on_the_boundary_with_every_call_inside(name):
    make, constraints = SETS[name]
    calls = []
    result = solve(lambda x: calls.append(x.real.copy()) or ellipsoid(x), np.full(N, 3.0), make())
    best = reference(cp.sum_squares(ROOT @ (X - CENTRE)), constraints)
    assert result.success
    assert result.fun == pytest.approx(ellipsoid(best), rel=2e-7)
    assert result.nfev <= 25 * N
    assert max(violation(x, constraints) for x in np.unique(calls, axis=0)) <= (
        1e-7 if "cvxpy" in name else 1e-13
    )


@pytest.mark.parametrize("name", [name for name in SETS if "own" not in name])
def test_projections_agree_with_a_conic_solver_and_survive_pickling(name):
    make, constraints = SETS[name]
    domain = pickle.loads(pickle.dumps(make()))
    point = 2 * CENTRE
    assert domain.project(point) == pytest.approx(reference(cp.sum_squares(X - point), constraints), abs=1e-4)
    assert np.array_equal(point, 2 * CENTRE)
    assert violation(domain.project(1e100 * CENTRE), constraints) <= 1e-7


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=80)
@given(st.integers(0, 10**6), st.sampled_from([1, 1e3, 1e100]))
def test_a_degenerate_polytope_is_projected_onto_exactly(seed, distance):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 9, 2)
    faces, inside = rng.integers(-2, 3, (m, n)), rng.integers(-2, 3, n)
    lower, upper = (faces @ inside + sign * rng.choice([0, 1, np.inf], m) for sign in (-1, 1))
    point = distance * rng.standard_normal(n)
    nearest = Polytope(faces, upper, lower=lower, bounds=Box(inside - 1, inside + 3)).project(point)
    assert ((lower - 1e-12 <= faces @ nearest) & (faces @ nearest <= upper + 1e-12)).all()
    assert (point - nearest) @ (inside - nearest) <= 1e-9 * distance


@pytest.mark.slow
@pytest.mark.parametrize("domain", [Ball(2), lambda x: 2 * to_disc(x / 2), ConvexSet(X, [cp.norm(X) <= 2])])
@pytest.mark.parametrize("oracle", ["complex", "real"])
def test_a_linear_objective_over_a_ball(domain, oracle):
    result = solve(lambda x: CENTRE @ x, np.zeros(N), domain, oracle=oracle)
    assert result.success
    # The manual gives the accuracy of CVXPY's solver as 1e-8.
    accuracy = 1e-8 if isinstance(domain, ConvexSet) else 1e-9
    assert result.fun == pytest.approx(-2 * np.linalg.norm(CENTRE), abs=accuracy)


@pytest.mark.parametrize("domain", [Ball(1), to_sphere])
def test_a_concave_objective_finds_the_lowest_eigenvalue_quickly(domain):
    matrix = FACES[:N] + FACES[:N].T
    radii = []
    result = solve(lambda x: radii.append(np.linalg.norm(x.real)) or x @ matrix @ x, np.ones(N), domain)
    assert result.fun == pytest.approx(np.linalg.eigvalsh(matrix)[0], rel=1e-12)
    assert result.success and result.nfev <= 30 * N
    assert max(radii) <= 1 + 1e-14


@pytest.mark.parametrize("domain", [Ball(1), to_sphere])
def test_a_saddle_on_the_boundary_is_left(domain):
    result = solve(lambda x: -x @ ([1, 2, 3] * x), [0, 2, 0], domain)
    assert result.success and result.fun == pytest.approx(-3, rel=1e-12)


def test_iterates_stay_on_a_set_that_is_not_convex():
    iterates = []
    result = minimize(
        lambda x: ((x - 0.1 * CENTRE) ** 2).sum(),
        np.ones(N),
        method=cszo,
        callback=iterates.append,
        options={"domain": to_sphere},
    )
    assert result.x == pytest.approx(to_sphere(CENTRE), abs=1e-7)
    assert np.linalg.norm(iterates, axis=1) == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("x0", [np.linspace(0.1, 0.3, 10), np.full(10, 1e-17)])
@pytest.mark.parametrize("domain", [Simplex(), Ball(1)])
def test_a_start_that_is_zero_but_for_rounding_holds_no_variable_back(x0, domain):
    result = solve(lambda x: ((x - 0.1) ** 2).sum() + (x[0] - x[1]) ** 2, x0, domain)
    assert result.success and result.x == pytest.approx(0.1, abs=1e-7)


def test_real_differences_never_go_below_zero_on_a_simplex():
    def f(x):
        assert (x >= 0).all()
        return ((x - CENTRE) ** 2).sum()

    result = solve(f, np.ones(N), Simplex(), oracle="real")
    assert result.x == pytest.approx(Simplex().project(CENTRE), abs=1e-7)


@pytest.mark.parametrize("domain", [Simplex(), Ball(1), Polytope(np.ones(300), 1, bounds=Box(-0.2, 0.2))])
def test_hundreds_of_variables_take_a_few_sweeps(domain):
    target = np.cos(np.arange(300))
    result = solve(lambda x: ((x - target) ** 2).sum(), np.zeros(300), domain)
    assert result.x == pytest.approx(domain.project(target), abs=1e-8)
    assert result.success and result.nfev <= 10 * 300


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ball", "simplex", "polytope", "cvxpy simplex"])
def test_the_papers_algorithm_stays_inside_and_approaches_the_minimum(name):
    make, constraints = SETS[name]
    result = solve(
        lambda x: ((x - CENTRE) ** 2).sum(), np.ones(N), make(), algorithm=StronglyConvex(2), maxiter=600
    )
    assert max(violation(x, constraints) for x in (result.x, result.x_last)) <= 1e-12
    assert result.x == pytest.approx(make().project(CENTRE), abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["simplex", "polytope", "cvxpy cone"])
def test_a_saved_run_goes_on_as_if_never_stopped(name, tmp_path):
    def advance(optimizer, calls):
        while not optimizer.done and optimizer.result().nfev < calls:
            query = optimizer.ask()
            optimizer.tell(query, ellipsoid(query.point))
        return optimizer.result()

    domain = SETS[name][0]()
    first = Optimizer(np.ones(N), domain=domain, rng=0)
    advance(first, 20)
    first.save(tmp_path / "run")
    second = Optimizer.load(tmp_path / "run", domain=domain if "cvxpy" in name else None)
    assert np.array_equal(advance(first, 999).x, advance(second, 999).x)


@pytest.mark.parametrize("measure", [cp.sum, cp.norm1])
def test_a_convex_set_follows_its_parameters(measure):
    v, limit = cp.Variable(2), cp.Parameter(value=1.0)
    domain = ConvexSet(v, [measure(v) <= limit])
    for limit.value in (1, 0.25, 2):
        result = solve(lambda x: np.sum((x - 3) ** 2), np.zeros(2), domain)
        np.testing.assert_allclose(result.x, limit.value / 2, atol=1e-4)
        assert result.success and result.fun - 2 * (3 - limit.value / 2) ** 2 <= 1e-8
    limit.value = None
    with pytest.raises(ValueError, match="has no value"):
        domain.project(np.zeros(2))


def test_a_convex_set_leaves_the_users_model_alone_and_can_be_copied():
    v, spare, radius = cp.Variable(2), cp.Variable(), cp.Parameter(value=1.0)
    constraints = [cp.norm(v) <= spare, spare <= radius]
    cp.Problem(cp.Maximize(v[0]), constraints).solve(cp.CLARABEL)
    before = [*v.value, spare.value, constraints[1].dual_value]
    domain, far = ConvexSet(v, constraints), np.array([3.0, 4.0])
    np.testing.assert_allclose(domain.project(far), far / 5, atol=1e-6)
    assert [*v.value, spare.value, constraints[1].dual_value] == before
    twin, twins_radius = copy.deepcopy((domain, radius))
    twins_radius.value = 2.5
    np.testing.assert_allclose([twin.project(far), domain.project(far)], [far / 2, far / 5], atol=1e-6)


@pytest.mark.parametrize(
    ("attributes", "nearest"),
    [({"sparsity": [(0, 2)]}, [0.6, 0, -0.8]), ({"nonneg": True}, [0.6, 0.8, 0])],
)
def test_a_convex_set_keeps_its_variables_attributes(attributes, nearest):
    v = cp.Variable(3, **attributes)
    domain = ConvexSet(v, [cp.norm(v) <= 1])
    np.testing.assert_allclose(domain.project(np.array([3.0, 4, -4])), nearest, atol=1e-5)


def test_a_convex_set_takes_atoms_that_hold_models_of_their_own():
    scale = cp.Variable(nonneg=True)
    support = cp.suppfunc(SPARE, [cp.norm(SPARE) <= 1])
    for unit_ball in ([support(X) <= 1], [cp.perspective(cp.sum_squares(X), scale) <= 1, scale <= 1]):
        nearest = ConvexSet(X, unit_ball).project(np.ones(N))
        np.testing.assert_allclose(nearest, N**-0.5, atol=1e-5)


SEND_A_SET = """
import pickle, sys, cvxpy as cp
from cvxpy.lin_ops.lin_utils import ID_COUNTER
from cszo_plugins import ConvexSet

ID_COUNTER.count = int(sys.argv[1])
v, spare = cp.Variable(2), cp.Variable(2)
limit = cp.Parameter(value=1.0)
sys.stdout.buffer.write(pickle.dumps(ConvexSet(v, [cp.abs(v) <= spare, cp.sum(spare) <= limit])))
"""


@pytest.mark.slow
def test_a_convex_set_from_another_process_whose_ids_collide_with_ours():
    next_id = str(cp.Variable().id + 1)
    sent = subprocess.run([sys.executable, "-c", SEND_A_SET, next_id], capture_output=True, check=True)
    nearest = pickle.loads(sent.stdout).project(np.array([2.0, -1.5]))
    np.testing.assert_allclose(nearest, [0.75, -0.25], atol=1e-6)


@pytest.mark.slow
def test_a_convex_set_is_compiled_once(monkeypatch):
    domain = ConvexSet(X, [cp.norm(X) <= 1])
    solve(ellipsoid, np.ones(N), domain)
    monkeypatch.setattr(cp, "Problem", None)
    assert solve(lambda x: CENTRE @ x, -np.ones(N), domain).success


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: Polytope([[1, 1]], -1, bounds=Box(0, None)), ValueError, "empty"),
        (lambda: Polytope([[1, 1], [2, 2]], [1, 3], lower=[1, 3]), ValueError, "empty"),
        (lambda: Polytope([[0, 0]], -1), ValueError, "empty"),
        (lambda: Polytope([[1, 1]], 0, lower=1), ValueError, "swapped"),
        (lambda: Polytope([[1, 1]], [1, 2]), ValueError, "one per row"),
        (lambda: Polytope([[1, np.nan]], 1), ValueError, "finite"),
        (lambda: Polytope([[1, 1]], 1, bounds=[(0, 1)] * 2), TypeError, "Box"),
        (lambda: Optimizer([0, 0, 0], domain=Polytope([[1, 1]], 1)), ValueError, "2 columns"),
        (lambda: Simplex(0), ValueError, "above 0"),
        (lambda: ConvexSet(X, [cp.norm(X) <= 1, X[0] >= 2]), ValueError, "empty"),
        (lambda: ConvexSet(X, [cp.norm(X) >= 1]), ValueError, "convex"),
        (lambda: ConvexSet(X, [True]), TypeError, "CVXPY"),
        (lambda: ConvexSet(cp.Variable((2, 2)), []), TypeError, "vector"),
        (lambda: Optimizer([0, 0], domain=ConvexSet(X, [X >= 0])), ValueError, "6 entries"),
        (lambda: Optimizer([0, 0], domain=lambda x: None), ValueError, "missing return"),
        (lambda: Optimizer([0, 0], domain=Simplex), TypeError, "must be a domain"),
    ],
)
def test_a_bad_domain_is_refused_before_the_first_call(make, error, words):
    with pytest.raises(error, match=words):
        make()
