"""Every way in which SciPy's users state constraints."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning, minimize

from cszo_plugins import Ball, Box, Simplex, StronglyConvex
from cszo_scipy import cszo

pytestmark = pytest.mark.filterwarnings("error::cszo_plugins.ComplexStepWarning")


def bowl(x):
    return ((x - 2) ** 2).sum(axis=0)


def within(x, total):
    return total - x.sum()


def spoiling(x):
    x *= -1
    return 2 + x.sum()


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "ineq", "fun": within, "args": (2,)},
        {"type": "EQ", "fun": within, "args": 2, "jac": None},
        ({"type": "ineq", "fun": lambda x: [2 - x.sum(), 1.0]}, {"type": "ineq", "fun": lambda x: 3}),
        [{"type": "ineq", "fun": spoiling}, {"type": "ineq", "fun": spoiling}],
        NonlinearConstraint(lambda x: x.sum(), -np.inf, 2),
        NonlinearConstraint(lambda x: x**2, 0, 1),
        NonlinearConstraint(lambda x: [x.sum(), x[0]], [2, -9], [2, 9]),
        LinearConstraint([1, 1], ub=2),
        LinearConstraint(sparse.eye(2, format="csc"), -1, 1),
        [LinearConstraint([[1, -1]], 0, 0), LinearConstraint([[1, 0]], ub=1)],
        [LinearConstraint([[1, -1]], 0, 0), {"type": "ineq", "fun": lambda x: 2 - x @ x}],
        [LinearConstraint([1, 1], ub=2), {"type": "ineq", "fun": lambda x: []}],
    ],
)
@pytest.mark.parametrize("bounds", [None, [(0, None), (None, 5)]])
def test_every_form_gives_the_same_answer(constraints, bounds):
    result = minimize(bowl, [4, -3], method=cszo, constraints=constraints, bounds=bounds)
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-8)
    assert 0 <= result.maxcv < 1e-10


def test_constraints_are_called_at_the_objectives_points_and_no_others():
    at_objective, at_constraint = [], []
    result = minimize(
        lambda x: at_objective.append(x.copy()) or bowl(x),
        [4, -3],
        method=cszo,
        bounds=Bounds(0, 3),
        constraints={"type": "ineq", "fun": lambda x: at_constraint.append(x.copy()) or 2 - x @ x},
    )
    assert len(at_constraint) == result.nfev
    assert np.array_equal(at_objective, at_constraint)


def test_multipliers_keep_the_order_and_signs_of_scipys_own_methods():
    constraints = [
        LinearConstraint([[1, 0, 0, 0, 0], [0, 1, 1, 0, 0]], [3, -np.inf], [9, 99]),
        {"type": "ineq", "fun": lambda x: [1 - x[1], 7 - x[1]]},
        LinearConstraint([0, 0, 2, 0, 0], ub=0),
        NonlinearConstraint(lambda x: x[3] ** 2, 25, 36),
        {"type": "eq", "fun": lambda x: x[4] - 6},
    ]
    result = minimize(bowl, np.full(5, 4.0), method=cszo, constraints=constraints)
    assert result.x == pytest.approx([3, 1, 0, 5, 6], abs=1e-8)
    assert result.multipliers == pytest.approx([-2, 0, 2, 0, 2, -0.6, 8], abs=1e-7)


@pytest.mark.parametrize(
    ("domain", "limits", "best"),
    [
        (Ball(1), {"bounds": [(None, 0.6), (None, None)]}, [0.6, 0.8]),
        (Ball(1), {"constraints": LinearConstraint([4, -3], 0, 0)}, [0.6, 0.8]),
        (lambda x: np.minimum(x, 0.8), {"bounds": [(0, 0.6), (0, 9)]}, [0.6, 0.8]),
        (Simplex(), {"bounds": [(0.7, 1), (0, 1)]}, [0.7, 0.3]),
        (Box(0, 1), {"bounds": [(-1, 0.5), (-1, 5)]}, [0.5, 1]),
    ],
)
def test_a_domain_combines_with_bounds_and_linear_constraints(domain, limits, best):
    result = minimize(bowl, [4, -3], method=cszo, options={"domain": domain}, **limits)
    assert result.success and result.x == pytest.approx(best, abs=1e-8)


def test_a_row_on_one_variable_is_kept_like_a_bound():
    def f(x):
        assert (x >= 0).all()
        return bowl(-x)

    positive = LinearConstraint(3 * np.eye(2), 0)
    assert not minimize(f, [4, -3], method=cszo, constraints=positive, options={"oracle": "real"}).x.any()


def test_linear_constraints_hold_when_the_variables_differ_greatly_in_size():
    units = np.array([1e-4, 1, 1e4])
    rows = LinearConstraint([1 / units, [1, -1, 0] / units], [3, 0], [3, 0])
    result = minimize(lambda x: bowl(x / units), [0.1, 5, 7], method=cszo, constraints=rows)
    assert result.x / units == pytest.approx(1, abs=1e-8)
    assert rows.A @ result.x == pytest.approx([3, 0], abs=1e-12)


def test_the_papers_algorithms_take_linear_constraints():
    options = {"algorithm": StronglyConvex(2), "maxiter": 300}
    with pytest.warns(RuntimeWarning, match="neither a bounded domain"):
        result = minimize(
            bowl, [4, -3], method=cszo, constraints=LinearConstraint([1, 1], ub=2), options=options
        )
    assert result.x.sum() <= 2 + 1e-12 and result.x == pytest.approx([1, 1], abs=0.2)


@pytest.mark.parametrize("options", [{"workers": 2}, {"vectorized": True}])
def test_parallel_and_vectorized_runs_match_the_plain_one(options):
    problem = {"method": cszo, "constraints": {"type": "ineq", "fun": within, "args": (2,)}}
    assert np.array_equal(
        minimize(bowl, [4, -3], options=options, **problem).x, minimize(bowl, [4, -3], **problem).x
    )


def test_keep_feasible_on_a_function_is_not_silently_dropped():
    with pytest.warns(OptimizeWarning, match="keep_feasible"):
        minimize(bowl, [0, 0], method=cszo, constraints=NonlinearConstraint(sum, -9, 2, keep_feasible=True))


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"constraints": {"fun": sum}}, ValueError, '"eq"'),
        ({"constraints": {"type": "eq"}}, TypeError, "function of x"),
        ({"constraints": sum}, TypeError, "dict such as"),
        ({"constraints": {"type": "eq", "fun": lambda x: None}}, TypeError, "returns its result"),
        ({"constraints": NonlinearConstraint(sum, 1, 0)}, ValueError, "swapped"),
        ({"constraints": NonlinearConstraint(lambda x: x, [0] * 3, 1)}, ValueError, "returned 2 values"),
        ({"constraints": LinearConstraint([1, 1, 1], 0)}, ValueError, "3 columns"),
        ({"constraints": LinearConstraint([1, 1], 5), "bounds": Bounds(0, 1)}, ValueError, "infeasible"),
        ({"bounds": Bounds(2, 3), "options": {"domain": Ball(1)}}, ValueError, "infeasible"),
    ],
)
def test_bad_constraints_are_refused_before_the_first_call(arguments, error, words):
    with pytest.raises(error, match=words):
        minimize(lambda x: pytest.fail("called"), [4, -3], method=cszo, **arguments)


@pytest.mark.parametrize(
    ("function", "args"),
    [
        (lambda x, a, b: a + b - x.sum(), np.array([0.5, 1.5])),
        (lambda x, *parts: sum(parts) - x.sum(), np.array([0.5, 1.5])),
        (lambda x, a, b: b - x.sum(), range(1, 3)),
        (lambda x, whole: whole.sum() - x.sum(), np.array([0.5, 1.5])),
        (lambda x, whole: whole[0] - x.sum(), np.array([2.0])),
    ],
)
def test_a_constraints_args_as_an_array(function, args):
    result = minimize(bowl, [0, 0], method=cszo, constraints={"type": "ineq", "fun": function, "args": args})
    np.testing.assert_allclose(result.x, 1, atol=1e-6)
