"""The frozen description of a run, apart from its algorithm."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Vector
from .._common.validation import one_of, positive_number, start_vector, whole_number
from .._domains import Box, Domain, as_domain
from .inequalities import Inequalities
from .noise import Noise

DomainLike = Domain | Callable[[Vector], ArrayLike] | None
Bounds = tuple[Vector, Vector]

# Enough for a thousand gradients, which few smooth problems need and most noisy ones can use.
DEFAULT_CALLS_PER_VARIABLE = 1000
# More calls than anyone will make.
OPEN_ENDED_BUDGET = 10**15


@dataclass(frozen=True, eq=False)
class Settings:
    x0: Vector
    """The start, already inside the domain."""
    domain: Domain | None
    bounds: Bounds | None
    """What no call's real part may cross."""
    budget: int
    budget_is_default: bool
    open_ended: bool
    """Whether the budget is unknown, as in a host that may stop asking at any call."""
    maxiter: int | None
    tol: float | None
    oracle: str
    noise: Noise | None
    """As stated by the user; None has it measured."""
    constraint_bounds: Box | None
    """Where the constraint values told with each call must lie; None for at most 0."""
    ftol: float | None = None
    gtol: float | None = None
    residuals: bool = False
    """Whether the objective returns a vector, whose sum of squares is to be minimised."""
    measure_hessian: bool = False
    keep_feasible: bool = False
    """Whether every call must obey the domain's linear inequalities, and not just its bounds."""

    @property
    def n(self) -> int:
        return self.x0.size

    @property
    def domain_is_box(self) -> bool:
        """The whole space counts as one."""
        return self.domain is None or isinstance(self.domain, Box)

    def project(self, x: Vector) -> Vector:
        if self.domain is None:
            return x
        nearest = self.domain.project(x)
        return nearest if self.kept is None else self.kept.inside(nearest)

    def within(self, lower: Vector, upper: Vector) -> "Settings":
        """The settings with these bounds added, where the domain is a box."""
        if self.bounds is not None:
            lower, upper = np.maximum(self.bounds[0], lower), np.minimum(self.bounds[1], upper)
        return replace(self, bounds=(lower, upper), domain=Box(lower, upper))

    @cached_property
    def kept(self) -> Inequalities | None:
        return Inequalities.of(self.domain, self.n) if self.keep_feasible and self.domain else None

    def limits_of(self, values: Vector) -> Bounds:
        """Of a call's constraint values, which may be none."""
        return self.constraint_limits(values.size) if values.size else (values, values)

    def constraint_limits(self, count: int) -> Bounds:
        """The lower and upper limits of that many constraint values."""
        if self.constraint_bounds is None:
            return np.full(count, -np.inf), np.zeros(count)
        lower, upper = self.constraint_bounds.lower, self.constraint_bounds.upper
        if not count or lower.size not in (1, count):
            raise ValueError(
                f"A call came with {count} constraint values, but constraint_bounds has {lower.size} "
                "entries; tell one value for each."
            )
        return (lower, upper) if lower.size == count else (lower.repeat(count), upper.repeat(count))

    def violations(self, outputs: Vector) -> Vector:
        """How far each of a call's constraint values lies outside its limits."""
        values = outputs[1:]
        if not values.size:
            return values
        lower, upper = self.constraint_limits(values.size)
        return np.maximum(np.maximum(lower - values, values - upper), 0.0)

    def violation(self, outputs: Vector) -> float:
        return float(self.violations(outputs).max(initial=0.0))


def make_settings(
    x0: ArrayLike,
    *,
    domain: DomainLike = None,
    budget: int | None = None,
    maxiter: int | None = None,
    tol: float | None = None,
    oracle: str = "auto",
    noise: Noise | float | None = None,
    constraint_bounds: Box | None = None,
    open_ended: bool = False,
    ftol: float | None = None,
    gtol: float | None = None,
    residuals: bool = False,
    measure_hessian: bool = False,
    keep_feasible: bool = False,
) -> Settings:
    """Validate what the user gave, and project the start."""
    start = start_vector(x0)
    region = as_domain(domain)
    bounds = None if region is None else region._limits(start.size)
    if bounds is not None and not (np.isfinite(bounds[0]).any() or np.isfinite(bounds[1]).any()):
        bounds = None
        region = None if isinstance(region, Box) else region
    if noise is not None and not isinstance(noise, Noise):
        size = positive_number("noise", noise, or_zero=True)
        noise = Noise(real=size, imaginary=size)
    if constraint_bounds is not None and not isinstance(constraint_bounds, Box):
        raise TypeError(
            f"constraint_bounds is {constraint_bounds!r}, but must be a Box; try Box(lower, upper), "
            "with one entry per constraint."
        )
    for name, switch in (("residuals", residuals), ("measure_hessian", measure_hessian)):
        if not isinstance(switch, (bool, np.bool_)):
            raise TypeError(f"{name} is {switch!r:.60}, but must be True or False.")
    default_budget = OPEN_ENDED_BUDGET if open_ended else DEFAULT_CALLS_PER_VARIABLE * (start.size + 1)
    return Settings(
        x0=start if region is None else region.project(start),
        domain=region,
        bounds=bounds,
        budget=default_budget if budget is None else whole_number("The budget of calls", budget),
        budget_is_default=budget is None,
        open_ended=open_ended and budget is None,
        maxiter=None if maxiter is None else whole_number("maxiter", maxiter, least=0),
        tol=None if tol is None else positive_number("tol", tol, or_zero=True),
        oracle=one_of("oracle", oracle, ("auto", "complex", "real")),
        noise=noise,
        constraint_bounds=constraint_bounds,
        ftol=None if ftol is None else positive_number("ftol", ftol, or_zero=True),
        gtol=None if gtol is None else positive_number("gtol", gtol, or_zero=True),
        residuals=bool(residuals),
        measure_hessian=bool(measure_hessian),
        keep_feasible=keep_feasible,
    )
