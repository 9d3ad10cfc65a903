import math
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import nevergrad as ng
import numpy as np
import pytest
from nevergrad.optimization.optimizerlib import Chaining, ConfPortfolio
from scipy.optimize import rosen

from cszo_nevergrad import ConfiguredCSZO
from cszo_plugins import Ball, ComplexStepError, ComplexStepWarning, StronglyConvex

pytestmark = [
    pytest.mark.filterwarnings("error::cszo_plugins.ComplexStepWarning"),
    pytest.mark.filterwarnings("ignore:Lambda as constraint"),
]
both_oracles = pytest.mark.parametrize("oracle", ["complex", "real"])
CSZO = ng.optimizers.registry["CSZO"]


def make(space, budget, workers=1, *, seed=0, kind=None, **options):
    optimizer = (kind or ConfiguredCSZO(**options))(space, budget, workers)
    optimizer.parametrization.random_state.seed(seed)
    return optimizer


def bowl(x):
    return np.sum((x - np.linspace(0.5, -0.8, x.size)) ** 2)


def test_the_registered_optimizer_solves_rosenbrock_within_its_budget():
    calls, losses = [], []
    optimizer = make(2, 80, kind=CSZO)
    optimizer.register_callback(
        "tell", lambda _, candidate, loss: losses.append((loss, rosen(candidate.value)))
    )
    best = optimizer.minimize(lambda x: calls.append(x) or rosen(x))
    assert 0 <= best.loss < 1e-12
    assert rosen(best.value) < 1e-12
    assert len(calls) == len(losses) == 80
    assert any(map(np.iscomplexobj, calls))
    np.testing.assert_allclose(*np.transpose(losses), rtol=1e-9, atol=1e-15)


@both_oracles
def test_every_kind_of_parameter_reaches_its_best_value(oracle):
    space = ng.p.Instrumentation(
        ng.p.Array(shape=(2, 2), lower=-1, upper=1),
        ng.p.Tuple(ng.p.Scalar(), "constant"),
        rate=ng.p.Log(lower=1e-8, upper=1.0),
        more=ng.p.Dict(
            count=ng.p.Scalar(lower=1, upper=9).set_integer_casting(),
            level=ng.p.TransitionChoice([10, 20, 30, 40]),
            part=ng.p.Choice([ng.p.Dict(flat=ng.p.Scalar()), ng.p.Dict(deep=ng.p.Log(init=2.0))]),
        ),
    )

    def objective(table, pair, rate, more):
        assert pair[1] == "constant"
        assert type(more["count"]) is int
        part = more["part"]
        own = 1 + part["flat"] ** 2 if "flat" in part else np.log(part["deep"] / 5) ** 2
        discrete = (more["count"] - 7) ** 2 + abs(more["level"] - 10)
        return (
            np.sum((table - [[0.5, 2], [-3, 0]]) ** 2)
            - 5
            + (pair[0] - 40) ** 2
            + np.log(rate / 1e-6) ** 2
            + own
            + discrete
        )

    best = make(space, 300, oracle=oracle).minimize(objective)
    assert objective(*best.args, **best.kwargs) < 1e-10
    assert (best.args[0][0, 1], best.args[0][1, 0]) == (1, -1)


@pytest.mark.parametrize("method", ["bouncing", "clipping", "arctan", "tanh", "constraint"])
@pytest.mark.filterwarnings("ignore:Bounds are")
def test_every_kind_of_bound_is_reached(method):
    space = ng.p.Array(init=[0.5, 0.5, 0.5]).set_bounds(0.0, 1.0, method=method)
    best = make(space, 40, oracle="complex").minimize(lambda x: np.sum((x - [-1, 0.3, 2]) ** 2))
    np.testing.assert_allclose(best.value, [0, 0.3, 1], atol=1e-8)


