"""The benchmark's problems are what they claim to be, and its harness counts correctly."""

import csv
import re
from functools import partial

import numpy as np
import pytest
from scipy.optimize import OptimizeResult, minimize

from benchmarks.accuracy import digits
from benchmarks.counting import Counter, budget, closes_gap
from benchmarks.judges import judge_constrained, judge_smooth
from benchmarks.problems import fits, hock_schittkowski, large, nist, noisy, smooth
from benchmarks.problems.problem import problem
from benchmarks.problems.reference import gradient
from benchmarks.report import GOALS_PAGE, MANUAL_PAGE, RESULTS, Report, Target, rewrite_section
from benchmarks.runner import Runner
from benchmarks.scores import BEST_PEER, Scores
from benchmarks.suites import COUNTED, IN_MANUAL, TIMED
from benchmarks.until_stop import COMPLEX, DEFAULT, REFUSING, Stops, score_stop

BOWL = problem("bowl", lambda x: x @ x, [1.0, 1.0], 0)


def by_name(problems):
    return pytest.mark.parametrize("case", problems, ids=lambda case: case.name)


@pytest.mark.filterwarnings("error")
@by_name(smooth.ALL + noisy.PROBLEMS + hock_schittkowski.PROBLEMS)
def test_complex_steps_agree_with_real_differences(case):
    rng = np.random.default_rng(0)
    units = np.where(case.x0 == 0, 1e-4, np.abs(case.x0))
    x = case.x0 + 0.01 * units * rng.random(case.n)
    direction = units * rng.standard_normal(case.n)
    difference = (case.objective(x + 1e-5 * direction) - case.objective(x - 1e-5 * direction)) / 2e-5
    slope = case.objective(x + 1e-20j * direction).imag / 1e-20
    assert slope == pytest.approx(difference, rel=1e-5, abs=1e-10 * abs(case.objective(x)))


def test_the_halves_share_nothing_and_every_problem_has_a_gap():
    assert len(smooth.BY_NAME) == len(smooth.TUNING) + len(smooth.HELD_OUT) >= 60
    assert all(case.gap(case.x0) > 0 for case in smooth.ALL)


@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("freudenstein_roth", 48.9842),
        ("jennrich_sampson", 124.362),
        ("bard", 8.21487e-3),
        ("gaussian", 1.12793e-8),
        ("meyer", 87.9458),
        ("kowalik_osborne", 3.07505e-4),
        ("brown_dennis", 85822.2),
        ("osborne_1", 5.46489e-5),
        ("osborne_2", 4.01377e-2),
        ("watson_6", 2.28767e-3),
        ("watson_9", 1.39976e-6),
        ("penalty_1_10", 7.08765e-5),
        ("penalty_2_10", 2.93660e-4),
        ("chebyquad_8", 3.51687e-3),
        ("bounded_hs110", -45.77847),
    ],
)
def test_reference_minima_are_the_published_ones(name, published):
    assert smooth.BY_NAME[name].minimum == pytest.approx(published, rel=1e-5)


@pytest.mark.filterwarnings("ignore")
@by_name(hock_schittkowski.PROBLEMS)
def test_slsqp_finds_the_published_constrained_optimum(case):
    limits = {"bounds": case.bounds, "constraints": case.constraints}
    x = minimize(case.objective, case.x0, method="SLSQP", tol=1e-10, **limits).x
    assert case.error(x) < 1e-6
    assert case.violation(x) < 1e-5


def test_violation_covers_bounds_and_each_form_of_constraint():
    cases = hock_schittkowski.BY_NAME
    assert cases["hs6"].violation(np.array([0.0, 1.0])) == 10
    assert cases["hs11"].violation(np.array([2.0, 1.0])) == 3
    assert cases["hs12"].violation(np.array([0.0, 6.0])) == 11
    assert cases["hs21"].violation(np.array([2.0, 14.0])) == 4
    assert cases["hs21"].violation(np.array([52.0, 0.0])) == 2


@by_name([case for case in noisy.PROBLEMS if case.lipschitz])
def test_stated_constants_bound_the_curvature(case):
    for x in (case.x0, case.minimizer):
        rows = [
            gradient(case.objective, x + step) - gradient(case.objective, x) for step in 1e-6 * np.eye(case.n)
        ]
        curvatures = np.linalg.eigvalsh(rows) / 1e-6
        assert curvatures[-1] <= 1.001 * case.lipschitz
        assert case.tau is None or curvatures[0] >= 0.999 * case.tau


