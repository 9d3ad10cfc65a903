"""Any convex set that CVXPY can state."""

import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy.sparse import csc_array, issparse

from .._arrays import TINY, Vector
from .._programs import Minimum, Program, minimize
from .._saved import saved
from .base import Domain

# What the conic solver is asked for, and what it can be relied on to reach.
SOLVER_TOLERANCE = 1e-12
ACCURACY = 1e-10
# From further than this many times the set's size, only a point's direction matters, and the solver fails.
FURTHEST = 1e8
NEAR = 1e-3

# CVXPY keeps values on the user's variables, which threads and domains may share.
_lock = threading.RLock()


@saved("convex-set")
@dataclass(frozen=True, eq=False)
class ConvexSet(Domain):
    """The values of a CVXPY vector variable that satisfy a list of convex constraints.

    The constraints may use further variables. An empty set is refused.
    """

    variable: Any
    constraints: Sequence[Any]

    def __post_init__(self) -> None:
        cp = _cvxpy()
        example = "try x = cvxpy.Variable(3); ConvexSet(x, [cvxpy.norm1(x) <= 1])"
        if (
            not isinstance(self.variable, cp.Variable)
            or self.variable.ndim != 1
            or self.variable.is_complex()
        ):
            raise TypeError(f"variable is {self.variable!r}, but must be a real CVXPY vector; {example}.")
        given = self.constraints
        constraints = tuple(given) if isinstance(given, (list, tuple)) else (given,)
        for constraint in constraints:
            if not isinstance(constraint, cp.Constraint):
                raise TypeError(f"A constraint is {constraint!r}, but must be one of CVXPY's; {example}.")
            if not constraint.is_dcp() or any(_is_discrete(part) for part in constraint.variables()):
                raise ValueError(
                    f"CVXPY cannot show that `{constraint}` is convex, but the set must be; restate it by "
                    "the DCP rules, or pass it as a nonlinear constraint."
                )
        object.__setattr__(self, "constraints", constraints)
        self._anchor  # noqa: B018

    def __reduce__(self) -> tuple[Any, ...]:
        return ConvexSet, (self.variable, self.constraints)

    def project(self, x: Vector) -> Vector:
        x = np.asarray(x, dtype=np.float64)
        lower, upper = self._limits(x.size)
        if not np.isfinite(x).all():
            return np.full(x.size, np.nan)
        if self._holds_at(x):
            return np.clip(x, lower, upper)
        offset = x - self._anchor
        span = max(float(np.abs(offset).max()), TINY)
        unit = min(span, max(float(np.abs(self._anchor).max()), 1.0))
        nearest = self._nearest(self._anchor, unit, offset / span, max(unit / span, 1 / FURTHEST))
        distance = float(np.abs(nearest - x).max())
        # A square hides a short distance in the solver's tolerance, so measure it again in its own units.
        if ACCURACY * unit < distance < NEAR * unit:
            with suppress(ValueError):
                nearest = self._nearest(x, distance, np.zeros(x.size), 1.0)
        return np.clip(x if norm(nearest - x) <= ACCURACY * norm(x) else nearest, lower, upper)

    def _limits(self, n: int) -> tuple[Vector, Vector]:
        if self.variable.size != n:
            raise ValueError(
                f"The convex set's variable has {self.variable.size} entries, but x0 has {n}; make it "
                f"cvxpy.Variable({n})."
            )
        return self._bounds

    def _minimize(self, program: Program) -> Minimum | None:
        x, frame, linear, rows = program.x, program.frame, program.linear, program.rows
        free = minimize(linear, rows)
        if free is None or self._holds_at(x + free.v @ frame):
            return free
        # The solver wants numbers near 1, so each of the model's axes is measured in what it may move.
        reach = max(norm(x), norm(self.project(x + free.v @ frame) - x), TINY)
        axes = np.linalg.svd(frame)[0].T
        longest = max(norm(free.v), norm(linear), TINY**0.5)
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
        with _lock:
            problem = self._step_problem(len(frame), sizes.size)
            if not _solve(problem, values):
                return None
            forces = np.zeros(limits.size)
            if sizes.size:
                # An interior-point solver leaves a trace of a multiplier on rows that do not bind.
                duals, gaps = problem.constraints[1].dual_value, -problem.constraints[1].expr.value
                forces[finite] = np.where(duals > gaps, duals, 0.0) * worth / sizes
            v, force = problem.var_dict["cszo_v"].value @ axes, problem.constraints[0].dual_value * worth
        return Minimum(v, forces[: len(rows)] - forces[len(rows) :], force, SOLVER_TOLERANCE * worth)

    def _bend(self, x: Vector, force: Vector) -> None:
        """The solver takes only convex programs, which one with the bend taken out need not be."""

    @cached_property
    def _anchor(self) -> Vector:
        """Some point of the set."""
        origin = np.zeros(self.variable.size)
        return self._nearest(origin, 1.0, origin, 1.0)

    @cached_property
    def _projection_problem(self) -> Any:
        cp = _cvxpy()
        return self._problem(self.variable.size, lambda v: cp.Parameter(name="cszo_unit") * v, 0)

    @cached_property
    def _step_problems(self) -> dict[tuple[int, int], Any]:
        return {}

    def _step_problem(self, size: int, count: int) -> Any:
        if (size, count) not in self._step_problems:
            frame = _cvxpy().Parameter((size, self.variable.size), name="cszo_frame")
            self._step_problems[size, count] = self._problem(size, lambda v: v @ frame, count)
        return self._step_problems[size, count]

    def _problem(self, size: int, step: Callable[[Any], Any], count: int) -> Any:
        """Minimise ½ weights·v² + linear·v with x + step(v) in the set. All its numbers are parameters."""
        cp = _cvxpy()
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
        with _lock:
            problem = self._projection_problem
            if _solve(
                problem,
                {"x": base, "unit": unit, "linear": -direction, "weights": np.full(base.size, weight)},
            ):
                return np.array(self.variable.value, dtype=np.float64)
            if "infeasible" in str(problem.status):
                raise ValueError(
                    "The convex set's constraints are infeasible: the set is empty, but needs a point. "
                    "Check their signs and limits."
                )
        raise ValueError(
            f"CVXPY's solver failed to project {base + direction * unit / weight} onto the convex set; scale "
            "the variables and constraints so that their numbers are near 1."
        )

    def _holds_at(self, x: Vector) -> bool:
        """Whether x is seen to be in the set without a solve, which further variables rule out."""
        lower, upper = self._bounds
        if self._has_more_variables or (x < lower).any() or (x > upper).any():
            return False
        with _lock, np.errstate(all="ignore"):
            self.variable.save_value(x)
            return all((np.asarray(constraint.residual) <= 0).all() for constraint in self._implied)

    @cached_property
    def _has_more_variables(self) -> bool:
        return any(part.id != self.variable.id for each in self.constraints for part in each.variables())

    @cached_property
    def _implied(self) -> list[Any]:
        """The constraints, with the domains of their variables and functions."""
        sides = [side for constraint in self.constraints for side in constraint.args]
        return [*self.variable.domain, *(limit for side in sides for limit in side.domain), *self.constraints]

    @cached_property
    def _bounds(self) -> tuple[Vector, Vector]:
        """What the constraints on single entries say."""
        cp, n = _cvxpy(), self.variable.size
        lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
        for constraint in self._implied:
            alone = [part.id for part in constraint.variables()] == [self.variable.id]
            if not (
                alone and isinstance(constraint, cp.constraints.Inequality) and constraint.expr.is_affine()
            ):
                continue
            with _lock:
                self.variable.save_value(np.zeros(n))
                offsets = np.ravel(constraint.expr.value, order="F")
                gradient = constraint.expr.grad[self.variable]
            slopes = csc_array(gradient if issparse(gradient) else np.reshape(gradient, (n, -1)))
            slopes.eliminate_zeros()
            single = np.diff(slopes.indptr) == 1
            entries, factors = (
                slopes.indices[slopes.indptr[:-1][single]],
                slopes.data[slopes.indptr[:-1][single]],
            )
            ends = -offsets[single] / factors + 0.0
            np.minimum.at(upper, entries[factors > 0], ends[factors > 0])
            np.maximum.at(lower, entries[factors < 0], ends[factors < 0])
        return lower, upper


def _solve(problem: Any, values: dict[str, Any]) -> bool:
    cp = _cvxpy()
    for name, value in values.items():
        problem.param_dict[f"cszo_{name}"].value = value
    # The tight tolerance is out of reach on some cones, where the solver's own will have to do.
    for tolerance in (SOLVER_TOLERANCE, 1e-8):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                problem.solve(cp.CLARABEL, tol_gap_abs=tolerance, tol_gap_rel=tolerance, tol_feas=tolerance)
        except cp.SolverError:
            continue
        if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return True
    return False


def _is_discrete(variable: Any) -> bool:
    return bool(variable.attributes["integer"] or variable.attributes["boolean"])


def _cvxpy() -> Any:
    try:
        import cvxpy
    except ImportError as error:
        raise ImportError(
            "ConvexSet needs CVXPY, which is not installed; run `pip install 'cszo-plugins[cvxpy]'`."
        ) from error
    return cvxpy
