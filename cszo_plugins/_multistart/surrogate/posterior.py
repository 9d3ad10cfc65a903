"""A Gaussian process, given its observations. All values here are warped, and less their mean."""

from typing import NamedTuple

import numpy as np
import scipy

from ..._common.arrays import Matrix, Vector
from .kernel import JITTER, Hyperparameters, Kernel, Observations, prior_variances
from .likelihood import cholesky


class Prediction(NamedTuple):
    means: Vector
    variances: Vector
    scaled: Matrix
    explained: Matrix
    """Its rows' products are what the observations take from the prior's covariances."""


class Posterior:
    def __init__(self, data: Observations, fitted: Hyperparameters, awaited: Matrix) -> None:
        """The `awaited` points have no values yet, so they lower the variance and leave the mean."""
        self._fitted, self._lengths = fitted, fitted.lengths[data.groups]
        self._points = np.vstack([data.points, awaited]) / self._lengths
        prior = Kernel(self._points, self._points, fitted).matrix
        noises = np.append(data.noises(fitted), np.full(len(awaited), fitted.noise)) + data.rounding(prior)
        factor = cholesky(np.ascontiguousarray(data.from_points(data.from_points(prior).T).T), noises)
        inverse = scipy.linalg.lapack.dtrtri(factor, lower=True)[0]
        targets, slopes = data.warped(fitted.linear_range), data.slopes.size
        self.offset = float(targets[slopes:].mean())
        targets[slopes:] -= self.offset
        whitened = inverse[: targets.size, : targets.size] @ targets
        weights = whitened @ inverse[: targets.size]
        self._variance = max(float(whitened @ whitened) / targets.size, JITTER)
        self._weights, self._whitening = data.to_points(weights), data.to_points(inverse.T)
        self.noise_variance = self._variance * fitted.noise
        self.smoothed = (targets - (weights * noises)[: targets.size])[slopes:]
        """The mean at each point with a value."""

    def means(self, points: Matrix) -> Vector:
        return Kernel(points / self._lengths, self._points, self._fitted).matrix @ self._weights

    def mean_and_gradient(self, point: Vector) -> tuple[float, Vector]:
        """In units of the prior's standard deviation."""
        fitted, points, scaled = self._fitted, self._points, point / self._lengths
        kernel, weights = Kernel(scaled[None], points, fitted), self._weights / self._variance**0.5
        matern = 5 / 3 * weights * kernel.falloff[0]
        gradient = (matern + weights * (fitted.separable + 2 * fitted.coupled * kernel.products[0])) @ points
        gradient += scaled * (2 * fitted.separable * (weights @ points**2) - matern.sum())
        return float(kernel.matrix[0] @ weights), gradient / self._lengths

    def predict(self, points: Matrix) -> Prediction:
        scaled = points / self._lengths
        covariances = Kernel(scaled, self._points, self._fitted).matrix
        explained = covariances @ self._whitening
        variances = prior_variances(scaled, self._fitted) - np.einsum("ij,ij->i", explained, explained)
        variances = self._variance * np.maximum(variances, JITTER**2)
        return Prediction(covariances @ self._weights, variances, scaled, explained)

    def covariances(self, first: Prediction, second: Prediction) -> Matrix:
        prior = Kernel(first.scaled, second.scaled, self._fitted).matrix
        return self._variance * (prior - first.explained @ second.explained.T)
