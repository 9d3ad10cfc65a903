"""Seeded families on which a run could end too soon, too late, or with the wrong verdict."""

import tracemalloc

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, minimize, rosen
from scipy.special import gammaln

from cszo_scipy import cszo, least_squares

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::cszo_plugins.ComplexStepWarning")

both_oracles = pytest.mark.parametrize("oracle", ["auto", "real"])


def solve(objective, x0, bounds=None, constraints=(), **options):
    return minimize(objective, x0, method=cszo, bounds=bounds, constraints=constraints, options=options)


def generators(count):
    return [np.random.default_rng(seed) for seed in range(count)]


def least_value(objective, n, constraints):
    return minimize(objective, np.zeros(n), method="SLSQP", constraints=constraints, tol=1e-13).fun


class TestStartsThatAreOnlyRounding:
    @both_oracles
    def test_beside_a_slack_constraint(self, oracle):
        constraint = {"type": "ineq", "fun": lambda x: 0.1 - x[0]}
        result = solve(lambda x: ((x - 1) ** 2).sum(), [1e-14, 0.5], None, constraint, oracle=oracle)
        assert result.success and result.x == pytest.approx([0.1, 1])

    @pytest.mark.slow
    @both_oracles
    @pytest.mark.parametrize("is_linear", [False, True])
    def test_under_constraints_that_may_pass_through_zero(self, is_linear, oracle):
        for rng in generators(12):
            n = rng.integers(2, 6)
            rows, centre = rng.normal(size=(n + 2, n)), rng.normal(size=n)
            tiny = rng.choice([-1, 1], n) * 10 ** rng.uniform(-18, -7, n)
            normals = rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.4) + np.diag(rng.choice([-1, 1], n))
            limits = rng.uniform(0.05, 1, n) * (rng.random(n) < 0.6)
            constraint = LinearConstraint(normals, -np.inf, limits)
            if not is_linear:
                constraint = {"type": "ineq", "fun": lambda x, g=normals, h=limits: h - g @ x}

            def bowl(x, rows=rows, centre=centre):
                return np.sum((rows @ (x - centre)) ** 2)

            start = np.where(rng.random(n) < 0.6, tiny, rng.normal(size=n))
            result = solve(bowl, start, None, constraint, oracle=oracle)
            assert result.success and result.fun == pytest.approx(least_value(bowl, n, constraint), abs=1e-6)

    @pytest.mark.slow
    @both_oracles
    def test_in_a_controller_that_starts_from_its_last_plan(self, oracle):
        for rng in generators(5):
            state, plan = 2 * rng.normal(size=2), np.zeros(6)
            for _ in range(8):

                def course(u, state=state):
                    speeds = state[1] + np.cumsum(u) / 2
                    return np.array([state[0] + np.cumsum(speeds) / 2, speeds])

                def cost(u, course=course):
                    return np.sum(course(u) ** 2) + 0.1 * np.sum(u**2)

                def slack(u, course=course, top=max(abs(state[1]), 0.5)):  # noqa: B008
                    return np.concatenate([1 - u, 1 + u, top - course(u)[1], top + course(u)[1]])

                limits = {"type": "ineq", "fun": slack}
                result = solve(cost, plan, None, limits, oracle=oracle)
                assert result.success and result.fun == pytest.approx(least_value(cost, 6, limits), abs=1e-5)
                assert result.nfev < 300
                state = course(result.x)[:, 0] + rng.normal(0, 0.3, 2)
                plan = np.append(result.x[1:], result.x[-1])


@pytest.mark.slow
@both_oracles
@pytest.mark.parametrize("given", [{"tol": 1e-8}, {"tol": 1e-4}, {"gtol": 1e-6}, {"ftol": 1e-9}])
def test_a_tolerance_does_not_end_a_run_that_is_heading_for_its_bounds(given, oracle):
    cases = [(np.ones(2), 3, np.full(2, 1e3))]
    cases += [
        (rng.uniform(0.5, 2, 3), rng.integers(1, 4), 10 ** rng.uniform(1, 4, 3)) for rng in generators(8)
    ]
    for weights, power, upper in cases:
        result = solve(
            lambda x, w=weights, p=power: -((w @ x) ** p),
            np.ones(upper.size),
            Bounds(0, upper),
            oracle=oracle,
            **given,
        )
        assert result.success and weights @ result.x == pytest.approx(weights @ upper, rel=1e-3)


CONSTRAINTS = {
    "a variable held": {"type": "eq", "fun": lambda x: x[1] - 1},
    "a row": LinearConstraint([[0, 1, 1]], 1.3, 1.3),
    "a tie to the flat variable": {"type": "eq", "fun": lambda x: x[1] - 0.7 * x[0]},
    "a disc": {"type": "ineq", "fun": lambda x: 1.5 - x[1] ** 2 - x[2] ** 2},
}


