"""Values, slopes and curvatures of lifted operations, against the real functions and their differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import linalg
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from cszo_plugins import analytic
from cszo_plugins._lifting import lift

TINY = 1e-20
DATA = np.array([0.3, -1.1, 2.0, 0.7, -0.4, 1.6])
KNOTS = np.array([-2.0, -1.0, 0.0, 1.0, 2.0, 3.0])
# Keeps row sums, column sums and singular values from crossing.
APART = np.array([[10, 20, 30], [-90, 60, 30]])
ORDERS = [None, 0, 1, 2, 3, 0.5, -1, np.inf, -np.inf]
MATRIX_ORDERS = [None, "fro", "nuc", 1, -1, 2, -2, np.inf, -np.inf]


def wide(x):
    return x.reshape(2, 3)


def square(x):
    return np.diag([5.0, -6.0]) + x[:4].reshape(2, 2)


def definite(x):
    return wide(x).T @ wide(x) / 4 + np.diag([1.0, 9.0, 20.0])


UNARY = {
    "builtin abs": abs,
    **{f.__name__: f for f in (np.abs, np.fabs, np.sign, np.cbrt, np.conj, np.exp, np.floor, np.ceil)},
    **{f.__name__: f for f in (np.trunc, np.rint, np.deg2rad, np.radians, np.rad2deg, np.degrees)},
    **{f.__name__: f for f in (special.expit, special.log_expit, special.gammaln)},
    "logit": lambda a: special.logit(0.5 + a / 7),
    "log1p": lambda a: np.log1p(a / 4),
    "clip": lambda a: np.clip(a, -1, 1),
    "clip method": lambda a: a.clip(min=0),
    "heaviside": lambda a: np.heaviside(a, 0.5) * a,
    "operators": lambda a: a % 1 + a // 1 + np.fmod(a, 1),
    "norm": linalg.norm,
}
BINARY = {
    **{f.__name__: f for f in (np.hypot, np.arctan2, np.logaddexp, np.logaddexp2, np.copysign, np.vdot)},
    **{f.__name__: f for f in (np.maximum, np.minimum, np.fmax, np.fmin)},
    "remainder": lambda a, b: np.remainder(a, 4 + b / 100),
    "betaln": lambda a, b: special.betaln(abs(a), abs(b)),
    "betaln large": lambda a, b: special.betaln(abs(a), 30 + 4 * b),
    "clip limit": lambda a, b: np.clip(a, b, None),
}
WHOLE = {
    **{f"norm {p}": lambda x, p=p: linalg.norm(x, p) for p in ORDERS},
    **{f"norm {p} rows": lambda x, p=p: linalg.norm(wide(x), p, axis=1, keepdims=True) for p in ORDERS},
    **{f"matrix norm {p}": lambda x, p=p: linalg.norm(wide(x) + APART, p) for p in MATRIX_ORDERS},
    **{f"stacked norm {p}": lambda x, p=p: linalg.norm(
        (wide(x) + APART).reshape(2, 1, 3), p, (2, 0), True) for p in MATRIX_ORDERS},
    "vector_norm": lambda x: linalg.vector_norm(wide(x), ord=3),
    "matrix_norm": lambda x: linalg.matrix_norm(wide(x), keepdims=True),
    **{f.__name__: f for f in (np.var, np.std, np.max, np.min, np.nanmax, np.nanmin, np.ptp, np.sort)},
    "cov": np.cov,
    "methods": lambda x: abs(x.var(ddof=1) - wide(x).std(1) - x.mean() - x.max() - wide(x).min(axis=1)),
    "var options": lambda x: np.var(wide(x), 1, keepdims=True, where=wide(DATA) > 0, correction=1),
    "std mean": lambda x: np.std(x, mean=x[:1]),
    "nanvar": lambda x: np.nanvar(np.append(x, np.nan), ddof=1),
    "nanstd": lambda x: np.nanstd(np.append(x, np.nan)),
    "cov columns": lambda x: np.cov(wide(x).T, rowvar=False, aweights=[1, 2, 3]),
    "cov pair": lambda x: np.cov(DATA, x, rowvar=False, ddof=0),
    "corrcoef": lambda x: np.corrcoef(x, np.vstack([DATA, x**2])),
    "vecdot": lambda x: np.vecdot(wide(x), wide(x**2), axis=0) + linalg.vecdot(x, DATA),
    "correlate": lambda x: np.correlate(x, x[:3], "full"),
    "slogdet": lambda x: linalg.slogdet(square(x)).logabsdet * linalg.slogdet(square(x)).sign,
    "slogdet stack": lambda x: linalg.slogdet(np.stack([definite(x), -definite(x)]))[1],
    "cholesky": lambda x: linalg.cholesky(np.stack([definite(x), definite(x + 1)])),
    "cholesky upper": lambda x: linalg.cholesky(np.triu(definite(x)), upper=True),
    "eigvalsh": lambda x: linalg.eigvalsh(np.triu(definite(x)), "U"),
    "svdvals": lambda x: linalg.svdvals(definite(x)[:, 1:]),
    "interp": lambda x: np.interp(x, KNOTS, DATA, left=x[0]) + np.interp(x[1], KNOTS, DATA),
    "interp table": lambda x: np.interp(KNOTS + 0.5, KNOTS + x / 10, x),
    "reduce": lambda x: np.logaddexp.reduce(wide(x), 1) + np.hypot.reduce(x[:1]) + np.max(x, initial=2),
    "accumulate": lambda x: np.maximum.accumulate(x) + np.logaddexp.accumulate(x),
    "median": lambda x: np.median(x) + np.median(wide(x), 1, keepdims=True),
    "quantile": lambda x: np.quantile(wide(x), [0, 0.3, 1], axis=0) + np.percentile(x, 90),
    "outer": lambda x: np.hypot.outer(x, DATA),
    "builtins": lambda x: max(x) * sorted(x)[1] - abs(min(x)) + abs(sum(x)),
    "logsumexp": lambda x: special.logsumexp(x) + special.softmax(x) + special.log_softmax(x),
}  # fmt: skip
CASES = {
    **{f"{name} of an array": f for name, f in UNARY.items()},
    **{f"{name} of an element": lambda x, f=f: f(x[0]) for name, f in UNARY.items()},
    **{f"{name} of arrays": lambda x, f=f: f(x[:3], x[3:]) for name, f in BINARY.items()},
    **{f"{name} of elements": lambda x, f=f: f(x[0], x[1]) for name, f in BINARY.items()},
    **{f"{name} with a constant": lambda x, f=f: f(1.0, x[0]) + f(x[1], 2) for name, f in BINARY.items()},
    **WHOLE,
}

# Sizes stay clear of the kinks and poles at multiples of ½, and of each other.
_sizes = st.lists(st.sampled_from([0.2, 0.7, 1.2, 1.7, 2.2, 2.7]), min_size=6, max_size=6, unique=True)
_signs = st.lists(st.sampled_from([-1, 1]), min_size=6, max_size=6)
_units = st.lists(st.floats(-1, 1, allow_subnormal=False), min_size=6, max_size=6).map(np.array)
points = st.builds(lambda size, sign, shift: np.multiply(size, sign) + shift / 10, _sizes, _signs, _units)


def stepped(f, x, step):
    return np.asarray(f(lift(np.add(x, np.multiply(1j, step)))))


def slope(f, x, direction=1.0):
    return stepped(f, x, TINY * np.asarray(direction)).imag / TINY


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", CASES)
@settings(derandomize=True, max_examples=12, deadline=None, database=None)
@given(x=points, u=_units)
def test_value_slope_and_curvature_match_real_differences(name, x, u):
    f, h = CASES[name], 1e-3
    samples = np.array([f(x + k * h * u) for k in range(-2, 3)])
    first = np.tensordot([1, -8, 0, 8, -1], samples, 1) / (12 * h)
    second = np.tensordot([-1, 16, -30, 16, -1], samples, 1) / (12 * h**2)
    value = stepped(f, x, TINY * u).real
    assert value.shape == samples[2].shape
    assert_allclose(value, samples[2], rtol=1e-12, atol=1e-13)
    assert_allclose(slope(f, x, u), first, rtol=1e-7, atol=1e-8)
    assert_allclose(2 * (value - stepped(f, x, h * u).real) / h**2, second, rtol=1e-3, atol=1e-5)


AT_TIES = {
    "abs": np.abs,
    "maximum": lambda x: np.maximum(x, 0) + np.maximum(0, x[0]) + np.maximum(x, x[::-1]),
    "minimum": lambda x: np.minimum(x, 0) + np.minimum(x[1], x[2]),
    "clip": lambda x: np.clip(x, 0, 1) + x.clip(-1, 0),
    "where": lambda x: np.where(x > 0, x, 2 * x) + np.where(x <= 0, x, 5 * x) + np.where(x == 0, x, 9 * x),
    "if": lambda x: (x[0] if x[0] > 0 else 2 * x[0]) + (x[1] if x[1] else 3 * x[1]),
    "reflected": lambda x: x[0] * (np.float64(0) < x[0]) + x[1] * (np.complex128(0) >= x[1]),
    "builtins": lambda x: max(x) + 2 * min(x[1], 0) + 4 * sorted(x)[2],
    "reductions": lambda x: x.max() + 2 * np.min(x) + 4 * np.ptp(x) + linalg.norm(x, np.inf),
    "indices": lambda x: x[x.argmax()] + 2 * x[np.argmin(x)] + x[x.argsort()] + np.sort(x),
    "median": np.median,
    "eigvalsh": lambda x: linalg.eigvalsh(np.eye(3) + np.outer(x, [1, 2, 3])),
}


@pytest.mark.parametrize("name", AT_TIES)
def test_slope_at_a_tie_is_linear_in_the_direction(name):
    f, x = AT_TIES[name], np.zeros(3)
    gradient = np.array([slope(f, x, u) for u in np.eye(3)])
    assert gradient.any()
    for u in np.random.default_rng(0).normal(size=(8, 3)):
        assert_allclose(slope(f, x, u), u @ gradient, atol=1e-12)


def test_a_variable_on_a_limit_keeps_its_slope():
    for f in (lambda a: np.maximum(0, a), lambda a: np.minimum(a, 0), lambda a: np.clip(a, 0, 0)):
        assert slope(f, 0.0, -1.0) == -1


@pytest.mark.parametrize("size", [abs, linalg.norm, lambda a: np.hypot(a, 0), lambda a: np.std(a * [1, -1])])
def test_a_squared_size_keeps_its_curvature_at_zero(size):
    assert_allclose(stepped(lambda x: size(x) ** 2, [0.0], 1e-3), -1e-6, atol=1e-20)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("f", "x", "value", "derivative"),
    [
        (special.expit, -800, 0, 0),
        (special.expit, 800, 1, 0),
        (special.expit, 100, 1, np.exp(-100)),
        (special.log_expit, -1e300, -1e300, 1),
        (special.log_expit, 100, -np.exp(-100), np.exp(-100)),
        (special.log_expit, 0, -np.log(2), 0.5),
        (special.logit, 0.5 + 2**-40, 2**-38, 4),
        (special.logit, 1e-10, special.logit(1e-10), 1e10 + 1),
        (special.gammaln, 1e200, special.gammaln(1e200), special.digamma(1e200)),
        (special.gammaln, -1000.25, special.gammaln(-1000.25), special.digamma(-1000.25)),
        (lambda a: special.betaln(a, 1), 1e12, -np.log(1e12), -1e-12),
        (lambda a: special.betaln(1e12, a), 1, -np.log(1e12), -np.euler_gamma - np.log(1e12)),
        (lambda a: np.logaddexp(a, 1e4), 1e4, 1e4 + np.log(2), 0.5),
        (lambda a: np.logaddexp(a, -np.inf), 2, 2, 1),
        (lambda a: np.hypot(a, 4e200), 3e200, 5e200, 0.6),
        (lambda a: np.arctan2(a, -1e200), 1e200, 0.75 * np.pi, -0.5e-200),
        (lambda a: np.arctan2(a, -1), 0, np.pi, -1),
        (lambda a: linalg.norm(a * np.array([3e200, 4e200])), 1, 5e200, 5e200),
        (lambda a: linalg.norm(a * np.array([3e-200, 4e-200])), 1, 5e-200, 5e-200),
        (lambda a: linalg.norm(a * np.array([1e200, 1]), 7), -1, 1e200, -1e200),
        (lambda a: np.std(a * np.array([1e200, -1e200])), 1, 1e200, 1e200),
        (lambda a: linalg.slogdet(a * np.eye(9))[1], -1e100, 900 * np.log(10), -9e-100),
        (np.log1p, 1e-18, 1e-18, 1),
        (np.cbrt, -1e150, -1e50, 1e-100 / 3),
    ],
)
def test_extreme_arguments(f, x, value, derivative):
    assert_allclose(stepped(f, x, TINY).real, value, rtol=1e-12)
    assert_allclose(slope(f, x), derivative, rtol=1e-12)


@pytest.mark.parametrize(
    "f",
    [
        *(
            np.abs,
            np.sign,
            np.log1p,
            np.cbrt,
            special.expit,
            special.log_expit,
            special.logit,
            special.gammaln,
        ),
        *(np.max, np.nanmin, np.sort, np.var),
        lambda x: np.median(x[:3]),
        lambda x: np.logaddexp(x, x),
        lambda x: np.hypot(x, 1),
        lambda x: np.arctan2(x, 1),
        lambda x: np.maximum(0.5, x),
        lambda x: np.fmin(x, 0.5),
        lambda x: linalg.norm(x[:, None], axis=1),
        lambda x: 1 / (1 + np.exp(-x[:1] * 400)),
    ],
)
def test_infinities_and_nans_are_those_of_the_real_function(f):
    x = np.array([-2.0, 2.0, np.inf, -np.inf, np.nan])
    with np.errstate(all="ignore"):
        assert_allclose(stepped(f, x, TINY).real, f(x), rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize(
    "f",
    [
        lambda x: linalg.cholesky(-definite(x)),
        lambda x: linalg.norm(x, "fro"),
        lambda x: linalg.norm(wide(x), 3),
        lambda x: linalg.norm(x.reshape(1, 2, 3), 2),
        lambda x: np.interp(x, KNOTS, DATA[1:]),
        lambda x: x[:0].max(),
        lambda x: np.ptp(x[:0]),
        lambda x: np.quantile(x, 2),
        lambda x: x.max(axis=1),
    ],
)
def test_bad_input_raises_as_real_input_does(f):
    with pytest.raises((ValueError, linalg.LinAlgError)) as real:
        f(DATA)
    with pytest.raises(real.type):
        stepped(f, DATA, TINY)


PUBLIC = {
    **{name: lambda f, x: f(x) for name in ("abs", "sign", "expit", "log_expit", "gammaln")},
    **{name: lambda f, x: f(x, x[::-1] + 0.25) for name in ("vdot", "hypot", "arctan2", "logaddexp")},
    **{name: lambda f, x: f(0.5, x[0]) + f(list(x), 0.5) for name in ("maximum", "minimum")},
    **{name: lambda f, x: f(wide(x), 1, ddof=1, keepdims=True) for name in ("var", "std")},
    "clip": lambda f, x: f(x, None, 1),
    "norm": lambda f, x: f([x[0], x[1]]) + f(wide(x), 1, 0),
    "slogdet": lambda f, x: f(square(x)).logabsdet,
}


@pytest.mark.parametrize("name", analytic.__all__)
def test_public_functions_need_no_subclass(name):
    ours, use = getattr(analytic, name), PUBLIC[name]
    theirs = next(getattr(module, name) for module in (np, linalg, special) if hasattr(module, name))
    for x in (DATA + 0.1, np.float32(DATA + 0.1)):
        assert_array_equal(use(ours, x), use(theirs, x), strict=True)
    x, u, h = DATA + 0.01, KNOTS / 3, 1e-6
    result = use(ours, x + 1j * TINY * u)
    assert type(result) in (np.ndarray, np.complex128)
    assert_allclose(
        result.imag / TINY, (use(theirs, x + h * u) - use(theirs, x - h * u)) / (2 * h), atol=1e-7
    )


def test_public_functions_keep_a_lifted_argument_lifted():
    assert slope(lambda a: abs(analytic.expit(a) - 1), 0.0) == -0.25
