"""Negative log-likelihoods of seeded synthetic data."""

import numpy as np
from scipy.special import expit

from .problem import problem, squares


def softplus(z):
    """log(1 + exp(z)) without overflow."""
    positive = z.real > 0
    return np.where(positive, z, 0) + np.log(1 + np.exp(np.where(positive, -z, z)))


def log_sum_exp(z):
    """Over the last axis, without overflow."""
    top = z.real.max(axis=-1, keepdims=True)
    return top[..., 0] + np.log(np.sum(np.exp(z - top), axis=-1))


def design(rng, rows, n, correlation=0.7):
    """An intercept and n - 1 features, each correlated with its neighbours."""
    index = np.arange(n - 1)
    root = np.linalg.cholesky(correlation ** np.abs(index[:, None] - index))
    return np.column_stack([np.ones(rows), rng.standard_normal((rows, n - 1)) @ root.T])


def logistic(n, rows, ridge=0.0):
    rng = np.random.default_rng([1, n])
    features = design(rng, rows, n)
    labels = rng.random(rows) < expit(features @ rng.normal(0, 2 / n**0.5, n))
    signed = np.where(labels, -1.0, 1.0)[:, None] * features
    return lambda x: np.sum(softplus(signed @ x)) + ridge * squares(x) / 2


def poisson(n, rows):
    rng = np.random.default_rng([2, n])
    features = design(rng, rows, n)
    counts = rng.poisson(np.exp(1 + features @ rng.normal(0, 0.8 / n**0.5, n)))
    totals = counts @ features
    return lambda x: np.sum(np.exp(features @ x)) - totals @ x


def softmax(width, classes, rows):
    rng = np.random.default_rng([3, width])
    features = design(rng, rows, width)
    labels = np.argmax(features @ rng.normal(0, 0.7, (width, classes)) + rng.gumbel(size=(rows, classes)), 1)

    def objective(x):
        scores = features @ x.reshape(width, classes)
        return np.sum(log_sum_exp(scores) - scores[np.arange(rows), labels]) + squares(x) / 20

    return objective


def weibull(n, rows):
    """Censored lifetimes; x holds the log of the shape, then the coefficients of the log of the scale."""
    rng = np.random.default_rng([4, n])
    features = design(rng, rows, n - 1)
    lifetimes = np.exp(2 + features @ rng.normal(0, 0.4, n - 1)) * rng.weibull(2.5, rows)
    end = np.quantile(lifetimes, 0.8)
    seen, log_times = lifetimes < end, np.log(np.minimum(lifetimes, end))

    def objective(x):
        z = np.exp(x[0]) * (log_times - features @ x[1:])
        return np.sum(np.exp(z) - seen * (x[0] + z))

    return objective


def gaussian_mixture(means, rows):
    """x holds the means, the log deviations and all but the first of the log odds."""
    k = len(means)
    rng = np.random.default_rng([5, k])
    member = rng.choice(k, rows, p=rng.dirichlet(np.full(k, 8)))
    sample = rng.normal(np.array(means)[member], rng.uniform(0.5, 1.2, k)[member])[:, None]

    def objective(x):
        odds = np.concatenate(([0.0], x[2 * k :]))
        z = (sample - x[:k]) * np.exp(-x[k : 2 * k])
        return rows * log_sum_exp(odds) - np.sum(log_sum_exp(odds - x[k : 2 * k] - z**2 / 2))

    return objective


def student_regression(n, rows):
    """Errors with 4 degrees of freedom; x holds the log of their scale, then the coefficients."""
    rng = np.random.default_rng([6, n])
    features = design(rng, rows, n - 1)
    y = features @ rng.normal(0, 2, n - 1) + 0.3 * rng.standard_t(4, rows)
    return lambda x: rows * x[0] + 2.5 * np.sum(np.log(1 + ((y - features @ x[1:]) * np.exp(-x[0])) ** 2 / 4))


PROBLEMS = (
    problem("logistic_8", logistic(8, 200), np.zeros(8)),
    problem("logistic_60", logistic(60, 300, ridge=1), np.zeros(60)),
    problem("poisson_6", poisson(6, 150), np.zeros(6)),
    problem("poisson_20", poisson(20, 200), np.zeros(20)),
    problem("softmax_24", softmax(6, 4, 150), np.zeros(24)),
    problem("weibull_2", weibull(2, 100), np.zeros(2)),
    problem("weibull_7", weibull(7, 200), np.zeros(7)),
    problem("mixture_5", gaussian_mixture([-1, 2], 200), [-0.5, 0.5, 0, 0, 0]),
    problem("mixture_8", gaussian_mixture([-3, 0, 4], 300), [-1, 0, 1, 0, 0, 0, 0, 0]),
    problem("student_10", student_regression(10, 150), np.zeros(10)),
)