@both_oracles
@pytest.mark.parametrize("name", CONSTRAINTS)
class TestFarCallsAlongConstraints:
    @pytest.mark.slow
    def test_an_asymptote_is_no_success(self, name, oracle):
        for rng in generators(3):
            rate, start = rng.uniform(0.5, 2), rng.uniform(-1, 2, 3)
            result = solve(lambda x, k=rate: np.exp(k * x[0]), start, None, CONSTRAINTS[name], oracle=oracle)
            assert result.reason == "FLAT"

    @pytest.mark.slow
    def test_a_plateau_is_left(self, name, oracle):
        for seed, rng in enumerate(generators(10)):
            centre, weight = rng.uniform(3.5, 4.5), rng.integers(2)

            def well(x, centre=centre, weight=weight):
                return np.minimum(1, (x[0] - centre) ** 2 / 2.5) + weight * (x[2] - 3) ** 2

            result = solve(well, [1, 2, 1], None, CONSTRAINTS[name], oracle=oracle, rng=seed)
            assert result.success and result.x[0] == pytest.approx(centre, abs=1e-3)

    def test_a_constant_objective_only_asks_for_a_feasible_point(self, name, oracle):
        result = solve(lambda x: 0 * x[0], [1, 2, 1], None, CONSTRAINTS[name], oracle=oracle)
        assert result.success and result.maxcv < 1e-8


@pytest.mark.slow
@both_oracles
def test_a_fit_leaves_its_plateau_or_names_the_parameter_without_effect(oracle):
    for rng in generators(6):
        scale, noise = 10 ** rng.uniform(2, 3.3), rng.normal(0, 0.01, 30)
        t = np.linspace(0.3, 1.7, 30) * scale
        for model, truth in [
            (lambda p, t=t: p[0] * np.exp(-t / p[1]) + p[2], [3, scale, 1]),
            (lambda p, t=t: p[0] / (1 + np.exp((p[1] - t) / p[2])), [3, scale, scale / 20]),
        ]:
            data = model(truth) + noise
            result = least_squares(lambda p, m=model, y=data: m(p) - y, [1, 1, 1], oracle=oracle)
            assert result.cost <= noise @ noise / 2 or "x[1]" in result.message.split("no measurable")[0]
    years = np.linspace(1990, 2020, 31)
    data = 3 * np.exp(0.05 * (years - 2000)) + 1
    result = least_squares(lambda p: p[0] * np.exp(p[1] * years) + p[2] - data, [1, -1, 1], oracle=oracle)
    assert "x[0] and x[1] have no measurable effect" in result.message


@pytest.mark.slow
def test_many_variables_of_small_effect_are_no_plateau_and_take_little_memory():
    def peak_and_result(objective):
        tracemalloc.start()
        try:
            result = solve(objective, np.full(3000, 0.5))
            return tracemalloc.get_traced_memory()[1], result
        finally:
            tracemalloc.stop()

    peak, result = peak_and_result(lambda x, centre=np.linspace(1, 2, 3000): np.sum((x - centre) ** 2))  # noqa: B008
    assert result.success and result.nfev < 3.1 * 3000 and peak < 2e7
    peak, result = peak_and_result(lambda x: 1 + 0 * x[0])
    assert result.reason == "FLAT" and peak < 2e7


@both_oracles
@pytest.mark.parametrize("effect", [0, 1e-9])
def test_no_call_lands_on_zero_from_a_scale_of_one(effect, oracle):
    for rng in generators(6):
        best = rng.uniform(0.01, 0.2)

        def objective(x, best=best):
            assert x[0].real != 0
            return 1 + effect * (x[0] - best) ** 2 + (x[1] - 0.3) ** 2

        assert solve(objective, [1.0, rng.choice([0.3, 1])], oracle=oracle).success


@pytest.mark.slow
def test_a_dispersion_at_its_bound_ends_in_the_rounding_there():
    calls = []
    for rng in generators(12):
        z = rng.normal(size=200)
        counts = rng.poisson(np.exp(1 + 0.4 * z))

        def misfit(p, z=z, k=counts):
            mean, r = np.exp(p[0] + p[1] * z), 1 / p[2]
            logs = gammaln(k + r) - gammaln(r) - gammaln(k + 1)
            return -np.sum(logs + r * np.log(r / (r + mean)) + k * np.log(mean / (r + mean)))

        bounds = [(None, None), (None, None), (1e-8, None)]
        result = solve(misfit, [0, 0, 1], bounds)
        assert result.success and result.fun < minimize(misfit, [0, 0, 1], bounds=bounds).fun + 2e-3
        calls.append(result.nfev)
    assert np.median(calls) < 220 and max(calls) < 800


