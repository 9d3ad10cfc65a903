import collections
import dataclasses
import math
import pickle
import subprocess
import sys
import warnings

import numpy as np
import optuna
import pandas as pd
import pytest
from optuna.samplers import PartialFixedSampler, RandomSampler
from scipy.optimize import rosen

from cszo_optuna import CSZOSampler
from cszo_plugins import ComplexStepError, ComplexStepWarning, Nonconvex, StronglyConvex
from tests.optuna_helpers import bowl, floats, mixed, rosenbrock, run, states, true_value

pytestmark = pytest.mark.filterwarnings("error::cszo_plugins.ComplexStepWarning")
both_ways = pytest.mark.parametrize("wrapped", [True, False], ids=["wrapped", "plain"])


def skip_without_set_constraint(wrapped):
    if not wrapped and not hasattr(optuna.Trial, "set_constraint"):
        pytest.skip("In Optuna 4 only a wrapped trial has set_constraint.")


@pytest.mark.parametrize(("wrapped", "trials"), [(True, 80), (False, 150)])
def test_rosenbrock_is_solved_and_the_study_holds_its_real_values(wrapped, trials):
    study = run(rosenbrock, trials, wrapped=wrapped)
    assert 0 <= study.best_value < 1e-12
    for trial in study.trials:
        assert all(type(value) is float for value in (trial.value, *trial.params.values()))
        assert trial.value == pytest.approx(true_value(rosenbrock, trial), rel=1e-9, abs=1e-15)


def test_a_probe_at_the_minimum_does_not_undercut_it():
    assert run(rosenbrock, 30, x0={"x0": 1.0, "x1": 1.0}).best_value == 0


@both_ways
def test_log_scales_bounds_and_maximisation_are_exact(wrapped):
    def objective(trial):
        rate, share = trial.suggest_float("rate", 1e-9, 1e3, log=True), trial.suggest_float("share", 0.1, 0.7)
        cap = trial.suggest_float("cap", 1e-3, 30.0, log=True)
        return share + np.log(cap) - np.log(rate / 3e-7) ** 2

    study = run(objective, 80, wrapped=wrapped, study=optuna.create_study(direction="maximize"))
    assert study.best_params == {"rate": pytest.approx(3e-7, rel=1e-6), "share": 0.7, "cap": 30.0}


@both_ways
def test_a_mixed_problem_is_solved(wrapped):
    assert run(mixed, 400, wrapped=wrapped, x0={"choice": "a"}).best_value < 1e-9


def test_discrete_parameters_alone_are_searched():
    def objective(trial):
        k, size = trial.suggest_int("k", 0, 1000), trial.suggest_int("size", 1, 4096, log=True)
        return (k - 123) ** 2 + abs(size - 700) + (trial.suggest_float("h", -1, 1, step=0.1) - 0.7) ** 2

    assert run(objective, 250).best_params == {"k": 123, "size": 700, "h": pytest.approx(0.7)}


def test_restarts_find_another_basin():
    def objective(trial):
        x, y = floats(trial)
        return (x * x - 1) ** 2 + 0.3 * x + y * y

    assert run(objective, 200, x0={"x0": 1.2}).best_params["x0"] < -1


@both_ways
def test_a_conditional_space_is_searched_in_every_branch(wrapped):
    def objective(trial):
        if trial.suggest_categorical("kind", ["near", "far"]) == "near":
            return 1 + trial.suggest_float("a", -1, 1) ** 2 + trial.suggest_float("shared", 0, 1)
        return (trial.suggest_float("b", 0, 10) - 9) ** 2 + (trial.suggest_float("shared", 5, 7) - 6.5) ** 2

    assert run(objective, 120, wrapped=wrapped, x0={"kind": "near"}).best_value < 1e-12


@both_ways
@pytest.mark.parametrize(("before", "after"), [((0, 1), (0, 5)), ((-9, 9), (2.9, 3.5))])
def test_a_range_may_change(wrapped, before, after):
    def within(limits):
        return lambda trial: np.cosh(floats(trial, 2, *limits) - 3).sum() - 2

    study = run(within(before), 8, wrapped=wrapped)
    assert run(within(after), 80, wrapped=wrapped, study=study).best_value < 1e-12


