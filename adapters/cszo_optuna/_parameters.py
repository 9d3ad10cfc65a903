"""Between Optuna's named parameters and the search's flat vector of values."""

import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial

from cszo_plugins._arrays import Vector
from cszo_plugins._search import Dimension, Space


class Parameters:
    """The parameters met so far, in that order, each with its latest distribution."""

    def __init__(self) -> None:
        self.distributions: dict[str, BaseDistribution] = {}
        self.sources: dict[str, int] = {}
        """The number of a trial that has each distribution."""
        self.pins: dict[str, float] = {}
        """Values that a sampler around ours imposes."""
        self.space = Space.of([])

    def meet(self, trial: FrozenTrial, pinned: list[str]) -> None:
        changed = {n: d for n, d in trial.distributions.items() if self.distributions.get(n) != d}
        pins = {name: pin for name, pin in self.pins.items() if name not in trial.params}
        pins |= {
            n: trial.distributions[n].to_internal_repr(trial.params[n]) for n in pinned if n in trial.params
        }
        if changed or pins != self.pins:
            # Storages differ in the order that they give a trial's parameters in.
            self.describe({name: (changed[name], trial.number) for name in sorted(changed)}, pins)

    def describe(self, changed: dict[str, tuple[BaseDistribution, int]], pins: dict[str, float]) -> None:
        # Trials under way hold the old dict.
        self.distributions = self.distributions | {name: entry[0] for name, entry in changed.items()}
        self.sources |= {name: entry[1] for name, entry in changed.items()}
        self.pins = pins
        self.space = Space.of([_dimension(d, pins.get(name)) for name, d in self.distributions.items()])

    def values(self, params: Mapping[str, Any]) -> Vector:
        return np.array(
            [
                d.to_internal_repr(params[n]) if n in params else math.nan
                for n, d in self.distributions.items()
            ],
            dtype=float,
        )

    def params(self, values: Vector) -> dict[str, Any]:
        return {
            name: distribution.to_external_repr(value)
            for (name, distribution), value in zip(self.distributions.items(), values.tolist(), strict=False)
            if not math.isnan(value)
        }

    def holding(self, params: dict[str, Any], trials: list[FrozenTrial]) -> dict[str, BaseDistribution]:
        """For each value the latest distribution that holds it, since ranges may change."""

        def latest(name: str) -> BaseDistribution:
            used = (trial.distributions[name] for trial in reversed(trials) if name in trial.distributions)
            value = self.distributions[name].to_internal_repr(params[name])
            return next((d for d in used if d._contains(value)), None) or FloatDistribution(value, value)

        return {name: latest(name) for name in params}


def value_at(distribution: BaseDistribution, share: float) -> Any:
    """The value at a share of a distribution's range."""
    return distribution.to_external_repr(
        float(Space.of([_dimension(distribution)]).at_shares(np.array([share]))[0])
    )


def nearest_value(distribution: BaseDistribution, value: Any) -> Any:
    if isinstance(distribution, CategoricalDistribution):
        return distribution.to_external_repr(distribution.to_internal_repr(value))
    nearest = Space.of([_dimension(distribution)]).nearest(np.array([float(value)]))
    return distribution.to_external_repr(float(nearest[0]))


def random_share(seed: int, trial: FrozenTrial, name: str) -> float:
    """Processes that share a seed still draw different values, as their trials differ."""
    return float(np.random.default_rng([seed, trial.number, zlib.crc32(name.encode())]).random())


def _dimension(distribution: BaseDistribution, pin: float | None = None) -> Dimension:
    if pin is not None:
        return Dimension(pin, pin)
    if isinstance(distribution, CategoricalDistribution):
        return Dimension(0, len(distribution.choices) - 1, 1.0, unordered=True)
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    return Dimension(distribution.low, distribution.high, distribution.step or 0.0, distribution.log)
