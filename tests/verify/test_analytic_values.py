"""Lifted arrays and scalars stay lifted through ordinary code, and otherwise act as NumPy's do."""

import copy
import functools
import math
import operator
import pickle
from collections import deque

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from cszo_plugins._lifting import is_lifted, lift

POINT = np.array([1.5, -2.0, 0.5, 3.0]) + 1e-20j * np.array([1, 2, 3, 4])
MATRIX = np.eye(4) + 0.25

ROUTES = {
    "index": lambda x: x[1],
    "fancy index": lambda x: x[[0, 2]][x[:2].real != 0],
    "iteration": lambda x: [*x][1],
    "rows": lambda x: next(iter(x.reshape(2, 2)))[1],
    "reversed": lambda x: next(reversed(x)),
    "item": lambda x: x.item(1),
    "tolist": lambda x: x.reshape(2, 2).tolist()[0][1],
    "take": lambda x: x.take(1),
    "transpose": lambda x: x.reshape(2, 2).T.ravel(),
    "matmul": lambda x: x @ MATRIX @ x,
    "left matmul": lambda x: MATRIX @ x,
    "dot method": lambda x: x.dot(x),
    "plain dot method": lambda x: MATRIX.dot(x),
    "sum": lambda x: x.sum(),
    "mean": lambda x: x.mean(),
    "prod": lambda x: np.prod(x),
    "cumsum": lambda x: x.cumsum(),
    "trace": lambda x: x.reshape(2, 2).trace(),
    "builtin sum": sum,
    "concatenate": lambda x: np.concatenate([[1.0], x]),
    "concatenate a deque": lambda x: np.concatenate(deque([x, x])),
    "stack elements": lambda x: np.stack([x[0], x[1]]),
    "hstack elements": lambda x: np.hstack([1.0, x[1]]),
    "block": lambda x: np.block([[x, x], [x, x]]),
    "r_": lambda x: np.r_[x, 1],
    "split": lambda x: np.split(x, 2)[1],
    "where": lambda x: np.where(MATRIX > 1, x[0], 0),
    "dot": lambda x: np.dot(MATRIX, x),
    "einsum": lambda x: np.einsum("i,ij,j", x, MATRIX, x),
    "solve": lambda x: np.linalg.solve(MATRIX, x),
    "named result": lambda x: np.linalg.eig(np.diag(x)).eigenvalues,
    "polyval": lambda x: np.polyval(x, 2.0),
    "zeros_like": np.zeros_like,
    "atleast_1d": lambda x: np.atleast_1d(x[0]),
    "element ufunc": lambda x: np.sin(-x[0]),
    "element method": lambda x: x[0].sum().squeeze().copy()[None],
    "plain buffer": lambda x: operator.iadd(np.zeros(4, complex), x),
    "pickled array": lambda x: pickle.loads(pickle.dumps(x)),
    "pickled element": lambda x: pickle.loads(pickle.dumps(x[0])),
    "copied element": lambda x: copy.deepcopy(copy.copy(x[0])),
}


@pytest.mark.parametrize("name", ROUTES)
def test_lifting_survives(name):
    result, expected = ROUTES[name](lift(POINT)), ROUTES[name](POINT)
    assert is_lifted(result)
    assert np.isscalar(result) == np.isscalar(expected)
    assert_array_equal(np.asarray(result), expected, strict=True)


@pytest.mark.parametrize("apply", [operator.add, operator.sub, operator.mul, operator.truediv, operator.pow])
@pytest.mark.parametrize(
    "other",
    [2, 2.5, True, 2 + 0j, np.int64(2), np.float32(2), np.float64(2), np.complex128(2), np.True_, MATRIX],
    ids=lambda other: type(other).__name__,
)
def test_arithmetic_on_either_side(apply, other):
    for plain in (POINT, POINT[0]):
        for operation in (apply, lambda a, b: apply(b, a)):
            result = operation(lift(plain), other)
            assert is_lifted(result)
            assert_allclose(np.asarray(result), operation(plain, other), rtol=1e-15)


def test_callbacks_get_lifted_rows():
    sizes = np.apply_along_axis(np.linalg.norm, 1, lift(POINT)[:, None])
    assert_allclose(sizes.imag, POINT.imag * np.sign(POINT.real))


def test_augmented_assignment_of_an_element_changes_nothing_else():
    x = lift(POINT.copy())
    first = total = x[0]
    total += 1
    assert (complex(total), complex(first), complex(x[0])) == (POINT[0] + 1, POINT[0], POINT[0])
    x[0] += 1
    assert (complex(first), complex(x[0])) == (POINT[0], POINT[0] + 1)


def test_in_place_operations_write_to_the_array():
    x = lift(POINT.copy())
    assert np.abs(x, out=x, where=[True, True, False, False]) is x
    np.clip(x, None, 2.5, out=x)
    x.sort()
    assert_array_equal(np.asarray(x), [POINT[2], POINT[0], -POINT[1], 2.5])
    with pytest.raises(TypeError):
        np.abs(x, out=np.zeros(4))


def test_conversions_give_plain_values():
    x = lift(POINT)
    assert type(complex(x[0])) is complex
    for plain in (np.asarray(x), np.asarray(x[0]), np.array([x[0], 1.0]), np.array(list(x))):
        assert (type(plain), plain.dtype) == (np.ndarray, np.complex128)
        assert plain.flat[0] == POINT[0]


@pytest.mark.parametrize("cast", [float, math.exp, np.float64, lambda a: a.astype(float)])
def test_casts_to_real_warn(cast):
    with pytest.warns(np.exceptions.ComplexWarning):
        cast(lift(POINT[0]))


def test_formatting():
    for show in (str, repr, "{:.3f}".format):
        assert show(lift(POINT[1])) == show(POINT[1])
    assert (str(lift(POINT)), repr(lift(POINT))) == (str(POINT), repr(POINT))


def test_comparing_with_other_objects():
    a = lift(1 + 1e-20j)
    assert a not in (None, "1")
    assert_array_equal(a >= [0, 1, 2], [True, True, False])
    assert_array_equal(a < lift(POINT), POINT.real > 1)


def test_memoizing_tells_directions_apart():
    square = functools.cache(lambda a: a * a)
    assert [square(lift(3 + step)).imag for step in (1j, 2j)] == [6, 12]


def test_real_parts_are_ordinary_numbers():
    real = lift(POINT).real
    assert_array_equal(np.abs(real), np.abs(POINT.real), strict=True)
    assert type(real.std()) is np.float64


def test_other_libraries_accept_lifted_values():
    matrix = sparse.csr_array(MATRIX)
    masked = np.ma.masked_less(MATRIX[0], 1)
    for f in (
        lambda x: matrix @ x + x @ matrix,
        lambda x: (x[0] * matrix).toarray(),
        lambda x: stats.norm.logpdf(x),
        lambda x: (x * masked).sum(),
    ):
        assert_array_equal(np.asarray(f(lift(POINT))), f(POINT))


def test_an_objective_that_uses_1j_runs():
    x = lift(POINT)
    assert np.isfinite(abs(x[0] + 1j) + np.abs(np.fft.fft(x)).sum() + np.angle(np.exp(1j * x)).std())