@pytest.mark.parametrize(
    ("space", "target", "answer"),
    [
        (ng.p.Log(lower=1e-3, upper=7.0), 9.0, 7.0),
        (ng.p.Log(lower=1e-30, upper=1e30), 9.0, 9.0),
        (-2 * ng.p.Scalar(lower=0, upper=1) + 3, 0.0, 1.0),
        (ng.p.Scalar(lower=1, upper=3) ** 2, 5.0, 5.0),
        (ng.p.Scalar(init=1.0) % 4, 3.0, 3.0),
    ],
)
def test_transformed_scalars_work(space, target, answer):
    assert make(space.copy(), 60).minimize(lambda x: (x - target) ** 2).value == pytest.approx(
        answer, abs=1e-7
    )


def test_repeated_choices_and_integer_arrays_are_searched():
    space = ng.p.Tuple(ng.p.Choice("abc", repetitions=4), ng.p.Array(shape=(3,)).set_integer_casting())

    def objective(value):
        return (
            sum(a != b for a, b in zip(value[0], "cabc", strict=True)) + np.abs(value[1] - [4, -7, 0]).sum()
        )

    assert objective(make(space, 150).minimize(objective).value) == 0


@both_oracles
def test_a_mixed_problem_is_solved(oracle):
    def objective(x, k, shift):
        return (
            3 * (x[1] - x[0] ** 2 + shift) ** 2
            + (x[0] - k / 4) ** 2
            + 0.05 * (k - 5) ** 2
            + 0.3 * (shift < 0)
        )

    k = ng.p.Scalar(lower=1, upper=5).set_integer_casting()
    space = ng.p.Instrumentation(ng.p.Array(shape=(2,)), k, ng.p.Choice([-1.0, 0.5]))
    assert objective(*make(space, 400, oracle=oracle).minimize(objective).args) < 1e-9


@pytest.mark.parametrize("processes", [False, True])
def test_executors_work_in_both_batch_modes(processes):
    with ProcessPoolExecutor(2) if processes else ThreadPoolExecutor(3) as executor:
        for batch_mode in (True, False):
            optimizer = make(ng.p.Array(init=[0.9, 0.9]), 150, 2, oracle="complex")
            assert optimizer.minimize(rosen, executor, batch_mode).loss < 1e-10
            assert optimizer.num_tell == 150


@pytest.mark.parametrize(
    "unsafe",
    [
        lambda x: sum(map(math.cosh, x - 0.7)) - 2,
        lambda x: sum(float(v) ** 2 for v in np.asarray(x - 0.7).tolist()),
    ],
)
def test_an_unsafe_objective_gets_one_warning(unsafe):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        best = make(2, 200).minimize(unsafe)
    assert [warning.category for warning in caught] == [ComplexStepWarning]
    np.testing.assert_allclose(best.value, 0.7, atol=1e-6)
    with pytest.raises(ComplexStepError):
        make(2, 50, oracle="complex").minimize(unsafe)


def test_the_objective_may_edit_its_argument():
    def objective(x):
        x -= 0.3
        return x @ x

    np.testing.assert_allclose(make(2, 30).minimize(objective).value, 0.3, atol=1e-8)


def test_the_objectives_own_error_is_raised():
    optimizer = make(2, 50)
    with pytest.raises(KeyError, match="missing"):
        optimizer.minimize(lambda x: {}["missing"] if optimizer.num_tell == 8 else rosen(x))


@pytest.mark.parametrize(("stepped", "budget"), [(True, 110), (False, 220)])
@pytest.mark.filterwarnings("ignore::nevergrad.common.errors.LossTooLargeWarning")
def test_a_loop_of_ones_own_survives_failed_lost_and_repeated_tells(stepped, budget):
    optimizer = make(2, None)
    for number in range(budget):
        candidate = optimizer.ask()
        args, _ = optimizer.complex_arguments(candidate) if stepped else (candidate.args, {})
        if number % 23 != 9:
            optimizer.tell(candidate, math.nan if number % 19 == 7 else rosen(*args))
        if number % 29 == 11:
            optimizer.tell(candidate, rosen(*args))
    assert rosen(optimizer.recommend().value) < 1e-10


