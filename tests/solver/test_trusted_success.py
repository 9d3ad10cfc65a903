"""Inputs on which an optimizer is tempted to report the wrong thing, each with its right answer."""

import numpy as np
import pytest
from scipy.integrate import odeint, solve_ivp
from scipy.optimize import minimize, rosen

from cszo_scipy import cszo

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

both_oracles = pytest.mark.parametrize("oracle", ["auto", "real"])


def solve(objective, x0, bounds=None, constraints=(), tol=None, **options):
    return minimize(
        objective, x0, method=cszo, bounds=bounds, constraints=constraints, tol=tol, options=options
    )


@both_oracles
@pytest.mark.parametrize("penalty", [1e10, 12345.678, np.finfo(float).max])
def test_a_penalty_constant_works_as_well_as_inf(penalty, oracle):
    cases = [(np.array([[0, 0, 2], [-3, 1, -1], [-2, 1, 1]]), [2, 1, 0.1], [0.1, 1, 2])]
    rng = np.random.default_rng(0)
    cases += [(rng.normal(size=(3, 3)), *10 ** rng.uniform(-1, 0.3, (2, 3))) for _ in range(8)]
    for matrix, best, start in cases:

        def objective(x, matrix=matrix, best=best):
            return penalty if min(x) <= 0 else float(np.sum((matrix @ (x - best)) ** 2))

        result = solve(objective, start, oracle=oracle)
        assert result.success and result.fun < 1e-10


@pytest.mark.parametrize("seed", range(4))
def test_a_garch_likelihood_with_a_penalty(seed):
    rng, returns, variance = np.random.default_rng(seed), [], 1.0
    for shock in rng.standard_normal(300):
        returns.append(shock * variance**0.5)
        variance = 0.1 + 0.15 * returns[-1] ** 2 + 0.75 * variance

    def objective(p):
        omega, alpha, beta = map(float, p)
        if omega <= 0 or alpha < 0 or beta < 0 or alpha + beta >= 1:
            return 1e10
        total, variance = 0.0, 1.0
        for value in returns:
            total += np.log(variance) + value**2 / variance
            variance = omega + alpha * value**2 + beta * variance
        return total / 2

    result = solve(objective, [0.05, 0.05, 0.9])
    assert result.success
    assert result.fun <= minimize(objective, result.x, method="Nelder-Mead").fun + 1e-8


@both_oracles
@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize("kind", ["eq", "ineq"])
def test_the_nearest_point_of_an_ellipse_from_its_long_axis(kind, k, oracle):
    outside = {"type": kind, "fun": lambda u: (u[0] / (2 * k)) ** 2 + (u[1] / k) ** 2 - 1}
    result = solve(lambda u: u @ u, [1, 0], constraints=outside, oracle=oracle)
    assert result.success and result.fun == pytest.approx(k**2, rel=1e-9)


def calls_for_a_portfolio_with_one_feasible_point(seed, oracle):
    rng = np.random.default_rng(seed)
    factor, means = rng.normal(size=(5, 5)), rng.uniform(0.02, 0.15, 5)
    covariance = factor @ factor.T / 50
    equalities = [
        {"type": "eq", "fun": lambda w: w.sum() - 1},
        {"type": "eq", "fun": lambda w: means @ w - means.max()},
    ]
    result = solve(
        lambda w: np.sqrt(w @ covariance @ w), np.full(5, 0.2), [(0, 1)] * 5, equalities, oracle=oracle
    )
    assert result.success and result.x == pytest.approx(np.eye(5)[means.argmax()], abs=1e-7)
    return result.nfev


@both_oracles
def test_a_portfolio_with_one_feasible_point(oracle):
    assert np.median([calls_for_a_portfolio_with_one_feasible_point(seed, oracle) for seed in range(8)]) < 100


@both_oracles
@pytest.mark.parametrize(("total", "reason"), [(0.6, "CONVERGED"), (0.6001, "INFEASIBLE")])
def test_a_constraint_on_variables_that_bounds_fix(total, reason, oracle):
    x = [0.1, 0.2, 0.3]
    equality = {"type": "eq", "fun": lambda x: x.sum() - total}
    assert solve(lambda x: x @ x, x, list(zip(x, x, strict=True)), equality, oracle=oracle).reason == reason