@both_ways
@pytest.mark.parametrize("mishap", [optuna.TrialPruned, OSError, math.nan, math.inf])
def test_trials_that_go_wrong_do_no_harm(wrapped, mishap):
    def objective(trial):
        value = bowl(trial)
        if trial.number % 7:
            return value
        if isinstance(mishap, float):
            return mishap
        trial.report(-100.0, 0)
        raise mishap

    study = run(objective, 100, wrapped=wrapped, optimize={"catch": [OSError]})
    assert study.best_value < 1e-12


def test_a_hidden_domain_error_is_not_recorded_as_a_value():
    def objective(trial):
        x = trial.suggest_float("x", -50, 50)
        with np.errstate(invalid="ignore"):
            return x - np.log(x)

    study = run(objective, 120, x0={"x": 30.0})
    assert study.best_params["x"] == pytest.approx(1, abs=1e-6)
    assert all(trial.params["x"] > 0 for trial in study.trials if trial.value is not None)


def test_trials_that_are_never_told_do_no_harm():
    study = optuna.create_study(sampler=CSZOSampler(seed=0))
    for number in range(120):
        trial = study.ask()
        value = bowl(trial)
        if number % 11:
            study.tell(trial, value)
    assert study.best_value < 1e-12


@pytest.mark.parametrize("added", [True, False])
def test_a_users_good_point_becomes_a_start(added):
    def objective(trial):
        x = floats(trial, 4, -100, 100)
        return 1e-6 * x @ x - np.exp(-np.sum((x - 70) ** 2))

    study = run(objective, 5, x0={"x0": 3.0})
    hint = {f"x{i}": 70.3 for i in range(4)}
    if added:
        value = objective(optuna.trial.FixedTrial(hint))
        study.add_trial(
            optuna.create_trial(params=hint, distributions=study.best_trial.distributions, value=value)
        )
    else:
        study.enqueue_trial(hint)
    assert run(objective, 40, study=study).best_params["x3"] == pytest.approx(70, abs=1e-3)


def test_a_partly_enqueued_trial_takes_the_rest_from_the_best():
    study = run(bowl, 40)
    study.enqueue_trial({"x0": -1.0})
    assert run(bowl, 1, study=study).trials[-1].params == pytest.approx({"x0": -1.0, "x1": 0.7, "x2": 1.1})


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_it_works_inside_another_sampler():
    sampler = CSZOSampler(seed=0)
    study = optuna.create_study(sampler=PartialFixedSampler({"x0": 0.5}, sampler))
    study.optimize(sampler.wrap(rosenbrock), 25)
    assert study.best_params == {"x0": 0.5, "x1": pytest.approx(0.25, abs=1e-7)}


