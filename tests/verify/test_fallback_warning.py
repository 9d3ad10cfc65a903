"""What a user is told when complex points fail, and models that keep state between calls."""

import math
import warnings

import nevergrad as ng
import numpy as np
import optuna
import pytest
from scipy import special, stats
from scipy.optimize import fixed_point, minimize

from cszo_nevergrad import ConfiguredCSZO
from cszo_optuna import CSZOSampler
from cszo_plugins import ComplexStepWarning, Optimizer, check
from cszo_scipy import cszo
from tests.safety_helpers import START, bowl, solve


def with_cast(x):
    return (x[0] - 1) ** 2 + math.cos(x[1])


def inside_a_package(x):
    return x[0] ** 2 - stats.norm.logpdf(1, 0, x[1])


def under_scipy():
    minimize(with_cast, [0.5, 2.0], method=cszo)


def under_ask_and_tell():
    optimizer = Optimizer([0.5, 2.0])
    while not optimizer.done:
        query = optimizer.ask()
        optimizer.tell(query, with_cast(query.point))


def under_optuna():
    sampler = CSZOSampler(seed=0)
    objective = sampler.wrap(lambda trial: with_cast([trial.suggest_float(name, 0, 4) for name in "ab"]))
    optuna.create_study(sampler=sampler).optimize(objective, n_trials=40)


def under_nevergrad():
    ConfiguredCSZO()(ng.p.Array(init=[0.5, 2.0]), budget=60).minimize(with_cast)


@pytest.mark.parametrize("run", [under_scipy, under_ask_and_tell, under_optuna, under_nevergrad])
def test_the_warning_points_at_the_users_call(run):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run()
    (warning,) = [each for each in caught if each.category is ComplexStepWarning]
    assert warning.filename == __file__
    assert warning.lineno in {line for *_, line in run.__code__.co_lines()}


def test_it_quotes_one_line_of_the_exception_and_no_private_class():
    def objective(x):
        if np.iscomplexobj(x):
            raise TypeError(f"cannot take {type(x[0])} in {type(x).__name__}\n" + "details\n" * 50)
        return bowl(x)

    (warning,) = solve(objective).warnings
    assert "TypeError: cannot take <class 'complex128'> in ndarray." in warning
    assert len(warning.splitlines()) == 4


def test_a_cause_inside_a_package_gets_both_lines_and_advice_that_suits():
    (warning,) = solve(inside_a_package, [1.0, 2.0]).warnings
    *_, own, package, advice = warning.splitlines()
    assert __file__ in own and "stats.norm.logpdf" in own
    assert package.startswith("Inside a package, at scipy")
    assert "float()" not in advice and 'oracle="real"' in advice


@pytest.mark.parametrize(
    "objective",
    [
        with_cast,
        inside_a_package,
        lambda x: bowl(x) + x[1].real,
        lambda x: float(bowl(x).real),
        lambda x: np.nan * x[0] if np.iscomplexobj(x) else bowl(x),
    ],
)
def test_check_gives_the_cause_that_a_run_gives(objective):
    (warning,) = solve(objective).warnings
    cause = warning.splitlines()[1:-1]
    assert cause and all(line in str(check(objective, START)) for line in cause)


class WarmStarted:
    def __init__(self, finish):
        self.root, self.finish = 1.0, finish

    def __call__(self, x):
        for _ in range(30):
            self.root = (self.root + x[0] / self.root) / 2
        return self.finish(self.root - 2)


def test_a_run_finishes_although_complex_state_reaches_a_real_ufunc():
    result = solve(WarmStarted(lambda gap: special.huber(1.0, gap)), [3.0], bounds=[(1, 9)])
    assert result.success and result.x[0] == pytest.approx(4, abs=1e-5)


def test_an_error_about_complex_state_says_to_rebuild_the_model():
    def finish(gap):
        return np.interp(0.5, np.array([0, 1 + gap**2]), [0, 1])

    with pytest.raises(TypeError, match='Rebuild the model and pass oracle="real"'):
        solve(WarmStarted(finish), [3.0], bounds=[(1, 9)])


def warm_fixed_point():
    state = [1.0]

    def objective(x):
        state[0] = fixed_point(lambda c: (np.cos(c) + x[0]) / 2, state[0], method="iteration")
        return (state[0] - 2) ** 2 + (x[1] - state[0]) ** 2

    return objective


def test_the_trace_of_a_complex_step_in_a_warm_start_does_not_spend_the_budget():
    result = solve(warm_fixed_point(), [3.0, 1.5], bounds=[(1, 9)] * 2)
    assert result.success and result.nfev < 500
    np.testing.assert_allclose(result.x, [4 - np.cos(2), 2], atol=1e-5)


def test_a_failed_run_says_that_real_points_have_become_complex():
    result = solve(warm_fixed_point(), [3.0, 1.5], bounds=[(1, 9)] * 2, maxfev=12)
    assert not result.success and "Rebuild the model" in result.warnings[-1]
    assert not solve(lambda x: bowl(x) + 0j, maxfev=12).warnings
