"""From SciPy's bounds and constraints to the core's domain and constraint values."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from cszo_plugins import Box, Polytope
from cszo_plugins.hosts import (
    DomainLike,
    Vector,
    checked,
    warn_at_caller,
)

from ._bounds import as_box
from ._function import takes

_FORMS = 'a LinearConstraint, a NonlinearConstraint or a dict such as {"type": "ineq", "fun": g}'


@dataclass(frozen=True)
class Region:
    domain: DomainLike
    constraints: Callable[[Any], Any] | None = None
    constraint_bounds: Box | None = None
    order: np.ndarray = field(default_factory=lambda: np.zeros(0, np.intp))
    """For each of the user's constraint values, its place among the core's multipliers."""
    keep_feasible: bool = False

    def in_user_order(self, multipliers: Vector) -> Vector:
        return np.concatenate([multipliers[self.order], multipliers[self.order.size :]])


@dataclass(frozen=True)
class _Nonlinear:
    function: Callable[..., Any]
    limits: Box
    args: tuple[Any, ...] = ()
    negated: bool = False
    """A dict's function is negated, which gives its multiplier the sign that SLSQP gives it."""

    def __call__(self, x: Any) -> Any:
        # The function may edit its argument, and may reuse the array that it returns.
        values = np.array(checked.numbers("A constraint's value", self.function(x.copy(), *self.args)))
        return -1.0 * values if self.negated else values


@dataclass
class _Stacked:
    """All the constraint functions as one. Their values at the start, found to count them, are used once."""

    parts: list[_Nonlinear]
    start: tuple[Vector, list[Any]] | None = None

    def __call__(self, x: Any) -> Any:
        start, self.start = self.start, None
        if start is not None and not np.iscomplexobj(x) and np.array_equal(x, start[0]):
            return np.concatenate(start[1])
        return np.concatenate([part(x) for part in self.parts])

    def __reduce__(self) -> tuple[Any, ...]:
        return _Stacked, (self.parts,)


def feasible_region(x0: ArrayLike, bounds: Any, constraints: Any, domain: DomainLike) -> Region:
    """Linear constraints and bounds join the domain, and the others are valued at every call."""
    constraints = _as_list(constraints)
    given = [_translate(constraint) for constraint in constraints]
    keep_feasible = any(
        isinstance(each, scipy.optimize.LinearConstraint) and np.any(each.keep_feasible)
        for each in constraints
    )
    linear = [part for part in given if isinstance(part, Polytope)]
    nonlinear = [part for part in given if isinstance(part, _Nonlinear)]
    region = checked.intersection([*linear, as_box(bounds), domain], checked.start_vector(x0).size)
    if not nonlinear:
        return Region(region, keep_feasible=keep_feasible)
    start = checked.first_point(x0, region, keep_feasible=keep_feasible)
    values = [part(start) for part in nonlinear]
    limits = np.hstack([_limits(part, value.size) for part, value in zip(nonlinear, values, strict=True)])
    counts = iter(value.size for value in values)
    is_linear = np.repeat(
        [isinstance(part, Polytope) for part in given],
        [len(part.A) if isinstance(part, Polytope) else next(counts) for part in given],
    )
    order = np.argsort(np.argsort(is_linear, kind="stable"))
    if not limits.size:
        return Region(region, keep_feasible=keep_feasible)
    return Region(region, _Stacked(nonlinear, (start, values)), Box(*limits), order, keep_feasible)


def _as_list(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    is_many = isinstance(constraints, Iterable) and not isinstance(constraints, (Mapping, str))
    return list(constraints) if is_many else [constraints]


def _translate(constraint: Any) -> Polytope | _Nonlinear:
    if isinstance(constraint, scipy.optimize.LinearConstraint):
        return Polytope(constraint.A, constraint.ub, lower=constraint.lb)
    if isinstance(constraint, scipy.optimize.NonlinearConstraint):
        if np.any(constraint.keep_feasible):
            message = (
                "keep_feasible is ignored for a NonlinearConstraint, which calls may violate on the way; "
                "bounds are always kept, and so is a LinearConstraint with keep_feasible=True."
            )
            warn_at_caller(message, scipy.optimize.OptimizeWarning)
        return _Nonlinear(_function(constraint.fun), _nonlinear_limits(constraint))
    if not isinstance(constraint, Mapping):
        raise TypeError(f"A constraint is {constraint!r}, but must be {_FORMS}.")
    kind = constraint.get("type")
    if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
        raise ValueError(
            f'A constraint\'s "type" is {kind!r}, but must be "eq" for fun(x) = 0 or "ineq" for fun(x) >= 0.'
        )
    function = _function(constraint.get("fun"))
    limits = Box(0 if kind.lower() == "eq" else None, 0)
    return _Nonlinear(function, limits, _extra_arguments(function, constraint.get("args", ())), negated=True)


def _extra_arguments(function: Callable[..., Any], args: Any) -> tuple[Any, ...]:
    """SciPy unpacks any sequence. An array stays whole for a function that has room for only one."""
    if isinstance(args, (tuple, list)):
        return tuple(args)
    is_sequence = isinstance(args, Collection) and not isinstance(args, (str, Mapping))
    if is_sequence and np.ndim(args) and len(args) != 1 and takes(function, 1 + len(args)):
        return tuple(args)
    return (args,)


def _function(function: Any) -> Callable[..., Any]:
    if not callable(function):
        raise TypeError(f'A constraint\'s "fun" is {function!r}, but must be a function of x; pass {_FORMS}.')
    return function  # type: ignore[no-any-return]


def _nonlinear_limits(constraint: scipy.optimize.NonlinearConstraint) -> Box:
    try:
        return Box(np.ravel(constraint.lb), np.ravel(constraint.ub))
    except ValueError as error:
        raise ValueError(
            f"A NonlinearConstraint has lb={constraint.lb!r} and ub={constraint.ub!r}, but needs numbers "
            "with lb <= ub, as many of each. Are they swapped?"
        ) from error


def _limits(part: _Nonlinear, count: int) -> Any:
    if part.limits.lower.size not in (1, count):
        raise ValueError(
            f"A NonlinearConstraint returned {count} values, but has {part.limits.lower.size} limits on each "
            "side; give one per value, or a single number for all."
        )
    return np.array(checked.limits(part.limits, count))