def test_dump_and_load_go_on_exactly_with_calls_out(tmp_path):
    def finish(optimizer, candidate):
        optimizer.tell(candidate, rosen(*optimizer.complex_arguments(candidate)[0]))
        return optimizer.minimize(rosen).value

    optimizer = make(2, 15)
    optimizer.minimize(rosen)
    optimizer.budget = 90
    candidate = optimizer.ask()
    optimizer.dump(tmp_path / "optimizer")
    loaded = finish(CSZO.load(tmp_path / "optimizer"), candidate)
    np.testing.assert_array_equal(loaded, finish(optimizer, candidate))
    assert rosen(loaded) < 1e-10


def test_the_random_state_seeds_it():
    def calls(seed):
        points = []
        make(2, 30, seed=seed).minimize(lambda x: points.append(x.tolist()) or bowl(x))
        return points

    assert calls(1) == calls(1) != calls(2)


def test_a_suggested_point_becomes_a_start():
    optimizer = make(4, 40)
    optimizer.suggest(np.full(4, 70.3))
    best = optimizer.minimize(lambda x: 1e-6 * x @ x - np.exp(-np.sum((x - 70) ** 2)))
    np.testing.assert_allclose(best.value, 70, atol=1e-3)


@pytest.mark.parametrize(
    ("constraint", "as_layer", "minimum"),
    [
        (lambda x: x[0] >= 3, False, 1.0),
        (lambda x: 1 - x @ x, False, (5**0.5 - 1) ** 2),
        (lambda x: x.sum() - 1, True, 2.0),
    ],
    ids=["boolean, infeasible start", "number", "layer"],
)
def test_a_minimum_on_a_cheap_constraint_is_found_from_inside(constraint, as_layer, minimum):
    def objective(x):
        assert not as_layer or constraint(x.real) <= 0
        assert as_layer or space.spawn_child(np.asarray(x).real).satisfies_constraints()
        return np.sum((x - [2, 1]) ** 2)

    space = ng.p.Array(shape=(2,))
    space.register_cheap_constraint(constraint, as_layer)
    assert make(space, 120).minimize(objective).loss == pytest.approx(minimum, abs=1e-9)


def test_a_cheap_constraint_and_a_bound_may_both_be_active():
    space = ng.p.Array(shape=(3,), lower=-1, upper=1)
    space.register_cheap_constraint(lambda x: x.sum() <= 1)
    best = make(space, 200).minimize(lambda x: np.sum((x - [4, 1, 1]) ** 2))
    np.testing.assert_allclose(best.value, [1, 0, 0], atol=1e-5)


@both_oracles
@pytest.mark.parametrize("clip", [lambda v: v, lambda v: max(v, 0.0)], ids=["signed", "clipped"])
def test_constraint_violations_are_met_exactly(oracle, clip):
    constraints = [lambda x: clip(x[0] ** 2 - x[1]), lambda x: clip(x.sum() - 2)]
    optimizer = make(ng.p.Array(shape=(2,)), 250, oracle=oracle)
    best = optimizer.minimize(lambda x: np.sum((x - [2, 1]) ** 2), constraint_violation=constraints)
    assert all(constraint(best.value) <= 0 for constraint in constraints)
    np.testing.assert_allclose(best.value, 1, atol=1e-4)


@pytest.mark.parametrize(
    "kind",
    [Chaining([ng.optimizers.RandomSearch, CSZO], [30]), ConfPortfolio(optimizers=["CSZO", "OnePlusOne"])],
)
def test_it_works_inside_another_optimizer(kind):
    assert bowl(make(4, 200, kind=kind).minimize(bowl).value) < 1e-14


@both_oracles
def test_under_noise_the_recommendation_is_an_estimate(oracle):
    rng = np.random.default_rng(0)

    def objective(x):
        return bowl(x) + 0.05 * (rng.normal() + (1j * rng.normal() if np.iscomplexobj(x) else 0))

    best = make(3, 500, oracle=oracle).minimize(objective)
    assert bowl(best.value) < 2e-3
    assert abs(best.loss) < 0.1


