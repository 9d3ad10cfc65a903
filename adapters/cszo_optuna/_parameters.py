"""Between Optuna's named parameters and the search's flat vector of values."""

import math
import zlib
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial

from cszo_plugins.hosts import (
    Dimension,
    Search,
    Space,
    Vector,
)

from ._dependent_ranges import DEPENDENT_CHANGES, count_change, fraction_of, is_continuous, value_of

# A value is on a stepped float's grid if it is within this fraction of a step, as Optuna has it.
GRID_TOLERANCE = 1e-8


class Parameters:
    """The parameters met so far, in that order, each with its latest distribution."""

    def __init__(self) -> None:
        self.distributions: dict[str, BaseDistribution] = {}
        self.sources: dict[str, int] = {}
        """The number of a trial that has each distribution."""
        self.fixed: dict[str, float] = {}
        """Values that a sampler around ours imposes."""
        self.changes: dict[str, int] = {}
        """For each range that has changed, the evidence that it follows other floats."""
        self.dependent: frozenset[str] = frozenset()
        """The floats that the search knows by their fraction of their range."""
        self.space = Space.of([])

    def meet(self, trial: FrozenTrial, fixed_names: list[str], trials: list[FrozenTrial]) -> None:
        changed = {n: d for n, d in trial.distributions.items() if self.distributions.get(n) != d}
        for name in changed.keys() & self.sources.keys():
            self.changes[name] = count_change(
                self.changes.get(name, 0), name, trials[self.sources[name]], trial
            )
        fixed = {name: fixed_value for name, fixed_value in self.fixed.items() if name not in trial.params}
        fixed |= {
            n: trial.distributions[n].to_internal_repr(trial.params[n])
            for n in fixed_names
            if n in trial.params
        }
        if changed or fixed != self.fixed:
            # Storages differ in the order that they give a trial's parameters in.
            self.describe({name: (changed[name], trial.number) for name in sorted(changed)}, fixed)

    def describe(self, changed: dict[str, tuple[BaseDistribution, int]], fixed: dict[str, float]) -> None:
        # Trials under way hold the old dict.
        self.distributions = self.distributions | {name: entry[0] for name, entry in changed.items()}
        self.sources |= {name: entry[1] for name, entry in changed.items()}
        self.fixed = fixed
        self.dependent = frozenset(
            name
            for name, count in self.changes.items()
            if count >= DEPENDENT_CHANGES and name not in fixed and is_continuous(self.distributions[name])
        )
        self.space = Space.of(
            [
                Dimension(0.0, 1.0) if name in self.dependent else _dimension(distribution, fixed.get(name))
                for name, distribution in self.distributions.items()
            ]
        )

    def values(self, trial: FrozenTrial, proposed: Vector | None = None) -> Vector:
        values = np.full(self.space.size, math.nan)
        proposed = values if proposed is None else self.space.padded(proposed)
        for index, name in enumerate(self.distributions):
            if name in trial.params:
                distribution = trial.distributions[name]
                value = distribution.to_internal_repr(trial.params[name])
                is_fraction = name in self.dependent
                values[index] = (
                    fraction_of(value, distribution, float(proposed[index])) if is_fraction else value
                )
        return values

    def params(self, values: Vector) -> dict[str, Any]:
        """By name, and with a fraction for each dependent float."""
        return {
            name: distribution.to_external_repr(value)
            for (name, distribution), value in zip(self.distributions.items(), values.tolist(), strict=False)
            if not math.isnan(value)
        }

    def point(
        self, values: Vector, trials: list[FrozenTrial]
    ) -> tuple[dict[str, Any], dict[str, BaseDistribution]]:
        """A point's params, each with the latest distribution that holds it, since ranges may change."""
        params, distributions = self.params(values), {}
        trials = [trial for trial in reversed(trials) if trial.state.is_finished()]
        if self.dependent:
            # Only a call shows a dependent range, so the nearest trial's must serve.
            trials.sort(key=lambda trial: self._distance(values, self.values(trial, values)))
        for name in params:
            used = (trial.distributions[name] for trial in trials if name in trial.distributions)
            if name in self.dependent:
                distributions[name] = next(used)
                params[name] = value_of(params[name], distributions[name])
            else:
                value = self.distributions[name].to_internal_repr(params[name])
                holding = next((d for d in used if _holds(d, params[name])), None)
                distributions[name] = holding or FloatDistribution(value, value)
        return params, distributions

    def _distance(self, values: Vector, other: Vector) -> float:
        space, used = self.space, np.flatnonzero(~np.isnan(values))
        gaps = np.abs(space.scaled(space.padded(values)) - space.scaled(other))[used]
        moves = space.typical_moves()[used]
        return float(np.nan_to_num(gaps / np.where(moves > 0, moves, 1.0), nan=np.inf).sum())


def value_at(distribution: BaseDistribution, fraction: float) -> Any:
    """The value at a fraction of a distribution's range."""
    return distribution.to_external_repr(
        float(Space.of([_dimension(distribution)]).at_fractions(np.array([fraction]))[0])
    )


def nearest_value(distribution: BaseDistribution, value: Any) -> Any:
    if isinstance(distribution, CategoricalDistribution):
        return distribution.to_external_repr(distribution.to_internal_repr(value))
    nearest = Space.of([_dimension(distribution)]).nearest(np.array([float(value)]))
    return distribution.to_external_repr(float(nearest[0]))


def _holds(distribution: BaseDistribution, value: Any) -> bool:
    try:
        nearest = nearest_value(distribution, value)
    except ValueError:
        return False
    if isinstance(distribution, FloatDistribution) and distribution.low <= value <= distribution.high:
        return abs(nearest - value) <= GRID_TOLERANCE * (distribution.step or 0.0)
    return isinstance(distribution, CategoricalDistribution) or nearest == value


def design_value(seed: int, trial: FrozenTrial, name: str, distribution: BaseDistribution) -> Any:
    """For a parameter that the search has yet to meet. Processes that share a seed differ in their trials."""
    is_ordered = not isinstance(distribution, CategoricalDistribution)
    fraction = Search.design_fraction(seed, trial.number, zlib.crc32(name.encode()), is_ordered=is_ordered)
    return value_at(distribution, fraction)


def _dimension(distribution: BaseDistribution, fixed_value: float | None = None) -> Dimension:
    if fixed_value is not None:
        return Dimension(fixed_value, fixed_value)
    if isinstance(distribution, CategoricalDistribution):
        return Dimension(0, len(distribution.choices) - 1, 1.0, unordered=True)
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    return Dimension(distribution.low, distribution.high, distribution.step or 0.0, distribution.log)