@both_oracles
@pytest.mark.parametrize("seed", range(10))
def test_a_peak_that_starts_far_from_its_data_is_found_or_no_success(seed, oracle):
    t = np.linspace(5, 15, 50)
    data = 3 * np.exp(-(((t - 10) / 1.3) ** 2) / 2) + np.random.default_rng(seed).normal(0, 0.1, t.size)
    result = solve(
        lambda p: np.sum((p[0] * np.exp(-(((t - p[1]) / p[2]) ** 2) / 2) - data) ** 2),
        [1, 1, 1],
        oracle=oracle,
    )
    assert result.success == (result.fun < 1)


@both_oracles
def test_a_flat_objective_is_no_success(oracle):
    result = solve(lambda x: 3 + 0 * x.sum(), [1.0, 2.0], oracle=oracle)
    assert result.reason == "FLAT" and not result.success
    assert "x[0] and x[1] have no measurable effect" in result.message


@both_oracles
def test_a_plateau_is_left_if_there_is_a_way_down_further_out(oracle):
    result = solve(lambda x: min(1.0, (x[0] - 4) ** 2), [1.0], oracle=oracle)
    assert result.success and result.x[0] == pytest.approx(4)


@both_oracles
def test_variables_that_head_to_infinity_or_have_no_effect_are_named(oracle):
    alone = solve(lambda x: np.exp(x[0]), [0.0], oracle=oracle)
    assert not alone.success and "x[0] is heading to infinity" in alone.message
    mixed = solve(lambda x: 1 + (x[0] - 1) ** 2 + np.exp(x[1]) + 0 * x[2], [0.0, 0.0, 1.0], oracle=oracle)
    assert mixed.fun == pytest.approx(1, abs=1e-9)
    assert "x[1] is heading to infinity" in mixed.message and "x[2] has no measurable effect" in mixed.message
    assert mixed.success and "x[0]" not in mixed.message


def test_a_variable_that_is_cast_to_an_integer_is_named():
    result = solve(lambda x: (int(x[0]) - 31) ** 2 / 100 + (x[1] - 2) ** 2 + 1, [12.5, 0])
    assert "x[0] has no measurable effect" in result.message and "budget" not in result.message
    assert result.x[1] == pytest.approx(2, abs=1e-5)


def test_terms_that_cancel_at_zero_keep_complex_steps():
    for start in [[0.45, 0.4], *np.random.default_rng(0).uniform(-0.5, 0.5, (20, 2)), [1e-4, -2e-4]]:
        result = solve(lambda x: np.sum(x**2 + 1 - np.cos(2 * np.pi * x)), start, oracle="complex")
        assert result.success and result.nfev <= 100


