"""Objectives as users write them on top of other packages, with no thought for complex input.

The data are synthetic and seeded. Each maker returns the objective, a start and bounds or None.
"""

import warnings
import zlib

import lmfit
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import integrate, interpolate, linalg, optimize, stats
from sklearn import kernel_ridge, metrics

from .problem import Problem, problem


def _regressors(rng, rows, columns):
    return sm.add_constant(rng.standard_normal((rows, columns)))


def logit_model(rng):
    regressors = _regressors(rng, 300, 4)
    chance = stats.logistic.cdf(regressors @ [0.4, 1, -0.7, 0.3, 0])
    return sm.Logit(rng.binomial(1, chance), regressors)


def negative_binomial_model(rng):
    regressors = _regressors(rng, 300, 2)
    mean = np.exp(regressors @ [1.2, 0.5, -0.3])
    return sm.NegativeBinomial(rng.negative_binomial(2, 2 / (2 + mean)), regressors)


def statsmodels_logit(rng):
    model = logit_model(rng)
    return lambda x: -model.loglike(x), np.zeros(5), None


def statsmodels_cox(rng):
    covariates = rng.standard_normal((60, 3))
    lifetimes = rng.exponential(np.exp(-covariates @ [0.8, -0.5, 0.2]))
    model = sm.PHReg(np.minimum(lifetimes, 2), covariates, status=lifetimes < 2)
    return lambda x: -model.loglike(x), np.zeros(3), None


def statsmodels_local_level(rng):
    series = np.cumsum(rng.normal(0, 0.5, 120)) + rng.normal(0, 1.5, 120)
    model = sm.tsa.UnobservedComponents(series, "local level")
    return lambda x: -model.loglike(x), [1, 1], (1e-6, np.inf)


def sklearn_kernel_ridge(rng):
    """The validation error, by the logarithms of the penalty and of the kernel's inverse width."""
    inputs = rng.uniform(-3, 3, (100, 2))
    outputs = np.sin(inputs[:, 0]) * np.cos(inputs[:, 1] / 2) + rng.normal(0, 0.2, 100)

    def validation_error(x):
        model = kernel_ridge.KernelRidge(alpha=np.exp(x[0]), kernel="rbf", gamma=np.exp(x[1]))
        return metrics.mean_squared_error(
            outputs[60:], model.fit(inputs[:60], outputs[:60]).predict(inputs[60:])
        )

    return validation_error, [0, 0], (-10, 5)


def sklearn_calibration(rng):
    """Platt's scaling of a classifier's scores."""
    scores = rng.normal(0, 3, 200)
    labels = rng.binomial(1, stats.logistic.cdf(0.5 * scores - 0.4))
    return lambda x: metrics.log_loss(labels, 1 / (1 + np.exp(-x[0] * scores - x[1]))), [1, 0], None


def stats_censored_weibull(rng):
    lifetimes = 900 * rng.weibull(1.7, 150)
    failed, survivors = lifetimes[lifetimes < 1000], np.sum(lifetimes >= 1000)

    def negative_log_likelihood(x):
        seen = stats.weibull_min.logpdf(failed, x[0], scale=x[1]).sum()
        return -seen - survivors * stats.weibull_min.logsf(1000, x[0], scale=x[1])

    return negative_log_likelihood, [1, 500], (1e-2, np.inf)


def stats_normal_mixture(rng):
    sample = np.append(rng.normal(-1, 0.6, 120), rng.normal(2, 1.1, 180))

    def negative_log_likelihood(x):
        first, second = stats.norm.pdf(sample, x[1], np.exp(x[2])), stats.norm.pdf(sample, x[3], np.exp(x[4]))
        weight = 1 / (1 + np.exp(-x[0]))
        return -np.sum(np.log(weight * first + (1 - weight) * second))

    return negative_log_likelihood, [0, -2, 0, 1, 0], None


def _misfit(predict, truth, deviation, rng):
    """The sum of squares against what `predict(truth)` gives, with noise added."""
    exact = predict(np.array(truth, dtype=float))
    observed = exact + rng.normal(0, deviation, exact.shape)
    return lambda x: np.sum((predict(x) - observed) ** 2)


def solve_ivp_enzyme(rng):
    """Michaelis–Menten decay, by the largest rate, the half-saturation constant and the initial amount."""
    times = np.linspace(0, 10, 15)

    def substrate(x):
        def change(_, s):
            return -x[0] * s / (x[1] + s)

        return integrate.solve_ivp(change, (0, 10), [x[2]], t_eval=times, rtol=1e-8, atol=1e-10).y[0]

    return _misfit(substrate, [1.5, 3, 8], 0.05, rng), [1, 1, 7], (0.1, 50)


