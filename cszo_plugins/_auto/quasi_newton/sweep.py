"""One measurement of slope and curvature along each of the model's directions."""

import math
from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Indices, Mask, Matrix, Vector
from ..._common.saved import saved
from ..._derivatives import Reading, WideReading
from .difference_interval import NARROWING

MOST_NARROWINGS = 4
# A first probe whose second-order term exceeds this share of f and its change is outside Taylor's reach.
TOO_WIDE = 0.5
# Unless a narrower one agrees to this share: at a minimum of zero every probe dwarfs f.
CONFIRMED = 0.1
# A wide probe this many times rougher than its noise met a pole, a cut or an outlier, and is made again.
TOO_ROUGH = 10.0
WIDE_NARROWINGS = 0.1, 0.6


@saved("sweep")
@dataclass(slots=True)
class Sweep:
    which: Indices
    """The Hessian's rows that the sweep covers."""
    radii: Vector
    values: Matrix
    slopes: Matrix
    curvatures: Matrix
    slope_errors: Vector
    curvature_errors: Vector
    todo: Indices
    """Positions in `which` that are still to be measured."""
    first_radii: Vector
    is_forward: bool = False
    is_of_stale_rows: bool = False
    """Whether it covers only the variables that sweeps skipped while they were pressed against bounds."""
    narrowings: int = 0

    @classmethod
    def over(cls, which: Indices, radii: Vector, width: int, is_forward: bool, is_stale: bool) -> "Sweep":
        count = len(which)
        values, slopes, curvatures = (np.zeros((count, width)) for _ in range(3))
        errors = np.zeros(count), np.full(count, np.inf)
        todo = np.arange(count)
        return cls(
            which, radii, values, slopes, curvatures, *errors, todo, radii.copy(), is_forward, is_stale
        )

    @property
    def has_failed(self) -> bool:
        return self.narrowings > MOST_NARROWINGS

    @property
    def variance(self) -> float:
        """The squared error of the gradient."""
        return float(self.slope_errors @ self.slope_errors)

    def has_slope(self, rows: Mask) -> bool:
        """Whether any of these rows has a slope beyond its error."""
        return bool((np.abs(self.slopes[rows]) > self.slope_errors[rows, None]).any())

    @property
    def is_measured(self) -> Mask:
        return self.curvature_errors < np.inf

    def supply(self, row: int, slopes: Vector, error: float) -> None:
        """Fill in a row's slopes from elsewhere, unless that leaves nothing to measure."""
        if len(self.todo) > 1:
            position = self.which.searchsorted(row)
            self.slopes[position], self.slope_errors[position] = slopes, error
            self.todo = self.todo[self.todo != position] if position else self.todo[1:]

    def absorb(self, reading: Reading, blind_value: float | None) -> None:
        """With f(x), for radii that were mere guesses, also repeat probes that dwarf f and its slopes."""
        before = self.curvatures[self.todo, 0] if self.narrowings else None
        self._record(reading)
        if blind_value is None and math.isfinite(reading.slopes.sum()):
            self.todo = self.todo[:0]
            return
        again = np.any(~np.isfinite(reading.slopes), axis=1)
        if blind_value is not None and self.narrowings < MOST_NARROWINGS - 1 and not again.all():
            radii = self.radii[self.todo]
            yardstick = abs(blind_value) + np.abs(reading.slopes[:, 0] * radii)[~again].max()
            curvatures = self.curvatures[self.todo, 0]
            is_too_wide = (np.abs(curvatures) * radii**2 > TOO_WIDE * yardstick) & (yardstick > 0)
            if before is not None:
                is_too_wide &= ~(np.abs(curvatures - before) < CONFIRMED * np.abs(before))
            again |= is_too_wide
        self._repeat(again, 1.0 if self.is_forward else NARROWING)

    def doubt_surprises(self, value_error: float, weights: Vector, *, small_too: bool) -> None:
        """Allow for this error in values where it would explain a curvature that is large or exactly 0."""
        sizes = np.abs(self.curvatures @ weights)
        doubted = np.maximum(self.curvature_errors, 2 * value_error / self.radii**2)
        self.curvature_errors = np.where(
            (sizes > 1) | (sizes == 0) | small_too, doubted, self.curvature_errors
        )

    def absorb_wide(self, reading: WideReading) -> None:
        self._record(reading)
        self.values[self.todo] = reading.values
        failed = ~(np.isfinite(reading.slopes).all(axis=1) & np.isfinite(reading.roughness))
        again = failed | ((reading.roughness > TOO_ROUGH) & (self.narrowings < MOST_NARROWINGS))
        narrowing = np.clip(reading.roughness[again] ** (-1 / reading.order), *WIDE_NARROWINGS)
        self._repeat(again, np.where(failed[again], WIDE_NARROWINGS[0], narrowing))

    def tame_outliers(self, most: float, exempt: Mask) -> None:
        """Pull in slopes that stand far out from both their errors and their fellows."""
        if not exempt.all() and self.slopes.shape[1] == 1:
            typical = np.sort(np.abs(self.slopes[~exempt, 0]))[(np.count_nonzero(~exempt) - 1) // 2]
            reach = np.where(exempt, np.inf, most * np.maximum(self.slope_errors, 2 * typical))
            self.slopes[:, 0] = np.clip(self.slopes[:, 0], -reach, reach)

    def _record(self, reading: Reading) -> None:
        todo = self.todo
        assert reading.curvatures is not None
        self.slopes[todo], self.curvatures[todo] = reading.slopes, reading.curvatures
        self.slope_errors[todo], self.curvature_errors[todo] = reading.slope_errors, reading.curvature_errors

    def _repeat(self, again: Mask | np.bool_, narrowing: float | Vector) -> None:
        self.todo = self.todo[again]
        if self.todo.size:
            self.radii[self.todo] *= narrowing
            self.narrowings += 1
