"""The choices that a host's user makes, and the engine that they give for one run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._auto import Auto
from .._common.arrays import Vector
from .._contract.algorithm import Algorithm
from .._domains import Box, as_domain, intersect
from .._engine.engine import Engine
from .._problem.noise import Noise
from .._problem.settings import Bounds, DomainLike, make_settings
from .space import Space
from .transform import VariableTransform


@dataclass(frozen=True)
class Options:
    algorithm: Algorithm | None = None
    oracle: str = "auto"
    noise: Noise | float | None = None
    domain: DomainLike = None
    """A set for the continuous parameters, on their scales."""
    admits: Callable[[Vector], bool] | None = None
    """A cheap test of whether the host would make a call at these values."""

    def __post_init__(self) -> None:
        # Bad options are refused now, and not some calls later.
        make_settings([0.0], oracle=self.oracle, noise=self.noise)
        as_domain(self.domain)
        if not isinstance(self.algorithm, Algorithm | None):
            self.engine(np.zeros(1), (np.zeros(1), np.ones(1)), None, self.oracle, 0)

    @property
    def arguments(self) -> dict[str, Any]:
        """The user's own, by their public names."""
        return {
            "algorithm": self.algorithm,
            "oracle": self.oracle,
            "noise": self.noise,
            "domain": self.domain,
        }

    @property
    def stated_noise(self) -> Noise | None:
        return make_settings([0.0], noise=self.noise).noise

    @property
    def is_auto(self) -> bool:
        return self.algorithm is None or isinstance(self.algorithm, Auto)

    @property
    def is_seeded(self) -> bool:
        return isinstance(self.algorithm, Auto) and self.algorithm.seeded

    @property
    def has_units(self) -> bool:
        """Whether the user stated something in the parameters' own units, which the engine must then keep."""
        has_slope = isinstance(self.noise, Noise) and self.noise.slope > 0
        return not self.is_auto or self.domain is not None or has_slope

    def is_admitted(self, values: Vector) -> bool:
        return self.admits is None or self.admits(values)

    def projected(self, space: Space, values: Vector) -> Vector:
        if self.domain is None:
            return values
        transform = VariableTransform.plain(space, values)
        domain = as_domain(self.region(transform.bounds))
        assert domain is not None
        domain._limits(transform.variables.size)
        return transform.real_values(domain.project(transform.coordinates(values)), values)

    def engine(self, x0: Vector, bounds: Bounds, budget: int | None, oracle: str, seed: int) -> Engine:
        settings = make_settings(
            x0, domain=self.region(bounds), budget=budget, oracle=oracle, noise=self.noise, open_ended=True
        )
        return Engine(
            settings,
            Auto(seeded=self.is_seeded) if self.algorithm is None or self.is_auto else self.algorithm,
            seed,
        )

    def region(self, bounds: Bounds) -> DomainLike:
        if (domain := as_domain(self.domain)) is None:
            return Box(*bounds)
        if (own := domain._limits(bounds[0].size)) and np.array_equal(own, bounds):
            return domain
        return intersect([domain, Box(*bounds)], bounds[0].size) if np.isfinite(bounds).any() else domain
