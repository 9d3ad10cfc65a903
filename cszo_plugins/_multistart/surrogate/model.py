"""The models of a table of trials: of the objective, of the constraints, and of where calls fail."""

from functools import cached_property

import numpy as np
import scipy

from ..._common.arrays import Indices, Mask, Matrix, Vector
from .conditions import Conditions
from .kernel import SLOPE_INTERVAL, Hyperparameters, Observations
from .likelihood import PRIORS, fitted_logarithms
from .posterior import Posterior
from .table import TrialTable, widened
from .unit_cube import UnitCube

# The warp is linear about this quantile of the values. About the least it would magnify a lucky call.
WARP_CENTRE = 0.1
# The upper quartile is this many times as far above the least value as the lower, as for an exponential.
MANY_MAGNITUDES = 1e5
# That is judged by the first rows, since later ones crowd about the minimum of any objective.
SPREAD_OUT_ROWS = 8
# A highest value that repeats, and is this many times the others' range above them, is a penalty constant.
PENALTY = 10.0
# Values beyond this many times the usual are cut, so that their squares stay finite.
LARGEST_VALUE = 1e100
# The minimum of the mean is sought this far from the best trial, with at most this many evaluations.
POLISH_RADIUS = 0.15
POLISH_EVALUATIONS = 8
# An estimate must meet the constraints by this many of the model's standard errors.
FEASIBLE_ERRORS = 1.0
# The Hessian is a difference of gradients over this distance.
HESSIAN_INTERVAL = 0.02