@both_oracles
@pytest.mark.parametrize("start", [5, 20, 1e4, 1e-3])
def test_a_pole_at_zero_is_not_stepped_over(start, oracle):
    result = solve(lambda x: 1 / x[0] + x[0], [start], oracle=oracle)
    assert result.success and result.fun == pytest.approx(2, abs=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_bard_under_noise(seed):
    u = np.arange(1.0, 16)
    data = np.array([14, 18, 22, 25, 29, 32, 35, 39, 37, 58, 73, 96, 134, 210, 439]) / 100
    rng = np.random.default_rng(seed)

    def bard(x):
        return np.sum((data - x[0] - u / ((16 - u) * x[1] + np.minimum(u, 16 - u) * x[2])) ** 2)

    def noisy(x):
        error = complex(*rng.normal(0, 0.004, 2))
        return bard(x) + (error if np.iscomplexobj(x) else error.real)

    assert bard(solve(noisy, np.ones(3), maxfev=900, rng=seed).x) < 0.008215 + 0.004


@both_oracles
@pytest.mark.parametrize("failure", [np.inf, 1e9])
def test_the_run_slides_along_a_wall(failure, oracle):
    result = solve(
        lambda x: failure if x[0] + x[1] > 12 else (x[0] - 10) ** 2 + (x[1] - 6) ** 2, [5, 5], oracle=oracle
    )
    assert result.fun < 8.1 and result.nfev <= 250
    assert not result.success and "edge of the region" in result.message


@both_oracles
def test_the_run_slides_along_a_curved_wall(oracle):
    target = np.array([3.0, 0.0, 4.0])
    result = solve(
        lambda x: np.nan if (x @ x).real > 4 else (x - target) @ ([1, 1, 1] * (x - target)),
        [-1, 1, 0.5],
        oracle=oracle,
    )
    assert result.fun < 9.1


def test_the_jumps_of_an_adaptive_solver_count_as_noise():
    t = np.linspace(0, 15, 40)

    def populations(p, **tolerances):
        def rates(_, u):
            return [u[0] * (p[0] - p[1] * u[1]), u[1] * (p[3] * u[0] - p[2])]

        return solve_ivp(rates, (0, 15), [30.0, 4.0], t_eval=t, **tolerances).y

    data = populations([0.55, 0.028, 0.8, 0.024], rtol=1e-9) + np.random.default_rng(7).normal(0, 2, (2, 40))
    result = solve(
        lambda p: np.sum((populations(p) - data) ** 2), [0.5, 0.025, 0.9, 0.03], [(1e-3, 3)] * 4, maxfev=1000
    )
    assert result.noise.real > 0 and "rtol" in result.message
    assert result.fun < 270


def test_a_fit_through_odeint_takes_few_calls():
    t = np.linspace(0, 10, 30)

    def angles(p):
        return odeint(lambda y, _: [y[1], -p[0] * np.sin(y[0]) - p[1] * y[1]], [1, 0], t)[:, 0]

    for seed in range(4):
        data = angles([2, 0.3]) + np.random.default_rng(seed).normal(0, 0.02, t.size)
        result = solve(lambda p, data=data: np.sum((angles(p) - data) ** 2), [1.7, 0.5], rng=seed)
        assert result.success and result.nfev <= 100
        assert result.x == pytest.approx([2, 0.3], abs=0.02)


@pytest.mark.parametrize("rounded", [lambda v: round(float(v), 2), lambda v: np.round(v, 2)])
def test_a_rounded_result_does_not_spend_the_budget(rounded):
    result = solve(lambda x: rounded((x[0] - 1) ** 2 + 3 * (x[1] + 2) ** 2 + x[0] * x[1]), [4.0, 3.0])
    assert result.success and result.nfev <= 400 and "budget" not in result.message
    assert result.x == pytest.approx([24 / 11, -26 / 11], abs=0.05)


@both_oracles
def test_a_start_five_orders_off_is_no_false_success(oracle):
    t = np.linspace(1e-7, 1e-5, 20)
    data = 3e4 * t / (2e-6 + t)

    def misfit(b):
        return np.sum((b[0] * t / (b[1] + t) - data) ** 2)

    result = solve(misfit, [1.0, 1.0], oracle=oracle)
    assert result.noise.real <= np.spacing(misfit([1.0, 1.0]))
    assert (
        not result.success
        or minimize(misfit, result.x, method="Nelder-Mead").fun > result.fun * (1 - 1e-9) - 1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("distance", [1e-3, 1e-6, 1e-9, 1e-15, 0])
@pytest.mark.parametrize(
    "objective", [rosen, lambda x: np.sum(np.cosh(x - 1) - 1), lambda x: 3 * x @ x - 6 * x.sum() + 9]
)
def test_a_warm_start_on_real_differences(objective, distance):
    starts = 1 + distance * np.random.default_rng(0).standard_normal((5, 3))
    results = [solve(objective, start, oracle="real") for start in starts]
    assert all(result.success and result.x == pytest.approx(1, abs=1e-6) for result in results)
    assert np.median([result.nfev for result in results]) <= 150


@both_oracles
def test_a_squared_hinge_that_reaches_zero(oracle):
    result = solve(
        lambda x: np.sum(np.maximum(1 - x, 0) ** 2) + np.maximum(x.sum() - 9, 0) ** 2,
        [-3.0, 0.5, -1.0],
        oracle=oracle,
    )
    assert result.success and result.fun < 1e-14


@both_oracles
def test_the_certificate_is_shown(oracle):
    result = solve(lambda x: 5 + rosen(x), [-1.2, 1], oracle=oracle, tol=1e-3)
    assert "tol = 0.001" in result.message
    assert 0 <= result.optimality < 1 and result.fun - 5 <= 10 * result.fun_gap < 1e-3
    unfinished = solve(lambda x: 5 + rosen(x), [-1.2, 1], oracle=oracle, maxiter=5)
    assert unfinished.optimality > 0.1 and unfinished.fun_gap > 1e-3


@both_oracles
@pytest.mark.parametrize(("size", "start"), [(1e-6, [1, 1, 1]), (1, [1e-9, 1, 1e-12])])
def test_a_rate_is_not_lost_when_its_amplitude_is_tiny(size, start, oracle):
    t = np.linspace(0, 4, 30)
    data = size * (2.5 * np.exp(-1.3 * t) + 0.5 + 0.05 * np.random.default_rng(0).standard_normal(30))
    result = solve(lambda p: np.sum((p[0] * np.exp(-p[1] * t) + p[2] - data) ** 2), start, oracle=oracle)
    assert result.success and "x[1]" not in result.message
    assert result.x[1] == pytest.approx(1.3186, abs=1e-3)


@both_oracles
@pytest.mark.parametrize("unit", [1e-6, 1e-9, 1e-12])
@pytest.mark.parametrize("residuals", [False, True])
def test_a_tiny_time_constant_keeps_its_size_while_its_amplitude_is_zero(residuals, unit, oracle):
    t = np.linspace(0, 5 * unit, 30)

    def misfit(p):
        errors = p[0] * np.exp(-t / p[1]) - 3 * np.exp(-t / (1.5 * unit))
        return errors if residuals else np.sum(errors**2)

    result = solve(misfit, [0, unit], oracle=oracle, residuals=residuals)
    assert result.success and result.nfev <= 100
    assert result.x == pytest.approx([3, 1.5 * unit], rel=1e-5, abs=0)


@both_oracles
def test_only_the_unused_variable_is_named(oracle):
    result = solve(lambda x: (x[1] - 2) ** 2 + 1, [12.5, 0], oracle=oracle)
    assert result.success and "x[0] has no" in result.message


@both_oracles
def test_the_run_slides_along_a_wall_under_constraints(oracle):
    def f(x):
        return np.inf if (x[0] + x[1]).real > 12 else (x[0] - 10) ** 2 + (x[1] - 6) ** 2

    result = solve(f, [5, 5], constraints={"type": "ineq", "fun": lambda x: 20 - x[0]}, oracle=oracle)
    assert result.fun < 8.1 and "edge of the region" in result.message
    assert result.multipliers.shape == (1,) and result.nfev <= 300


@pytest.mark.slow
@both_oracles
@pytest.mark.parametrize("seed", range(30))
def test_a_model_that_is_still_stiff_from_a_steep_wall_proves_nothing(seed, oracle):
    def cliff(x):
        return ((x[0] - 3) / 100) ** 2 - (x[0] - x[1]) + np.exp(20 * (x[0] - x[1]))

    result = solve(cliff, [0, -1 if seed < 4 else -seed / 15], oracle=oracle, rng=seed)
    assert result.success and result.x[0] == pytest.approx(3, abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_high_short_wave_is_minimised_and_not_averaged_over(seed):
    def f(x):
        return 2 + np.sin(2e5 * x[0]) + (3e3 * x[0] - 1) ** 2 + x[1] ** 2

    result = solve(f, [0, 1], oracle="real", rng=seed)
    assert result.reason == "CONVERGED" and result.nfev < 300
    assert np.sin(2e5 * result.x[0]) < -0.99 and abs(result.x[1]) < 1e-3


@pytest.mark.slow
def test_a_last_step_that_leaves_the_constraints_is_not_the_end():
    def margins(x):
        terms = np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])
        return np.concatenate([x[2] - terms, x[2] + terms])

    for start in [-1.2, 1, 1] + 0.2 * np.random.default_rng(1).standard_normal((30, 3)):
        result = solve(lambda x: x[2], start, constraints={"type": "ineq", "fun": margins})
        assert result.success and result.x == pytest.approx([1, 1, 0], abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("decimals", [5, 6, 7, 8])
def test_a_stair_of_a_rounded_result_is_not_taken_for_the_minimum(decimals):
    starts = [(-0.4, 0.9), (-0.5, -1.2), (1.4, -1.4), (1.3, -0.6), (-1.2, 1)]
    results = [solve(lambda x: round(float(rosen(x)), decimals), start, oracle="real") for start in starts]
    assert all(result.success and rosen(result.x) < 100 * 10.0**-decimals for result in results)
    assert np.median([result.nfev for result in results]) < 1000


@pytest.mark.slow
@both_oracles
@pytest.mark.parametrize("start", [(1, 1, 1), (1, 2, 3), (2, 1, 1)])
@pytest.mark.parametrize("surface", [0.05, 0.8, 10])
def test_the_largest_box_does_not_end_with_no_volume(surface, start, oracle):
    limit = {"type": "ineq", "fun": lambda x: surface - 2 * (x[0] * x[1] + x[1] * x[2] + x[0] * x[2])}
    result = solve(lambda x: -np.prod(x), start, [(0, None)] * 3, limit, oracle=oracle)
    assert result.success and -result.fun == pytest.approx((surface / 6) ** 1.5, rel=1e-5)


@both_oracles
@pytest.mark.parametrize("volume", [1e-3, 1, 330, 1e6])
def test_f_does_not_pull_x_to_where_the_constraint_has_no_slope(volume, oracle):
    holds = {"type": "eq", "fun": lambda x: np.pi * x[0] ** 2 * x[1] - volume}
    result = solve(lambda x: 2 * np.pi * x[0] * (x[0] + x[1]), [1, 1], [(0, None)] * 2, holds, oracle=oracle)
    assert result.success and result.fun == pytest.approx(3 * (2 * np.pi * volume**2) ** (1 / 3), rel=1e-5)


@pytest.mark.slow
@both_oracles
@pytest.mark.parametrize("k", [30, 200, 1000])
@pytest.mark.parametrize("axes", [(2, 1), (3.3, 2.1, 1)])
def test_a_far_ellipsoid_is_reached_and_its_maximum_left(axes, k, oracle):
    on_it = {"type": "eq", "fun": lambda u: np.sum((u / k / np.array(axes)) ** 2) - 1}
    result = solve(lambda u: u @ u, np.eye(len(axes))[0], constraints=on_it, oracle=oracle)
    assert result.success and result.fun == pytest.approx(k**2, rel=1e-5)


@both_oracles
def test_a_variable_that_is_cast_to_an_integer_is_named_from_any_start(oracle):
    for first, best in np.random.default_rng(0).uniform([2, 1], [15, 5], (12, 2)):
        result = solve(
            lambda x, best=best: (int(x[0].real) - 31) ** 2 / 100 + (x[1] - best) ** 2 + 1,
            [first, 0],
            oracle=oracle,
        )
        assert "x[0]" in result.message or int(result.x[0]) == 31


@both_oracles
def test_a_start_that_is_only_rounding_sets_no_size(oracle):
    y = np.random.default_rng(0).standard_normal(200)
    y -= y.mean()
    result = solve(
        lambda p: np.sum(np.log(p[1]) + (y - p[0]) ** 2 / 2 / p[1] ** 2),
        [3e-17, 3 * y.std()],
        oracle=oracle,
        measure_hessian=True,
    )
    assert "x[0]" not in result.message
    assert np.diag(result.hess_inv) == pytest.approx(y.var() / np.array([200, 400]), rel=1e-4)


@both_oracles
def test_a_minimum_on_bounds_that_it_only_touches_is_not_flat(oracle):
    result = solve(
        lambda x: np.sum(np.sin(x) ** 2) + x.sum() ** 2, np.full(4, 0.1), [(0, 1)] * 4, oracle=oracle
    )
    assert result.success and result.fun < 1e-12 and "x[" not in result.message


def test_a_peak_that_widens_into_an_exponential_is_no_success():
    for seed in (1, 27):
        rng = np.random.default_rng(seed)
        centre, width = rng.uniform(7, 30), rng.uniform(0.7, 2)
        t = np.linspace(centre - 5, centre + 5, 50)
        y = rng.uniform(1, 9) * np.exp(-((t - centre) ** 2) / 2 / width**2) + 0.1 * rng.normal(size=50)
        with np.errstate(all="ignore"):
            result = solve(
                lambda p, t=t, y=y: np.sum((p[0] * np.exp(-((t - p[1]) ** 2) / 2 / p[2] ** 2) - y) ** 2),
                [1, 1, 1],
            )
        assert result.success == (result.fun < 1.2)
