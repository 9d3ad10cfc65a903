"""Which point is most worth a trial, by the model."""

from enum import Enum, auto

import numpy as np
import scipy

from ..._common.arrays import TINY, Matrix, Vector
from .model import Surrogate
from .posterior import Posterior, Prediction

# Candidates about each of the best trial and the mean's minimum, about other good trials, and anywhere.
NEAR_BEST = 45
NEAR_BEST_PER_VARIABLE = 12
NEAR_OTHERS = 25
ANYWHERE = 25
# More are then drawn about the best candidate.
REFINEMENTS = 40
# Their distances, as shares of the cube, are even in logarithm between these.
MOVES = (0.004, 0.5)
REFINING_MOVES = (0.002, 0.15)
# A variable's moves follow its length, up to this factor.
ANISOTROPY = 3.0
# Expected improvement explores too much for a short study, so it is given this share of the uncertainty.
EXPLORATION = 0.7
# As a share of the scatter of the warped values.
CLEAR_IMPROVEMENT = 0.02
# The knowledge gradient considers this many rivals to the present minimum.
RIVALS = 25


class Aim(Enum):
    IMPROVEMENT = auto()
    """A value below the best so far (Jones, Schonlau and Welch, 1998)."""
    KNOWLEDGE = auto()
    """A better estimate of the minimum under noise (Frazier, Powell and Dayanik, 2009)."""
    OTHER_MINIMUM = auto()
    """A value clearly below the best, which a local run has polished or which lies on a plateau."""
    LOWEST_MEAN = auto()
    """For the last trials, when there is no time to use what exploring would teach."""


def ranked_candidates(model: Surrogate, aim: Aim, rng: np.random.Generator) -> Matrix:
    """Values to try, the most promising first."""
    trials, cube = model.ranking[0], model.cube
    minimum = model.polished(trials[0])
    others = trials[(len(trials) * rng.random(NEAR_OTHERS) ** 3).astype(int)]
    centres = np.vstack(
        [np.tile([trials[0], minimum], (min(NEAR_BEST, NEAR_BEST_PER_VARIABLE * cube.size), 1)), others]
    )
    anywhere = rng.random((ANYWHERE, cube.size)) * cube.choices
    anywhere = cube.snapped(np.where(cube.is_unordered, np.floor(anywhere), anywhere))
    points = np.vstack([minimum, _around(centres, MOVES, model, rng), anywhere])
    scores = _scores(points, model, aim)
    if aim is not Aim.KNOWLEDGE:
        closer = _around(np.tile(points[scores.argmax()], (REFINEMENTS, 1)), REFINING_MOVES, model, rng)
        points, scores = np.vstack([points, closer]), np.append(scores, _scores(closer, model, aim))
    return cube.values(points[np.argsort(-scores, kind="stable")])


def _around(
    centres: Matrix, limits: tuple[float, float], model: Surrogate, rng: np.random.Generator
) -> Matrix:
    """Move a random share of each point's coordinates, and at least one."""
    cube, (count, size), lengths = model.cube, centres.shape, np.log(model.fitted[0].lengths)
    distances = limits[0] * (limits[1] / limits[0]) ** rng.random((count, 1))
    # Another choice is always a long move.
    shares = rng.random((count, 1)) * np.where(cube.is_unordered, distances, 1.0)
    is_moved = rng.random((count, size)) < shares
    is_moved[np.arange(count), rng.integers(size, size=count)] = True
    spreads = distances * np.clip(np.exp(lengths - lengths.mean()), 1 / ANISOTROPY, ANISOTROPY)
    if not cube.is_continuous.all():
        spreads = np.maximum(spreads, cube.strides(centres[0]))
    moved = centres + spreads * rng.standard_normal((count, size))
    if cube.is_unordered.any():
        moved = np.where(cube.is_unordered, rng.integers(cube.choices, size=(count, size)), moved)
    return cube.snapped(np.where(is_moved, moved, centres))


def _scores(points: Matrix, model: Surrogate, aim: Aim) -> Vector:
    """The logarithm of each point's worth."""
    features, objective, least = model.features(points), model.objective, model.ranking[1][0]
    chances = model.log_chances(features)
    if least == np.inf:
        return chances
    prediction = objective.predict(features)
    if aim is Aim.KNOWLEDGE and prediction.variances[0] < objective.noise_variance:
        return chances + _log_knowledge_gradients(objective, prediction, chances > np.log(0.5))
    if len(model.pending):
        # The trials that are out are believed to give their means (Ginsbourger and others, 2010).
        is_likely = model.log_chances(model.pending) > np.log(0.5)
        least = objective.means(model.pending)[is_likely].min(initial=least)
    if aim is Aim.OTHER_MINIMUM:
        # Any gain from other discrete values is news.
        is_alike = (points == model.ranking[0][0])[:, ~model.cube.is_continuous].all(axis=1)
        least = least - CLEAR_IMPROVEMENT * objective.smoothed.std() * (is_alike | (model.table.ties > 2))
    deviations = np.sqrt(prediction.variances) * EXPLORATION ** (1 if aim is not Aim.LOWEST_MEAN else 4)
    # A trial teaches little where the mean is known better than one call (Huang and others, 2006).
    novelty = 1 - np.sqrt(objective.noise_variance / (objective.noise_variance + prediction.variances))
    return chances + _log_expected_excess(least - prediction.means, deviations) + np.log(novelty + TINY)


def _log_knowledge_gradients(objective: Posterior, prediction: Prediction, is_feasible: np.ndarray) -> Vector:
    """For a trial at each point, the most that any one rival is expected to undercut the minimum by."""
    means = np.where(is_feasible, prediction.means, prediction.means.max())
    lowest, hopes = int(means.argmin()), means - np.sqrt(prediction.variances)
    rivals = np.argsort(hopes)[:RIVALS]
    rows = np.append(lowest, rivals[rivals != lowest])
    shifts = objective.covariances(Prediction(*(part[rows] for part in prediction)), prediction)
    deviations = np.abs(shifts[1:] - shifts[0]) / np.sqrt(prediction.variances + objective.noise_variance)
    return _log_expected_excess((means[lowest] - means[rows[1:]])[:, None], deviations + TINY**0.25).max(
        axis=0
    )


def _log_expected_excess(means: Matrix, deviations: Matrix) -> Matrix:
    """log E max(X, 0) for normal X, without underflow in the tail (Ament and others, 2023)."""
    z = np.clip(means / deviations, -1e6, None)
    tail, body = np.minimum(z, -1.0), np.clip(z, -1.0, 1e100)
    in_tail = np.log1p(tail * np.sqrt(np.pi / 2) * scipy.special.erfcx(-tail / np.sqrt(2))) - tail**2 / 2
    in_body = np.log(body * scipy.special.ndtr(body) * np.sqrt(2 * np.pi) + np.exp(-(body**2) / 2))
    return np.log(deviations) + np.where(z < -1, in_tail, in_body)