@both_ways
@pytest.mark.parametrize(
    "pruner", [optuna.pruners.MedianPruner, lambda: optuna.pruners.HyperbandPruner(1, 9)]
)
def test_pruners_prune_and_the_descent_goes_on(wrapped, pruner):
    def objective(trial):
        value = bowl(trial)
        for step in range(9):
            trial.report(value + 1 / (1 + step), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    study = run(
        objective, 100, wrapped=wrapped, study=optuna.create_study(pruner=pruner(), study_name="pruned")
    )
    assert states(study) == {"COMPLETE", "PRUNED"}
    assert study.best_value < 1e-9


@both_ways
def test_threads_share_a_sampler(wrapped):
    study = run(bowl, 200, wrapped=wrapped, optimize={"n_jobs": 3})
    assert states(study) == {"COMPLETE"}
    assert study.best_value < 1e-9


@pytest.mark.parametrize(
    "unsafe",
    [
        lambda x: math.cosh(x - 0.7) - 1,
        lambda x: np.cbrt(np.asarray(x - 0.7)) ** 6,
        lambda x: np.abs(np.asarray(x) - 0.7) ** 2 + 0 * x,
    ],
    ids=["casts", "raises", "loses the slope"],
)
def test_an_unsafe_objective_gets_one_warning_and_no_failed_trial(unsafe):
    def objective(trial):
        trial.report(1.0, 0)
        return sum(map(unsafe, floats(trial)))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study = run(objective, 70)
        run(objective, 70, study=study)
    assert [warning.category for warning in caught] == [ComplexStepWarning]
    assert states(study) == {"COMPLETE"}
    assert study.best_value < 1e-12


def test_abs_keeps_complex_steps_through_lifted_values():
    def objective(trial):
        return abs(trial.suggest_float("x", -2, 2) - 0.7) ** 2 + abs(trial.suggest_float("y", -2, 2) + 1) ** 2

    assert run(objective, 30).best_value < 1e-15


def test_insisting_on_complex_steps_raises_where_there_are_none():
    with pytest.raises(ComplexStepError, match="not safe"):
        run(lambda trial: math.cosh(trial.suggest_float("x", -1, 2)), 20, oracle="complex")
    with pytest.raises(ComplexStepError, match="wrap it"):
        run(bowl, 5, wrapped=False, oracle="complex")


def test_wrapping_may_stop_and_start():
    study = run(rosenbrock, 20)
    study.optimize(rosenbrock, 150)
    assert study.best_value < 1e-12


def test_the_objectives_own_error_is_raised():
    def objective(trial):
        value = bowl(trial)
        return {}["missing"] if trial.number == 8 else value

    with pytest.raises(KeyError, match="missing"):
        run(objective, 20)


def test_a_loop_of_ones_own_gets_complex_steps():
    sampler = CSZOSampler(seed=0)
    study = optuna.create_study(sampler=sampler)
    for _ in range(80):
        trial = sampler.ask(study)
        sampler.tell(trial, rosenbrock(trial))
    assert [trial.params for trial in study.trials] == [trial.params for trial in run(rosenbrock, 80).trials]


def test_the_wrapped_trial_stores_real_attributes_and_takes_a_frozen_trial():
    def objective(trial):
        value = bowl(trial)
        trial.set_user_attr("parts", {"all": [value]})
        return value

    study = run(objective, 10)
    assert {type(np.asarray(trial.user_attrs["parts"]["all"]).item()) for trial in study.trials} == {float}
    assert study.sampler.wrap(objective)(study.best_trial) == pytest.approx(study.best_value)


@both_ways
@pytest.mark.parametrize("clip", [lambda v: v, lambda v: max(v, 0.0)], ids=["signed", "clipped"])
def test_constraints_are_met_exactly_at_the_best_trial(wrapped, clip):
    skip_without_set_constraint(wrapped)

    def objective(trial):
        x, y = floats(trial)
        trial.set_constraint("disc", clip(x * x + y * y - 1))
        return (x - 2) ** 2 + (y - 1) ** 2

    study = run(objective, 200, wrapped=wrapped)
    assert study.best_params["x0"] ** 2 + study.best_params["x1"] ** 2 <= 1 + 1e-15
    assert study.best_value == pytest.approx((5**0.5 - 1) ** 2, abs=1e-4)


def test_a_trial_that_fails_between_its_constraints_does_no_harm():
    def objective(trial):
        x = floats(trial, 3)
        for index, entry in enumerate(x):
            if index == 2 and trial.number % 9 == 5:
                return math.nan
            trial.set_constraint(f"c{index}", entry - 0.5)
        return np.sum((x - 1) ** 2)

    assert run(objective, 60).best_value == pytest.approx(0.75, abs=1e-8)


def test_an_integer_that_drags_a_float_along_is_followed_far():
    def objective(trial):
        x, k = trial.suggest_float("x", -100, 100), trial.suggest_int("k", 0, 100)
        return (x - k) ** 2 + 0.01 * (k - 7) ** 2

    assert run(objective, 120).best_params == {"x": pytest.approx(7), "k": 7}


def test_under_noise_discrete_settings_are_still_compared():
    rng = np.random.default_rng(0)

    def objective(trial):
        x, k = trial.suggest_float("x", -2, 2), trial.suggest_int("k", 1, 3)
        return 10 * (x - k / 2) ** 2 + 0.2 * k + 0.005 * rng.normal()

    estimate = CSZOSampler().recommend(run(objective, 400, wrapped=False, x0={"x": 1.0}))
    assert estimate.params == {"x": pytest.approx(0.5, abs=0.01), "k": 1}


@both_ways
def test_under_noise_the_recommendation_beats_the_luckiest_trial(wrapped):
    rng = np.random.default_rng(0)

    def objective(trial):
        value = bowl(trial)
        return value + 0.05 * (rng.normal() + (1j * rng.normal() if np.iscomplexobj(value) else 0))

    study = run(objective, 500, wrapped=wrapped)
    estimate = CSZOSampler().recommend(study)
    assert true_value(bowl, estimate) < 1e-3
    assert abs(estimate.value) < 5 * estimate.user_attrs["value_error"] < 0.25
    assert study.best_value > -0.5


@pytest.mark.parametrize("algorithm", [StronglyConvex(2.0, quadratic=True), Nonconvex(2.0)])
def test_the_papers_constants_are_in_the_parameters_own_units(algorithm):
    def objective(trial):
        return np.sum((floats(trial, 2, -100, 100) - [30, -40]) ** 2)

    study = run(objective, 300, algorithm=algorithm)
    assert study.sampler.recommend(study).params == pytest.approx({"x0": 30, "x1": -40}, abs=1.0)


def test_a_seed_repeats_a_study_and_so_does_a_pickled_one():
    def points(study):
        return [trial.params for trial in study.trials]

    study = pickle.loads(pickle.dumps(run(mixed, 30)))
    study.optimize(study.sampler.wrap(mixed), 50)
    assert points(study) == points(run(mixed, 80)) != points(run(mixed, 80, seed=1))


def test_the_first_trial_is_x0_or_the_middle_or_the_independent_samplers():
    assert run(bowl, 1, x0={"x1": 1.5}).trials[0].params == {"x0": 0.0, "x1": 1.5, "x2": 0.0}
    random = optuna.create_study(sampler=RandomSampler(seed=3))
    random.optimize(bowl, 1)
    assert run(bowl, 1, independent_sampler=RandomSampler(seed=3)).best_params == random.best_params
    with pytest.warns(UserWarning, match="x0 names .'z'."):
        run(bowl, 1, x0={"z": 1.0})


def test_several_objectives_are_refused():
    with pytest.raises(ValueError, match="2 objectives"):
        run(bowl, 1, study=optuna.create_study(directions=["minimize"] * 2))


@pytest.mark.parametrize(
    "options", [{"x0": [1.0]}, {"oracle": "imaginary"}, {"noise": -1}, {"algorithm": "auto"}, {"seed": 0.5}]
)
def test_a_bad_option_is_refused_by_name(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        CSZOSampler(**options)


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_optunas_plots_work():
    import matplotlib

    matplotlib.use("Agg")
    from optuna.visualization import matplotlib as plots

    study = run(mixed, 30)
    assert len(plots.plot_optimization_history(study).collections[0].get_offsets()) == 30
    assert len(plots.plot_slice(study)) == 4
    matplotlib.pyplot.close("all")


@pytest.mark.parametrize("host", ["optuna", "nevergrad"])
def test_a_missing_framework_names_its_extra(host):
    code = f"import sys; sys.modules[{host!r}] = None; import cszo_{host}"
    process = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert f'pip install "cszo-plugins[{host}]"' in process.stderr


def simplex(trial):
    weights = [0.0]
    for name in "abc":
        weights.append(trial.suggest_float(name, 0, 1 - sum(weights)))
    return np.sum((np.array(weights[1:]) - [0.5, 0.3, 0.5]) ** 2) - 0.03


def ordered_rates(trial):
    slow = trial.suggest_float("slow", 1e-4, 1, log=True)
    fast = trial.suggest_float("fast", slow, 10, log=True)
    return np.log(slow / 0.1) ** 2 + np.log(fast / 0.001) ** 2 - 2 * np.log(10) ** 2


@both_ways
@pytest.mark.parametrize("objective", [simplex, ordered_rates])
def test_a_descent_slides_along_a_bound_that_follows_other_floats(wrapped, objective):
    study = run(objective, 70, wrapped=wrapped)
    assert abs(study.best_value) < 1e-9
    assert study.sampler.recommend(study).params == pytest.approx(study.best_params)


@both_ways
def test_a_range_that_shrinks_with_time_is_not_taken_to_follow_other_floats(wrapped):
    def objective(trial):
        return np.cosh(floats(trial, 2, -2, 2 + 10 / (1 + trial.number)) - 1).sum() - 2

    assert run(objective, 70, wrapped=wrapped).best_value < 1e-12


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_a_float_with_a_dependent_range_can_be_fixed():
    study = run(simplex, 20)
    objective, study.sampler = study.sampler.wrap(simplex), PartialFixedSampler({"c": 0.0}, study.sampler)
    study.optimize(objective, 20)
    assert min(trial.value for trial in study.trials[20:]) >= 0.22 - 1e-9


@pytest.mark.parametrize("trials", range(3, 9))
def test_a_probe_that_a_new_range_moves_holds_its_true_value(trials):
    def narrowed(trial):
        return rosen(floats(trial, 2, 1.5, 2))

    study = run(narrowed, 2, study=run(rosenbrock, trials))
    for trial in study.trials[trials:]:
        assert trial.value == pytest.approx(true_value(narrowed, trial))


def test_a_study_with_dependent_ranges_resumes_exactly():
    study = optuna.create_study()
    for _ in range(10):
        run(simplex, 6, study=study)
    assert [trial.params for trial in study.trials] == [trial.params for trial in run(simplex, 60).trials]


@both_ways
def test_a_constraint_may_be_set_only_where_it_matters(wrapped):
    skip_without_set_constraint(wrapped)

    def objective(trial):
        x = floats(trial)
        if x[1].real < 0:
            trial.set_constraint("floor", -x[1] - 0.2)
        return np.sum((x - [1.5, -1]) ** 2)

    study = run(objective, 50, wrapped=wrapped, x0={"x1": 1.0})
    assert study.best_value == pytest.approx(0.64, abs=1e-9)


@both_ways
def test_a_plateau_does_not_use_up_the_study(wrapped):
    def objective(trial):
        x = floats(trial)
        return 1e6 + 0 * x[0] if x.real.min() < 0.8 else np.sum((x - 1.5) ** 2)

    assert run(objective, 60, wrapped=wrapped).best_value < 1e-12


def test_a_staircase_is_not_taken_for_a_plateau():
    study = run(
        lambda trial: np.round(np.sum((floats(trial, 2, -10, 10) - [6, -5]) ** 2), 1), 170, wrapped=False
    )
    assert study.best_value == 0


def test_the_best_value_is_a_true_one_in_a_narrow_well():
    def well(trial):
        x = floats(trial, 2, -10, 10) - [6, -5]
        return 1 - np.exp(-x @ x)

    study = run(well, 120)
    assert study.best_value == pytest.approx(true_value(well, study.best_trial), abs=1e-12)
    assert study.best_value < 1e-12


def test_restarts_under_noise_leave_a_local_minimum():
    rng = np.random.default_rng(0)

    def ripples(trial):
        x = floats(trial, 1, -6, 4)[0] - 2
        return 0.05 * x**2 - np.cos(2 * x) + 0.01 * rng.normal()

    study = run(ripples, 350)
    assert study.sampler.recommend(study).params["x0"] == pytest.approx(2, abs=1e-6)


Parts = collections.namedtuple("Parts", "misfit penalty")


@dataclasses.dataclass(frozen=True)
class Report:
    misfit: float


@pytest.mark.parametrize(
    ("pack", "unpack"),
    [
        (lambda v: Parts(v, 1.0), lambda parts: parts.misfit),
        (Report, lambda report: report.misfit),
        (lambda v: pd.Series({"misfit": v}), lambda series: series["misfit"]),
        (lambda v: pd.DataFrame({"misfit": [v], "name": ["a"]}), lambda table: table["misfit"][0]),
        (lambda v: np.array([v, "a"], dtype=object), lambda array: array[0]),
    ],
    ids=["named tuple", "dataclass", "Series", "DataFrame", "object array"],
)
def test_attributes_are_real_in_any_container(pack, unpack):
    def objective(trial):
        trial.set_user_attr("parts", pack(value := bowl(trial)))
        return value

    for trial in run(objective, 8).trials:
        assert type(trial.user_attrs["parts"]) is type(pack(1.0))
        assert isinstance(value := unpack(trial.user_attrs["parts"]), float)
        assert value == pytest.approx(trial.value, abs=1e-4)


def test_fanova_gives_an_unused_parameter_little_importance():
    def objective(trial):
        x = floats(trial, 3)
        return 100 * (x[0] - 1) ** 2 + (x[1] + 1) ** 2

    evaluator = optuna.importance.FanovaImportanceEvaluator(n_trees=16, seed=0)
    assert optuna.importance.get_param_importances(run(objective, 100), evaluator=evaluator)["x2"] < 0.2


def test_noise_in_the_real_part_is_averaged_out_of_the_recommended_value():
    rng = np.random.default_rng(0)
    study = run(lambda trial: bowl(trial) + rng.normal(), 200)
    estimate = study.sampler.recommend(study)
    assert abs(estimate.value - true_value(bowl, estimate)) < 4 * estimate.user_attrs["value_error"] < 1.5


def test_constraints_that_another_sampler_recorded_are_respected():
    study = optuna.create_study()
    for x, violation in ((0.5, 1.0), (1.5, -1.0)):
        distributions = {"x": optuna.distributions.FloatDistribution(0, 2)}
        attributes = {"constraints": [violation]}
        trial = optuna.create_trial(
            params={"x": x}, distributions=distributions, value=x, system_attrs=attributes
        )
        study.add_trial(trial)
    assert CSZOSampler().recommend(study).params == {"x": 1.5}