class Surrogate:
    """Points are in the cube's coordinates. The table must hold two different values."""

    def __init__(self, table: TrialTable, cube: UnitCube, pending: Matrix, *, uses_slopes: bool) -> None:
        self.cube, self.table = cube, table
        self.trials = cube.coordinates(widened(table.points, cube.space.size))
        self._conditions = Conditions(self.trials, np.flatnonzero(~cube.is_continuous))
        self._has_value = np.isfinite(table.values) & ~_is_penalty(table.values)
        self._centre = cube.features(self.trials).mean(axis=0)
        self.pending = self.features(cube.coordinates(pending))
        self._level, self._scale = _level_and_scale(
            table.values[self._has_value], table.is_visited[self._has_value]
        )
        self._data = [self._objective_data(uses_slopes), *self._limit_data()]
        self.logarithms = np.empty(0)

    def fit(self, earlier: Vector) -> Vector:
        """Return the logarithms of all the models' hyperparameters."""
        starts = np.split(earlier if self.is_suited_by(earlier) else earlier[:0], len(self._data))
        return np.concatenate(list(map(fitted_logarithms, self._data, starts)))

    def is_suited_by(self, logarithms: Vector) -> bool:
        return logarithms.size == len(self._data) * (self.cube.size + len(PRIORS))

    @cached_property
    def fitted(self) -> list[Hyperparameters]:
        return list(map(Hyperparameters.from_logarithms, self.logarithms.reshape(len(self._data), -1)))

    @cached_property
    def objective(self) -> Posterior:
        """A failed trial leaves as little to learn there as one that is out."""
        failed = self.cube.features(self.trials[~self._has_value]) - self._centre
        return Posterior(self._data[0], self.fitted[0], np.vstack([failed, self.pending]))

    @cached_property
    def limits(self) -> list[Posterior]:
        """Each is of a quantity that must be at most 0."""
        pairs = zip(self._data[1:], self.fitted[1:], strict=True)
        return [Posterior(data, fitted, self.pending[:0]) for data, fitted in pairs]

    def features(self, points: Matrix) -> Matrix:
        return self.cube.features(self._conditions.applied(points)) - self._centre

    def log_chances(self, features: Matrix) -> Vector:
        """That a call succeeds and is feasible."""
        logarithms = np.zeros(len(features))
        for limit in self.limits:
            means, variances = limit.predict(features)[:2]
            logarithms += scipy.special.log_ndtr(
                -(means + limit.offset) / np.sqrt(variances + limit.noise_variance)
            )
        return logarithms

    @cached_property
    def ranking(self) -> tuple[Matrix, Vector]:
        """The trials with a value, best first, and the mean at each; infinite if the trial was infeasible."""
        violations = self.table.violations[self._has_value]
        order = np.lexsort((self.objective.smoothed, violations))
        means = np.where(violations > 0, np.inf, self.objective.smoothed)
        trials = self.trials[self._has_value][order]
        return np.where(np.isnan(trials), self.cube.middle, trials), means[order]

    def polished(self, start: Vector, radius: float = POLISH_RADIUS) -> Vector:
        """The minimum of the mean near a point, in its continuous parameters."""
        cube, features = self.cube, self.features(start[None])[0]
        is_free = cube.is_continuous & ~np.isnan(self._conditions.applied(start[None])[0])
        if not is_free.any():
            return start
        columns = is_free[cube.groups]

        def mean(free: Vector) -> tuple[float, Vector]:
            features[columns] = free - self._centre[columns]
            value, gradient = self.objective.mean_and_gradient(features)
            return value, gradient[columns]

        point = start.copy()
        bounds = np.clip(start[is_free, None] + [-radius, radius], 0, 1)
        point[is_free] = scipy.optimize.fmin_l_bfgs_b(
            mean, start[is_free], bounds=bounds, maxfun=min(POLISH_EVALUATIONS, 1 + int(is_free.sum()))
        )[0]
        return point

    def incumbent(self) -> Vector:
        """Where the minimum is believed to be: between the best trial and the mean's minimum beside it."""
        best = self.ranking[0][0]
        path = best + np.linspace(1, 0, 20)[:, None] * (self.polished(self.polished(best)) - best)
        is_safe = self.log_chances(self.features(path)) >= scipy.special.log_ndtr(FEASIBLE_ERRORS)
        return np.asarray(path[is_safe.argmax()] if is_safe.any() else best)

    def used(self, point: Vector) -> Mask:
        return ~np.isnan(self._conditions.applied(point[None])[0])

    def estimate(self, point: Vector) -> tuple[float, float]:
        """The objective's value, and its standard error."""
        prediction = self.objective.predict(self.features(point[None]))
        warped = float(prediction.means[0]) + self.objective.offset
        value = self._level + self._scale * self.fitted[0].linear_range * np.sinh(warped)
        return float(value), self._stretch(warped) * float(prediction.variances[0]) ** 0.5

    @property
    def noise(self) -> float:
        """The standard deviation of one call near the minimum."""
        return (
            self._stretch(self.objective.smoothed.min() + self.objective.offset)
            * self.objective.noise_variance**0.5
        )

    def hessian(self, point: Vector, parameters: Indices) -> Matrix:
        """Of the objective, in these parameters on their own scales."""
        axes = (parameters[:, None] == self.cube.which).astype(float)
        moves, units = HESSIAN_INTERVAL * axes, axes @ (1 / self.cube.widths)
        pairs = (moves[:, None] + np.array([1, -1])[:, None, None, None] * moves).reshape(-1, point.size)
        ahead, behind = (self.objective.means(self.features(point + side * pairs)) for side in (1, -1))
        together, apart = (ahead + behind).reshape(2, len(moves), len(moves))
        stretch = self._stretch(self.objective.smoothed.min() + self.objective.offset)
        return np.asarray(stretch * (together - apart) * np.outer(units, units) / (2 * HESSIAN_INTERVAL) ** 2)

    def _stretch(self, warped: float) -> float:
        """The objective's change for a unit change in its warped value."""
        return self._scale * self.fitted[0].linear_range * float(np.cosh(warped))

    def _standardised(self, values: Vector) -> Vector:
        with np.errstate(over="ignore"):
            return np.clip((values - self._level) / self._scale, -LARGEST_VALUE, LARGEST_VALUE)

    def _observed(self, rows: Mask, values: Vector) -> Observations:
        points, none = self.cube.features(self.trials[rows]) - self._centre, np.empty(0)
        return Observations(points, self.cube.groups, values, self.table.counts[rows], none, none)

    def _objective_data(self, uses_slopes: bool) -> Observations:
        cube, table = self.cube, self.table
        data = self._observed(self._has_value, self._standardised(table.values[self._has_value]))
        if not (uses_slopes and len(table.slope_points)):
            return data
        points = cube.coordinates(widened(table.slope_points, cube.space.size))
        steps = np.nan_to_num(widened(table.slope_steps, cube.space.size)[:, cube.which] / cube.widths)
        levels, changes = self._standardised(table.slope_outputs[:, 0]), table.slope_outputs[:, 1]
        lengths = np.linalg.norm(steps, axis=1)
        kept = (lengths > 0) & (levels < LARGEST_VALUE)
        moves = SLOPE_INTERVAL * steps[kept] / lengths[kept, None]
        ends = cube.features(np.vstack([points[kept] + moves, points[kept] - moves])) - self._centre
        slopes = changes[kept] / lengths[kept] / self._scale
        return Observations(
            np.vstack([ends, data.points]), data.groups, data.values, data.counts, slopes, levels[kept]
        )

    def _limit_data(self) -> list[Observations]:
        """One model serves all constraints: of the largest, each in units of its own usual size."""
        found, constraints = [], self.table.outputs[:, 1:]
        if self.table.violations.any():
            sizes = np.ma.median(
                np.ma.masked_invalid(np.where(constraints != 0, np.abs(constraints), np.nan)), axis=0
            )
            largest = np.fmax.reduce(constraints / sizes.filled(1.0), axis=1)
            # A constraint that is clipped at 0, or is not set, is met with room to spare for all we know.
            largest = np.where(np.isnan(largest) | ((largest == 0) & ~(largest < 0).any()), -1.0, largest)
            found.append(self._observed(self._has_value, np.minimum(largest[self._has_value], LARGEST_VALUE)))
        if not self._has_value.all():
            found.append(self._observed(np.full(self._has_value.size, True), 1 - 2.0 * self._has_value))
        return found


def _level_and_scale(values: Vector, is_visited: Mask) -> tuple[float, float]:
    """About which the warp is linear, and how far. Values of many magnitudes get a plain logarithm."""
    ordered, explored = np.sort(values), np.sort(values[~is_visited][:SPREAD_OUT_ROWS])
    least, middle, greatest = ordered[[0, values.size // 2, -1]].tolist()
    quarter = explored.size // 4
    if quarter and 0 < MANY_MAGNITUDES * (explored[quarter] - least) < explored[-1 - quarter] - least:
        gap = min(float(values[values > least].min()) - least, abs(least) or np.inf)
        return least - gap, gap
    return float(ordered[int(WARP_CENTRE * values.size)]), middle - least or greatest - least or 1.0


def _is_penalty(values: Vector) -> Mask:
    is_highest = values == np.nanmax(values)
    others = values[np.isfinite(values) & ~is_highest]
    if is_highest.sum() < 2 or not others.size:
        return np.zeros(values.size, bool)
    return is_highest & (values > others.max() + PENALTY * (np.ptp(others) or abs(others[0])))
