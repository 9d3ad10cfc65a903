"""Choosing the hyperparameters, by the marginal likelihood under weak priors."""

import numpy as np
import scipy

from ..._common.arrays import EPS, Matrix, Vector
from .kernel import JITTER, Hyperparameters, Kernel, Observations

# For the logarithm of each hyperparameter but the lengths: mean, standard deviation, least and greatest.
PRIORS = np.array(
    [
        (-1.0, 2.5, -10.0, 14.0),
        (-2.0, 2.5, -10.0, 14.0),
        (-4.0, 4.0, -18.0, 8.0),
        (0.0, 5.0, -12.0, 16.0),
        (0.0, 1.5, -7.0, 7.0),
    ]
)
# Their values for an objective that is all but quadratic, which a few steps from the prior do not reach.
NEARLY_QUADRATIC = (8.0, 8.0, -4.0, 0.0, 6.0)
# The usual length is this times the cube's diagonal (Hvarfner, Hellsten and Nardi, 2024).
USUAL_LENGTH = 0.4
# The lengths' logarithms scatter about their mean as Student's t, whose tails let a few stand out.
LENGTH_SCATTER = 0.6
LENGTH_FREEDOM = 3.0
LENGTH_LIMITS = (-5.0, 5.0)
# From each start. More would cost time, and were no better.
MOST_EVALUATIONS = 10
# A covariance that rounding has left indefinite gets this share of its largest entry, and then ever more.
FIRST_SHIFT = 1e-13


def fitted_logarithms(data: Observations, earlier: Vector) -> Vector:
    """The likelihood has several maxima. The search starts from the last fit, the prior and a quadratic."""
    count = int(data.groups.max()) + 1
    prior = np.append(np.full(count, np.log(USUAL_LENGTH * np.sqrt(count))), PRIORS[:, 0])

    def descend(start: Vector) -> tuple[Vector, float]:
        bounds = [LENGTH_LIMITS] * count + PRIORS[:, 2:].tolist()
        return scipy.optimize.fmin_l_bfgs_b(
            _negative_log_posterior,
            start,
            args=(data, prior),
            bounds=bounds,
            factr=1e-4 / EPS,
            maxfun=MOST_EVALUATIONS,
        )[:2]

    best, least = min(map(descend, [earlier, prior] if earlier.size else [prior]), key=lambda end: end[1])
    quadratic = np.append(prior[:count], NEARLY_QUADRATIC)
    return descend(quadratic)[0] if _negative_log_posterior(quadratic, data, prior)[0] < least else best


def cholesky(covariance: Matrix, noises: Vector) -> Matrix:
    """The lower factor, with the noises added to the covariance in place."""
    diagonal = covariance.reshape(-1)[:: len(covariance) + 1]
    diagonal += noises
    shift = FIRST_SHIFT * diagonal.max()
    while (attempt := scipy.linalg.lapack.dpotrf(covariance.T, lower=True))[1] and shift < np.inf:
        diagonal += shift
        shift *= 10
    return np.asarray(attempt[0])


def _negative_log_posterior(logarithms: Vector, data: Observations, prior: Vector) -> tuple[float, Vector]:
    value, gradient = _negative_log_likelihood(Hyperparameters.from_logarithms(logarithms), data)
    offsets = logarithms - prior
    lengths, others = offsets[: -len(PRIORS)], offsets[-len(PRIORS) :] / PRIORS[:, 1]
    common = lengths.sum() / lengths.size
    scatter = (lengths - common) / LENGTH_SCATTER
    value += (LENGTH_FREEDOM + 1) / 2 * np.log1p(scatter**2 / LENGTH_FREEDOM).sum()
    pulls = (LENGTH_FREEDOM + 1) * scatter / (LENGTH_FREEDOM + scatter**2) / LENGTH_SCATTER
    gradient += np.concatenate(
        [common / lengths.size + pulls - pulls.sum() / pulls.size, others / PRIORS[:, 1]]
    )
    return value + (common**2 + others @ others) / 2, gradient


def _negative_log_likelihood(fitted: Hyperparameters, data: Observations) -> tuple[float, Vector]:
    """With its gradient by the logarithms. The overall variance is set to its best value."""
    points, slopes, reach = data.points / fitted.lengths[data.groups], data.slopes.size, fitted.linear_range
    kernel, noises = Kernel(points, points, fitted), data.noises(fitted)
    covariance = np.ascontiguousarray(data.from_points(data.from_points(kernel.matrix).T).T)
    factor = cholesky(covariance, noises + data.rounding(kernel.matrix))
    inverse = scipy.linalg.lapack.dpotri(factor, lower=True)[0]
    inverse = inverse + inverse.T - np.diag(inverse.diagonal())
    targets = data.warped(reach)
    targets[slopes:] -= targets[slopes:].mean()
    weights = inverse @ targets
    variance = max(targets @ weights / targets.size, JITTER)
    # The warp stretches each observation by 1 / norm, which the density must allow for.
    norms = np.hypot(np.concatenate([data.slope_levels, data.values]), reach)
    value = targets.size / 2 * np.log(variance) + np.log(factor.diagonal() * norms).sum()

    by_covariance = (inverse - np.outer(weights, weights / variance)) / 2
    by_noise = by_covariance.diagonal() * noises
    by_kernel = data.to_points(data.to_points(by_covariance).T)
    matern, coupled, squares = by_kernel * kernel.falloff * (5 / 3), by_kernel * kernel.products, points**2
    linear = 2 * matern + 2 * fitted.separable * by_kernel + 4 * fitted.coupled * coupled
    by_length = 2 * matern.sum(axis=1) @ squares - (linear @ points * points).sum(axis=0)
    by_length -= 4 * fitted.separable * (by_kernel @ squares * squares).sum(axis=0)
    shares, shifts = (reach / norms) ** 2, data.values / norms[slopes:]
    changes = -np.concatenate([targets[:slopes] * shares[:slopes], shifts - shifts.mean()])
    others = [
        fitted.separable * np.vdot(by_kernel, kernel.separable),
        fitted.coupled * np.vdot(coupled, kernel.products),
        by_noise[slopes:].sum(),
        by_noise[:slopes].sum(),
        weights @ changes / variance + shares.sum(),
    ]
    return float(value), np.append(np.bincount(data.groups, by_length), others)