@pytest.mark.parametrize("delta", [1e-8, 1e-2])
def test_each_kind_of_noise_reaches_the_slope_as_stated(delta):
    case = noisy.BY_NAME["rosenbrock_2"]
    for kind, slope_noise in {"both parts": 0.1 / delta, "sampled": 0.1, "real part only": 0}.items():
        objective = noisy.NOISES[kind](case, 0.1, 0)
        values = np.array([objective(case.minimizer + delta * np.array([1j, 0])) for _ in range(500)])
        assert np.std(values.real) == pytest.approx(0.1, rel=0.15)
        assert np.std(values.imag / delta) == pytest.approx(slope_noise, rel=0.15, abs=1e-12)


def count(points, case=BOWL, max_calls=10, **settings):
    counter = Counter(case.objective, max_calls, closes_gap(case), **settings)
    counter.run(lambda objective: [objective(np.array(point)) for point in points], "a list of points")
    return counter


def test_the_first_call_that_closes_the_gap_is_the_score():
    points = [[1.0, 1.0], [1e-3, 0], [1e-4 + 5j, 0], [0.0, 0.0]]
    assert count(points).calls == 3
    left_running = count(points, halt_when_solved=False)
    assert (left_running.calls, left_running.score()) == (4, {"calls": 3, "outcome": "solved"})


def test_a_low_real_part_or_a_point_out_of_bounds_earns_nothing():
    assert count([[1 + 9j, 1]]).score() == {"calls": 10, "outcome": "missed"}
    fenced = problem("fenced", BOWL.objective, [2, 2], 2, bounds=(1, 3))
    assert count([[0.0, 0.0], [1.0, 1.0]], fenced).solved_at == 2


def test_calls_stop_at_the_budget():
    assert count([[1.0, 1.0]] * 20).calls == 10
    assert budget(2) == 3000


def test_a_matrix_counts_as_its_columns():
    counter = count([[[0, 0, 0], [0, 0, 0]], [[0, 1], [0, 1]]], large.extended_rosenbrock(2))
    assert counter.solved_at == 5


def test_a_solver_out_of_time_gets_the_benefit_of_the_doubt():
    assert count([[1.0, 1.0]], max_cpu_seconds=-1).score() == {"calls": 1, "outcome": "cut short"}


def test_the_count_agrees_with_scipys_own():
    case = smooth.BY_NAME["rosenbrock"]
    counter = Counter(case.objective, budget(2), closes_gap(case), halt_when_solved=False)
    result = counter.run(lambda f: minimize(f, case.x0, method="L-BFGS-B", jac="cs"), "L-BFGS-B")
    assert counter.solved_at < counter.calls == result.nfev


def test_ratios_use_only_the_problems_that_a_peer_takes():
    first, second = smooth.ALL[:2]
    calls = {("us", first): 10, ("us", second): 40, ("a", first): 20, ("a", second): 20, ("b", first): 5}
    results = {(solver, p.name): {"calls": n, "outcome": "solved"} for (solver, p), n in calls.items()}
    scores = Scores(results, "us", ["a", "b"])
    assert [scores.ratio(peer, [first, second]) for peer in ("a", "b", BEST_PEER)] == pytest.approx([1, 2, 2])


def test_a_missing_figure_meets_no_target():
    assert Target("ratio", 0.5, 0.5).met
    assert not Target("ratio", 0.51, 0.5).met
    assert not Target("speed-up", 4, 5, at_least=True).met
    assert not Target("ratio", np.nan, 0.5).met


def test_peers_are_reused_only_when_asked(tmp_path):
    runs = []

    def measure(name):
        runs.append(name)
        return len(runs)

    def result(reuse):
        return Runner(reuse_peers=reuse, cache=tmp_path).peers(measure, [("a/b",)])["a/b",]

    assert [result(True), result(True), result(False), result(True)] == [1, 1, 2, 2]


@pytest.mark.parametrize(("original", "suites"), [(MANUAL_PAGE, IN_MANUAL), (GOALS_PAGE, COUNTED + TIMED)])
def test_each_suite_rewrites_its_own_part_of_the_page(original, suites, tmp_path):
    page = tmp_path / "benchmarks.md"
    page.write_bytes(original.read_bytes())
    for run in ("first", "second"):
        for suite in suites:
            rewrite_section(page, suite, f"{run} run of {suite}")
    text = page.read_text(encoding="utf-8")
    assert "first run of" not in text
    assert all(text.count(f"second run of {suite}\n") == 1 for suite in suites)
    with pytest.raises(ValueError, match="begin other"):
        rewrite_section(page, "other", "")