def expm_compartments(rng):
    """A drug's amount in the blood, by the logarithms of three rates."""

    def blood(x):
        out, away, back = np.exp(x)
        rates = np.array([[-out - away, back], [away, -back]])
        return np.array([linalg.expm(rates * t)[0, 0] for t in (0.25, 0.5, 1, 2, 3, 5, 8, 12)])

    return _misfit(blood, np.log([0.3, 0.9, 0.4]), 0.005, rng), [-1, -1, -1], None


def quad_debye(rng):
    """A solid's heat capacity, by its Debye temperature and its electronic coefficient."""

    def integrand(u):
        return u**4 * np.exp(-u) / np.expm1(-u) ** 2

    def capacity(x):
        temperatures = np.array([20, 40, 70, 100, 150, 220, 300])
        integrals = np.array([integrate.quad(integrand, 0, x[0] / t)[0] for t in temperatures])
        return 74.8 * (temperatures / x[0]) ** 3 * integrals + x[1] * temperatures

    return _misfit(capacity, [340, 2e-3], 0.05, rng), [250, 0], ([50, 0], [1000, 1])


def spline_alignment(rng):
    """The shift, stretch and gain that map a reference spectrum onto a measured one."""
    grid = np.linspace(-8, 8, 81)
    spectrum = interpolate.CubicSpline(grid, np.exp(-(grid**2) / 2) + 0.5 / (1 + (grid - 2.5) ** 2))
    return (
        _misfit(lambda x: x[2] * spectrum(x[1] * grid[15:-15] + x[0]), [0.4, 1.1, 2], 0.02, rng),
        [0, 1, 1],
        None,
    )


def pandas_yield_curve(rng):
    """The Nelson–Siegel curve, fitted to the prices of coupon bonds."""
    flows = pd.DataFrame(
        [
            (last, year, 4 + 100 * (year == last))
            for last in (1, 2, 3, 5, 7, 10, 15, 20)
            for year in range(1, last + 1)
        ],
        columns=["bond", "year", "amount"],
    )

    def prices(x):
        decay = np.exp(-flows.year / x[3])
        loading = (1 - decay) * x[3] / flows.year
        percent = x[0] + x[1] * loading + x[2] * (loading - decay)
        return (flows.amount * np.exp(-percent / 100 * flows.year)).groupby(flows.bond).sum()

    return _misfit(prices, [5, -3, 4, 2], 0.02, rng), [4, -1, 1, 1.5], ([0, -10, 0, 0.5], 10)


def lmfit_peak_on_slope(rng):
    model = lmfit.models.LorentzianModel() + lmfit.models.LinearModel()
    names, grid = ("amplitude", "center", "sigma", "slope", "intercept"), np.linspace(0, 10, 80)

    def curve(x):
        return model.eval(x=grid, **dict(zip(names, x, strict=True)))

    bounds = ([0, 0, 0.05, -np.inf, -np.inf], np.inf)
    return _misfit(curve, [6, 4.6, 0.7, 0.1, 1], 0.05, rng), [4, 5, 1, 0, 0], bounds


MAKERS = {
    make.__name__: make
    for make in (
        statsmodels_logit,
        statsmodels_cox,
        statsmodels_local_level,
        sklearn_kernel_ridge,
        sklearn_calibration,
        stats_censored_weibull,
        stats_normal_mixture,
        solve_ivp_enzyme,
        expm_compartments,
        quad_debye,
        spline_alignment,
        pandas_yield_curve,
        lmfit_peak_on_slope,
    )
}


def build(name: str, minimum: float = np.nan) -> Problem:
    """A new copy for each run, since a package's model may keep state between calls."""
    objective, x0, bounds = MAKERS[name](np.random.default_rng(zlib.crc32(name.encode())))
    return problem(name, objective, x0, minimum, bounds)


def descend(case: Problem) -> np.ndarray:
    """A local minimum found with real calls only."""
    x, bounds = case.x0, case.bounds and optimize.Bounds(*case.bounds)
    with warnings.catch_warnings(action="ignore"):
        for _ in range(2):
            options = {"xatol": 1e-7, "fatol": 1e-12, "maxfev": 300 * case.n}
            x = optimize.minimize(case.objective, x, method="Nelder-Mead", bounds=bounds, options=options).x
    return x