def test_a_domain_serves_the_papers_algorithms():
    optimizer = make(2, 400, algorithm=StronglyConvex(2.0, quadratic=True), domain=Ball(0.5))
    optimum = np.array([0.5, -0.8])
    np.testing.assert_allclose(
        optimizer.minimize(bowl).value, 0.5 * optimum / np.linalg.norm(optimum), atol=0.03
    )


def test_several_objectives_are_refused():
    with pytest.raises(ValueError, match="single objective"):
        make(2, 10).minimize(lambda x: [x[0], x[1]])


def test_nevergrads_own_checks_pass():
    state = np.random.get_state()  # noqa: NPY002 (importing them reseeds the global generator)
    warnings.simplefilter("ignore")
    try:
        from nevergrad.optimization import test_optimizerlib, test_suggest

        test_optimizerlib.check_optimizer(CSZO)
        test_optimizerlib.test_optimizers_minimal("CSZO")
        test_suggest.test_optimizers_suggest("CSZO")
        bits = ng.p.Array(shape=(100,)).set_bounds(0.0, 1.0).set_integer_casting()
        hint = np.arange(100) % 2
        test_suggest.suggestion_testing("CSZO", bits, hint, 7, lambda x: float(np.any(x != hint)))
        buggy = test_optimizerlib.buggy_function
        assert buggy(make(2, 70).minimize(buggy).value) < 2
    finally:
        np.random.set_state(state)  # noqa: NPY002


def test_it_stays_near_a_huge_start_under_a_constant_loss():
    optimizer = make(ng.p.Array(init=[1e12, 1e12]), 100)
    for _ in range(100):
        candidate = optimizer.ask()
        assert candidate.value.min() > 100
        optimizer.tell(candidate, 0)


def test_the_recommendation_has_its_true_loss_at_a_sharp_bend():
    def robust_loss(x):
        return np.sum(np.sqrt(1 + (x - 1e4) ** 2) - 1)

    best = make(3, 150).minimize(robust_loss)
    assert best.loss == pytest.approx(robust_loss(best.value), abs=1e-12)
    assert best.loss < 1e-12


@both_oracles
@pytest.mark.parametrize("threads", [False, True])
@pytest.mark.parametrize("culprit", ["objective", "constraint"])
def test_minimize_goes_on_after_an_error_and_repeats_only_that_call(oracle, threads, culprit):
    def solve(optimizer, objective=rosen, constraint=lambda x: x[0] - 5):
        with ThreadPoolExecutor(1) as pool:
            return optimizer.minimize(objective, pool if threads else None, constraint_violation=[constraint])

    optimizer = make(2, 30, oracle=oracle)
    sound = {"objective": rosen, "constraint": lambda x: x[0] - 5}[culprit]
    with pytest.raises(KeyError, match="missing"):
        solve(optimizer, **{culprit: lambda x: {}["missing"] if optimizer.num_tell == 15 else sound(x)})
    np.testing.assert_array_equal(solve(optimizer).value, solve(make(2, 30, oracle=oracle)).value)
    assert optimizer.num_tell == 30


def test_noise_in_the_real_part_is_averaged_out_of_the_recommended_loss():
    def error(seed):
        rng = np.random.default_rng(seed)
        best = make(2, 201, seed=seed).minimize(lambda x: bowl(x) + rng.normal())
        return best.loss - bowl(best.value)

    assert np.sqrt(np.mean([error(seed) ** 2 for seed in range(5)])) < 0.3


@pytest.mark.parametrize(
    ("size", "violation", "as_layer"),
    [(2, lambda x: 300 - x[0], False), (20, lambda x: 1 - x.min(), False), (2, lambda x: 3 - x[0], True)],
    ids=["far", "narrow", "layer"],
)
def test_no_call_from_an_infeasible_start_breaks_a_cheap_constraint(size, violation, as_layer):
    space, calls = ng.p.Array(shape=(size,)), []
    space.register_cheap_constraint(violation if as_layer else lambda x: violation(x) <= 0, as_layer)
    make(space, 10).minimize(lambda x: calls.append(np.asarray(x).real) or x @ x)
    assert len(calls) == 10
    assert max(map(violation, calls)) <= 0