def test_details_are_written_as_csv_and_linked(tmp_path):
    report = Report([], [], {"some": [["Solver", "Gap"], ["a, b", 1.5e-7], ["c", None]]})
    report.write_details(tmp_path)
    rows = list(csv.reader((tmp_path / "some.csv").read_text(encoding="utf-8").splitlines()))
    assert rows == [["Solver", "Gap"], ["a, b", "1.5e-7"], ["c", ""]]
    assert "(results/some.csv)" in report.goals()


def test_the_page_links_to_every_csv_file_and_no_other():
    linked = re.findall(r"\(results/(.+?)\)", GOALS_PAGE.read_text(encoding="utf-8"))
    assert sorted(linked) == sorted(path.name for path in RESULTS.iterdir())


@by_name(nist.REGRESSIONS.values())
def test_nists_models_give_the_certified_sums_and_standard_errors(case):
    objective = case.problems()[0].objective
    assert objective(case.parameters) == pytest.approx(case.minimum, rel=1e-9, abs=1e-20)
    steps = 1e-30j * np.diag(case.parameters)
    relative_jacobian = np.transpose(
        [objective.residuals(case.parameters + step).imag / 1e-30 for step in steps]
    )
    deviation = np.sqrt(case.minimum / (len(case.y) - len(steps)))
    errors = deviation * np.linalg.norm(np.linalg.pinv(relative_jacobian), axis=1) * np.abs(case.parameters)
    assert errors == pytest.approx(case.standard_errors, rel=1e-6, abs=0)


def test_each_fit_sums_its_residuals_and_no_model_is_in_both_halves():
    for case in fits.ALL:
        assert np.sum(case.objective.residuals(case.x0) ** 2) == pytest.approx(case.objective(case.x0))
    tuning, held_out = (
        {r.model for r in nist.REGRESSIONS.values() if fits.BY_NAME[f"{r.name}_far"] in half}
        for half in (fits.TUNING, fits.HELD_OUT)
    )
    assert min(len(tuning), len(held_out)) >= 8
    assert not tuning & held_out


def test_digits_are_those_of_the_worst_entry_in_any_order():
    assert digits(np.array([-20.002, 1.0]), np.array([1.0, 20.0])) == pytest.approx(4)
    assert digits(np.array([1.0, np.nan]), np.array([1.0, 20.0])) == 0


def test_an_answer_is_wrong_only_if_a_descent_from_it_gets_much_lower():
    assert judge_smooth(BOWL, np.array([1e-4, 0])) == (True, False)
    assert judge_smooth(BOWL, np.array([1e-3, 0])) == (False, False)
    assert judge_smooth(BOWL, np.array([1e-1, 0])) == (False, True)
    wells = problem("wells", lambda x: (x[0] ** 2 - 1) ** 2 + 0.01 * (x[0] + 1) ** 2, [-2.0], 0)
    higher_well = minimize(wells.objective, [1.0]).x
    assert judge_smooth(wells, higher_well) == (False, False)


def test_a_constrained_answer_is_wrong_if_infeasible_or_far_from_a_minimum():
    case = hock_schittkowski.BY_NAME["hs6"]
    assert judge_constrained(case, np.array([1.0, 1.0])) == (True, False)
    assert judge_constrained(case, np.array([1.0, 2.0])) == (False, True)
    assert judge_constrained(case, np.array([0.0, 0.0])) == (False, True)


def test_a_refused_call_is_counted_and_only_a_claimed_success_can_be_wrong():
    def solve(objective, case, success):
        objective(case.x0)
        with pytest.raises(TypeError):
            objective(case.x0 + 1j)
        return OptimizeResult(x=case.x0, success=success)

    for success in (True, False):
        score = score_stop(
            REFUSING, partial(solve, success=success), BOWL.objective, BOWL, partial(judge_smooth, BOWL)
        )
        assert (score["calls"], score["solved"], score["wrong"]) == (2, False, success)


def test_calls_until_the_stop_are_compared_where_both_solve():
    first, second = smooth.ALL[:2]
    runs = {
        (COMPLEX, first): (10, True),
        (DEFAULT, first): (40, True),
        (COMPLEX, second): (90, True),
        (DEFAULT, second): (3, False),
    }
    stops = Stops(
        {(s, p.name): {"calls": calls, "solved": solved} for (s, p), (calls, solved) in runs.items()}
    )
    assert stops.ratio(COMPLEX, [first, second]) == pytest.approx(0.25)
