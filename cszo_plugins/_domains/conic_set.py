"""Projections and steps on a CVXPY model of our own, by its conic solver."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.linalg import norm

from .._common.arrays import TINY, Vector
from .._common.extras import import_cvxpy
from .._qp import Minimum, Program, Rows, minimize
from .base import Domain, opposite_ways
from .cvxpy_internals import excess_of, sides_of
from .cvxpy_parts import (
    ACCURACY,
    is_linear,
    is_met,
    linear_part,
    solve,
)

# From further than this many times the set's size, only a point's direction matters, and the solver fails.
SOLVER_RANGE = 1e8
NEAR_SET = 1e-3

# CVXPY keeps values on its variables and counts its objects, neither safely across threads.
lock = threading.RLock()


@dataclass(frozen=True, eq=False)
class ConicSet(Domain):
    """The model has no parameters, and its variable no attributes."""

    variable: Any
    constraints: Sequence[Any]

    def __post_init__(self) -> None:
        self._flat  # noqa: B018

    def project(self, x: Vector) -> Vector:
        x = np.asarray(x, dtype=np.float64)
        if not np.isfinite(x).all():
            return np.full(x.size, np.nan)
        nearest = self._flat.project(x)
        if not self._is_curved or self._holds_at(nearest):
            return nearest
        offset = x - self._anchor
        span = float(np.abs(offset).max())
        unit = self._size
        nearest = self._nearest(
            self._anchor, unit, offset / max(span, unit), max(unit / max(span, unit), 1 / SOLVER_RANGE)
        )
        distance = float(np.abs(nearest - x).max())
        # A square hides a short distance in the solver's tolerance, so weigh it up and solve again.
        if ACCURACY * unit < distance < NEAR_SET * unit:
            with suppress(ValueError):
                nearest = self._nearest(x, unit, np.zeros(x.size), unit / distance)
        return self._flat.project(x if np.abs(nearest - x).max() <= ACCURACY * unit else nearest)

    def _limits(self, n: int) -> tuple[Vector, Vector] | None:
        return self._flat._limits(n)

    def _is_bounded(self, n: int, flat: Domain | None = None) -> bool:
        """Unless the solver shows that it is not."""
        flat = flat or self._flat
        if (is_bounded := flat._is_bounded(n)) or not self._is_curved:
            return is_bounded
        cp, x, rows = import_cvxpy(), self.variable, flat._rows(n)
        lower, upper = flat._limits(n) or (np.full(n, -np.inf), np.full(n, np.inf))
        sides = np.vstack([rows.matrix, -rows.matrix, np.eye(n), -np.eye(n)])
        limits = np.concatenate([rows.upper, -rows.lower, upper, -lower])
        finite = np.isfinite(limits)
        with lock:
            within = [sides[finite] @ x <= limits[finite]] if finite.any() else []
            for way in opposite_ways(n):
                problem = cp.Problem(cp.Minimize(way @ x), [*within, *self.constraints])
                if solve(problem, {}) is None and "unbounded" in str(problem.status):
                    return False
        return True

    def _minimize(self, program: Program) -> Minimum | None:
        x, frame, linear, rows = program.x, program.frame, program.linear, program.rows
        free = minimize(linear, rows)
        if free is None or self._holds_at(x + free.v @ frame):
            return free
        # The solver wants numbers near 1, so each of the model's axes is measured in what it may move.
        reach = max(float(norm(x)), float(norm(self.project(x + free.v @ frame) - x)), TINY)
        axes = np.linalg.svd(frame)[0].T
        longest = max(float(norm(free.v)), float(norm(linear)), TINY**0.5)
        units = reach / np.maximum(norm(axes @ frame, axis=1), reach / longest)
        axes *= units[:, None]
        worth = max(float(norm(axes @ linear)), float(norm(axes @ free.v)), TINY)
        sides = np.vstack([rows.matrix, -rows.matrix]) @ axes.T
        limits = np.concatenate([rows.upper, -rows.lower])
        finite = np.isfinite(limits)
        sizes = np.maximum(norm(sides[finite], axis=1), TINY)
        values = {"x": x, "frame": axes @ frame, "linear": axes @ linear / worth, "weights": units**2 / worth}
        if sizes.size:
            values |= {"sides": sides[finite] / sizes[:, None], "limits": limits[finite] / sizes}
        with lock:
            problem = self._step_problem(len(frame), sizes.size)
            accuracy = solve(problem, values)
            if accuracy is None:
                return None
            forces = np.zeros(limits.size)
            if sizes.size:
                # An interior-point solver leaves a trace of a multiplier on rows that do not bind.
                duals, gaps = problem.constraints[1].dual_value, -excess_of(problem.constraints[1]).value
                forces[finite] = np.where(duals > gaps, duals, 0.0) * worth / sizes
            v, force = problem.var_dict["cszo_v"].value @ axes, problem.constraints[0].dual_value * worth
        return Minimum(v, forces[: len(rows)] - forces[len(rows) :], force, accuracy * worth)

    @cached_property
    def _anchor(self) -> Vector:
        """Some point of the set."""
        origin = np.zeros(self.variable.size)
        return self._nearest(origin, 1.0, origin, 1.0)

    @cached_property
    def _size(self) -> float:
        """A length to give the solver its numbers in: about the set's width, unless that is large."""
        reach = max(float(np.abs(self._anchor).max()), 1.0)
        way = np.cos(np.arange(self.variable.size))
        ends = [self._nearest(self._anchor, reach, sign * way, 1.0) for sign in (1, -1)]
        return max(float(np.abs(ends[0] - ends[1]).max()), NEAR_SET * NEAR_SET * reach)

    @cached_property
    def _projection_problem(self) -> Any:
        cp = import_cvxpy()
        return self._problem(self.variable.size, lambda v: cp.Parameter(name="cszo_unit") * v, 0)

    @cached_property
    def _step_problems(self) -> dict[tuple[int, int], Any]:
        return {}

    def _step_problem(self, size: int, count: int) -> Any:
        if (size, count) not in self._step_problems:
            frame = import_cvxpy().Parameter((size, self.variable.size), name="cszo_frame")
            self._step_problems[size, count] = self._problem(size, lambda v: v @ frame, count)
        return self._step_problems[size, count]

    def _problem(self, size: int, step: Callable[[Any], Any], count: int) -> Any:
        """Minimise ½ weights·v² + linear·v with x + step(v) in the set. All its numbers are parameters."""
        cp = import_cvxpy()
        v, x = cp.Variable(size, name="cszo_v"), cp.Parameter(self.variable.size, name="cszo_x")
        linear, weights = (
            cp.Parameter(size, name="cszo_linear"),
            cp.Parameter(size, name="cszo_weights", nonneg=True),
        )
        links = [x + step(v) - self.variable == 0]
        if count:
            sides = cp.Parameter((count, size), name="cszo_sides")
            links.append(sides @ v <= cp.Parameter(count, name="cszo_limits"))
        cost = cp.Minimize(weights @ cp.square(v) / 2 + linear @ v)
        return cp.Problem(cost, [*links, *self.constraints])

    def _nearest(self, base: Vector, unit: float, direction: Vector, weight: float) -> Vector:
        """Project `base + direction * unit / weight`."""
        with lock:
            problem = self._projection_problem
            if solve(
                problem,
                {"x": base, "unit": unit, "linear": -direction, "weights": np.full(base.size, weight)},
            ):
                return np.array(self.variable.value, dtype=np.float64)
            if "infeasible" in str(problem.status):
                raise ValueError(
                    "The convex set's constraints are infeasible: the set is empty. "
                    "Check their signs and limits."
                )
        raise ValueError(
            f"CVXPY's solver failed to project {base + direction * unit / weight} onto the convex set; scale "
            "the variables and constraints so that their numbers are near 1."
        )

    def _holds_at(self, x: Vector) -> bool:
        """Whether x is seen to meet the curved constraints without a solve, which further variables need."""
        if self._has_more_variables or not np.isfinite(x).all():
            return False
        with lock, np.errstate(all="ignore"):
            self.variable.value = x
            return all(is_met(each, float(norm(x))) for each in self._curved_part)

    @cached_property
    def _has_more_variables(self) -> bool:
        return any(part is not self.variable for each in self.constraints for part in each.variables())

    @cached_property
    def _implied(self) -> list[Any]:
        """The constraints, with the domains of their variables and functions."""
        sides = [side for constraint in self.constraints for side in sides_of(constraint)]
        return [*(limit for side in sides for limit in side.domain), *self.constraints]

    @cached_property
    def _flat(self) -> Domain:
        """What the constraints that are linear in the variable say, which needs no conic solver."""
        return linear_part(self.variable, [each for each in self._implied if is_linear(each, self.variable)])

    @cached_property
    def _is_curved(self) -> bool:  # type: ignore[override]
        return bool(self._curved_part)

    @cached_property
    def _curved_part(self) -> list[Any]:
        return [each for each in self._implied if not is_linear(each, self.variable)]

    def _rows(self, n: int) -> Rows:
        """Those on one variable are left to the bounds."""
        rows = self._flat._rows(n)
        return rows[np.count_nonzero(rows.matrix, axis=1) > 1]
