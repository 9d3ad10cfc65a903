"""What importing the library loads, and the undocumented names of other packages that it relies on."""

import os
import subprocess
import sys
from pkgutil import resolve_name

import cvxpy as cp
import pytest
from scipy.optimize import minimize, shgo

from cszo_scipy import cszo

HEAVY = {"cvxpy", "matplotlib", "optuna", "nevergrad"} | {
    f"scipy.{name}" for name in ("optimize", "sparse", "stats", "linalg", "special", "fft")
}


def test_importing_loads_no_heavy_module():
    code = f"import sys, cszo_plugins.analytic, cszo_scipy; sys.exit(sorted({HEAVY} & set(sys.modules)) or 0)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_worker_loads_no_heavy_module():
    home = os.getpid()

    def objective(x, heavy):
        assert os.getpid() == home or not heavy & set(sys.modules)
        return abs(x[0] - 1) ** 2

    inside = {"type": "ineq", "fun": lambda x: 4 - x[0] ** 2}
    assert minimize(objective, [0.0], (HEAVY,), cszo, constraints=inside, options={"workers": 2}).success


@pytest.mark.parametrize(
    "name",
    [
        "joblib.externals.loky:ProcessPoolExecutor",
        "joblib.externals.loky.backend:get_context",
        "cvxpy.lin_ops.lin_utils:ID_COUNTER.count",
        "cvxpy.atoms.suppfunc:SuppFuncAtom",
    ],
)
def test_an_undocumented_name_still_exists(name):
    assert resolve_name(name) is not None


@pytest.mark.parametrize(
    "path",
    [
        *("variable.id", "variable.attributes", "variable.sparse_idx"),
        *("constraint.id", "constraint.args", "constraint.expr", "constraint.copy"),
        *("perspective.f", "perspective.f_recession", "support._parent"),
    ],
)
def test_an_undocumented_attribute_of_cvxpy_still_exists(path):
    x = cp.Variable(2)
    examples = {
        "variable": x,
        "constraint": x <= 1,
        "perspective": cp.perspective(cp.sum_squares(x), cp.Variable(nonneg=True)),
        "support": cp.suppfunc(x, [x <= 1])(cp.Variable(2)),
    }
    kind, attribute = path.split(".")
    assert hasattr(examples[kind], attribute)


def test_scipy_still_wraps_the_function_as_memoizejac_fun():
    wrapped = minimize(divmod, [0.0], jac=True, method=lambda fun, x0, **_: fun)
    assert type(wrapped).__name__ == "MemoizeJac" and wrapped.fun is divmod


def test_shgo_still_passes_bounds_to_a_method_named_custom():
    seen = []

    class Method:
        def lower(self):
            return "_custom"

        def __call__(self, fun, x0, bounds, **_):
            seen.append(bounds)
            return cszo(fun, x0, bounds=bounds)

    shgo(lambda x: x @ x, [(-1, 2)], minimizer_kwargs={"method": Method()})
    assert seen and seen[0] is not None
