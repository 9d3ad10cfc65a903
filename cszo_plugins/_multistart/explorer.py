"""Steps the size of the box, by the model of all trials, and what else the search asks of that model."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import numpy as np

from .._common.arrays import Matrix, Vector
from .design import design_fraction
from .messages import CONFIDENCE, Sample
from .options import Options
from .state import SearchState
from .surrogate import Aim, Surrogate, UnitCube, ranked_candidates

# The design has this many trials more than there are parameters, and at most the second figure.
DESIGN_SURPLUS = 3
LONGEST_DESIGN = 9
# Where a side is open, it spans this many typical moves.
OPEN_SPAN = 10.0
# The hyperparameters are fitted again once the table has grown by this share, and by between these rows.
REFIT_GROWTH = 0.25
REFIT_GAPS = (3, 80)
# Under noise, this share of the trials goes to locating the minimum, and the rest to finding low values.
KNOWLEDGE_SHARE = 0.7
# This many of the last trials of a known budget go to the model's best guess.
LAST_TRIALS = 2
# Beside more values than this, the first trials' slopes teach little and triple the model's time.
MOST_ROWS_WITH_SLOPES = 80
# Points that are tried in search of one that is new and that the host admits.
MOST_DRAWS = 30


class Explorer:
    """It lasts for one question to the search. Whatever needs the model goes through `_recalled`."""

    def __init__(self, options: Options, state: SearchState, stored: list[Vector] | None = None) -> None:
        """With the `results` that an earlier explorer `stored`, it repeats that one's answers for nothing."""
        self._options, self._state, self._stored = options, state, stored
        self._built: Surrogate | None = None
        self.results: list[Vector] = []

    @property
    def design_length(self) -> int:
        space = self._state.space
        return min(int(np.sum(space.lower < space.upper)) + DESIGN_SURPLUS, LONGEST_DESIGN)

    @property
    def has_model(self) -> bool:
        table, space = self._state.table, self._state.space
        has_signal = table.varies or (table.violations.any() and np.isfinite(table.values).sum() > 1)
        return bool(
            has_signal and table.counts.size >= self.design_length and (space.lower < space.upper).any()
        )

    def design_point(self) -> Vector:
        state, space, centre = self._state, self._state.space, self._state.centre
        fractions = np.array(
            [
                design_fraction(state.seed, max(state.asks, state.calls), index, is_ordered=not is_unordered)
                for index, is_unordered in enumerate(space.unordered)
            ]
        )
        rng = state.rng()
        for _ in range(MOST_DRAWS):
            values = space.filled(
                space.at_fractions(fractions), space.moved(centre, OPEN_SPAN * (fractions - 0.5))
            )
            if self._is_new(values) and self._options.is_admitted(values):
                return values
            fractions = rng.random(space.size)
        return self._admitted_toward(values)

    def proposal(self, calls_left: int | None) -> Vector:
        state, rng = self._state, self._state.rng()
        aim = Aim.KNOWLEDGE if state.is_noisy and rng.random() < KNOWLEDGE_SHARE else Aim.IMPROVEMENT
        is_polished = state.best_run is not None and not state.has_run_failed
        if not state.is_noisy and (is_polished or state.table.ties > 2):
            aim = Aim.OTHER_MINIMUM
        elif not state.is_noisy and calls_left is not None and 0 < calls_left <= LAST_TRIALS:
            aim = Aim.LOWEST_MEAN

        def first_usable(model: Surrogate) -> Vector:
            ranked = ranked_candidates(model, aim, rng)
            new = islice(filter(self._is_new, ranked), MOST_DRAWS)
            admitted = next(filter(self._options.is_admitted, new), None)
            return self._admitted_toward(ranked[0]) if admitted is None else admitted

        return self._recalled(first_usable)

    def adjusted(self, values: Vector) -> Vector:
        """Move a neighbour's floats to where its own minimum is expected, if that is clearly lower."""

        def lowest(model: Surrogate) -> Vector:
            centre, point = model.cube.coordinates(np.array([self._state.centre, values]))
            # The model's own error at the best point is taken out.
            moved = model.cube.values(centre + model.polished(point, 1.0) - model.polished(centre, 1.0))
            moved = np.where(self._state.space.step > 0, values, moved)
            (before, error), (after, _) = model.estimate(point), model.estimate(model.cube.coordinates(moved))
            return moved if before - after > error and self._options.is_admitted(moved) else values

        return self._recalled(lowest)

    def incumbent(self) -> Sample:
        """The model's estimate of the minimum."""

        def estimate(model: Surrogate) -> Vector:
            values = self._admitted_toward(model.cube.values(model.incumbent()))
            point = model.cube.coordinates(values := self._options.projected(self._state.space, values))
            values[model.cube.which[~model.used(point)]] = np.nan
            return np.append(values, model.estimate(point))

        *values, value, error = self._recalled(estimate).tolist()
        return Sample(np.array(values), value, np.empty(0), self._state.space, error)

    def revalued(self, sample: Sample) -> Sample:
        """With the model's value for its point, and that value's error."""
        value, error = self._recalled(
            lambda model: np.array(model.estimate(self._point(sample, model)))
        ).tolist()
        return replace(sample, value=value, error=error)

    def displaces(self, incumbent: Sample, estimate: Sample) -> bool:
        """Whether a run's estimate is clearly worse than the incumbent, and no mere step from it."""
        space, own = self._state.space, self.revalued(estimate)
        margin = CONFIDENCE * float(np.hypot(own.error, incumbent.error))
        if space.setting(space.padded(estimate.values)) == space.setting(incumbent.values):
            margin = max(margin, self._state.noise.real) if self._options.is_auto else np.inf
        return own.value - incumbent.value > margin

    def noise_and_hessian(self, sample: Sample) -> tuple[float, Matrix]:
        """For a local run from there. The Hessian is in its continuous parameters, on their scales."""

        def measured(model: Surrogate) -> Vector:
            floats = sample.space.movable(sample.values, discrete=False)
            return np.append(model.noise, model.hessian(self._point(sample, model), floats))

        results = self._recalled(measured)
        return float(results[0]), results[1:].reshape(round((results.size - 1) ** 0.5), -1)

    def _point(self, sample: Sample, model: Surrogate) -> Vector:
        return model.cube.coordinates(self._state.whole(sample.values))

    def _is_new(self, values: Vector) -> bool:
        """A repeat under noise says nothing of slopes, so it is of use only where there are none."""
        state = self._state
        is_out = any(np.array_equal(values, call.values) for call in state.pending.evaluations.values())
        return not is_out and (
            (state.is_noisy and not state.space.has_floats) or not state.table.holds(values, state.space)
        )

    def _admitted_toward(self, values: Vector) -> Vector:
        """The first point that the host admits, on the way from these values to the best."""
        space, centre = self._state.space, self._state.centre
        for _ in range(MOST_DRAWS):
            if self._options.is_admitted(values):
                return values
            values = space.nearest(np.where(space.unordered, centre, (values + centre) / 2))
        return centre

    def _recalled(self, compute: Callable[[Surrogate], Vector]) -> Vector:
        state = self._state
        if not self.results:
            added, growth = state.table.added, np.clip(REFIT_GROWTH * state.fitted_rows, *REFIT_GAPS)
            fitted = self._result(lambda: self._refitted(is_due=added > state.fitted_rows + growth))
            if fitted.size:
                state.hyperparameters, state.fitted_rows = fitted, added
        return self._result(lambda: compute(self._model()))

    def _result(self, compute: Callable[[], Vector]) -> Vector:
        with np.errstate(all="ignore"):
            self.results.append(compute() if self._stored is None else self._stored[len(self.results)])
        return self.results[-1]

    def _refitted(self, *, is_due: bool) -> Vector:
        """Empty if the present hyperparameters still serve."""
        model, present = self._model(), self._state.hyperparameters
        return model.fit(present) if is_due or not model.is_suited_by(present) else np.empty(0)

    def _model(self) -> Surrogate:
        state, space = self._state, self._state.space
        if self._built is None:
            calls = [call.values for call in state.pending.evaluations.values() if call.run is None]
            pending = np.array([space.padded(values) for values in calls]).reshape(len(calls), space.size)
            uses_slopes = state.has_use_for_slopes and state.table.counts.size <= MOST_ROWS_WITH_SLOPES
            cube = UnitCube(space, state.centre)
            self._built = Surrogate(state.table, cube, pending, uses_slopes=uses_slopes)
        self._built.logarithms = state.hyperparameters
        return self._built