@pytest.mark.parametrize("grows", [False, True])
def test_the_worst_value_so_far_plus_one_costs_no_more_than_inf(grows):
    for rng in generators(12):
        centre = rng.uniform(0.5, 1.5, 3)
        start, worst = centre - rng.uniform(0.1, 2, 3), [0.0]

        def bowl(x, centre=centre):
            return np.sum((x - centre) ** 2) if (x.real < centre + 0.05).all() else np.inf

        def penalised(x, bowl=bowl, worst=worst):
            value = bowl(x)
            told = value if np.isfinite(value) else worst[0] + 1
            worst[0] = max(worst[0], told.real) if grows or np.isfinite(value) else worst[0]
            return told

        result = solve(penalised, start)
        assert result.success and result.fun < 1e-12 and result.nfev <= solve(bowl, start).nfev + 10


@pytest.mark.slow
def test_noise_that_first_passed_for_rounding_gives_no_false_success():
    def steep(x):
        return (x[0] - 1) ** 8 + (x[0] - 1) ** 2 + rosen(x[1:])

    reached = []
    for seed, rng in enumerate(generators(8)):
        options = {"oracle": "real", "rng": seed, "maxfev": 800}
        result = solve(lambda x, rng=rng: steep(x) + 1e-4 * rng.normal(), [1e4, -1.2, 1], **options)
        assert not result.success or steep(result.x) < 1e-2
        reached.append(steep(result.x))
    # The last two variables start at a value of 24.
    assert np.median(reached) < 4


class TestClausesOfTheCertificate:
    """Each family fails without the clause that it is named for. Other files have those of the rest."""

    @pytest.mark.slow
    def test_a_small_residual_is_no_stop_while_a_share_of_f_is_left_to_gain(self):
        t = np.linspace(0, 3, 30)
        for rng in generators(10):
            rate = rng.uniform(1.5, 2)
            data = 1e-6 * (np.exp(-rate * t) + 0.3 + rng.normal(0, 0.003, t.size))
            result = solve(
                lambda p, data=data: np.sum((p[0] * np.exp(-p[1] * t) + p[2] - data) ** 2),
                np.ones(3),
                oracle="real",
            )
            assert result.success and result.x[1] == pytest.approx(rate, abs=0.05)

    def test_forward_differences_must_be_accurate_to_find_a_floor(self):
        for rng in generators(12):
            level, start = 10 ** rng.uniform(0, 6), [10 ** rng.uniform(-8, -2), *rng.normal(size=2)]
            result = solve(
                lambda x, c=level: c + (x[0] ** 4 - 1) ** 2 + 10 * np.sum((x[1:] - 1) ** 2),
                start,
                oracle="real",
            )
            assert result.success and result.fun < level + 1e-3

    @pytest.mark.slow
    def test_a_step_that_a_sign_cuts_short_proves_nothing(self):
        for rng in generators(30):
            n = rng.integers(1, 4)
            best, kind, level = 10 ** rng.uniform(-9, 0, n), rng.integers(3), rng.choice([0, 1, 1e3])

            def divergence(x, c=best, kind=kind, level=level):
                terms = [x * np.log(x / c) - x + c, (np.sqrt(x) - np.sqrt(c)) ** 2, x - c - c * np.log(x / c)]
                return level + np.sum(terms[kind])

            result = solve(divergence, rng.uniform(0.5, 3, n), oracle="real")
            assert result.success and result.fun < level + 1e-6

    @pytest.mark.slow
    @both_oracles
    def test_a_value_that_levels_off_as_x_grows_is_an_asymptote(self, oracle):
        for rng in generators(12):
            a = rng.uniform(0.5, 2)
            result = solve(
                lambda x, a=a: 1 + np.sqrt(1 + x[0] ** 2) - x[0] + (x[1] - a * x[0]) ** 2,
                rng.uniform(1, 3, 2),
                oracle=oracle,
            )
            assert "heading to infinity" in result.message or result.reason == "FLAT"


@pytest.mark.slow
@both_oracles
def test_the_final_check_calls_no_point_twice(oracle):
    for rng in generators(20):
        centre, points = rng.normal(size=rng.integers(1, 4)), []

        def quartic(x, centre=centre, points=points):
            points.append(np.array(x, complex).tobytes())
            return 1e3 + np.sum((x - centre) ** 4)

        assert solve(quartic, np.full(centre.size, 0.5), oracle=oracle).success
        assert len(set(points[-10:])) == 10
