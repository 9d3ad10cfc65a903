"""A domain together with bounds or linear constraints, as SciPy's arguments allow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._common.arrays import Matrix, Vector
from .._common.pickling import pickled_by_name
from .._common.saved import saved
from .._qp import Minimum, Program, Rows, Subproblem
from .base import Domain
from .box import Box
from .polytope import Polytope


@pickled_by_name
@saved("intersection")
@dataclass(frozen=True, eq=False)
class Intersection(Domain):
    curved: Domain
    flat: Box | Polytope
    """It includes the curved set's own bounds."""

    @property
    def _is_convex(self) -> bool:  # type: ignore[override]
        return self.curved._is_convex

    def project(self, x: Vector) -> Vector:
        lower, upper = self._limits(x.size)
        start, rows = self.curved.project(x), self._rows(x.size)
        if np.array_equal(np.clip(start, lower, upper), start) and rows.hold_at(start):
            return start
        problem = Subproblem(start - x, rows.seen_from(start), lower - start, upper - start)
        found = problem.solve(np.eye(x.size), lambda *parts: self._minimize(Program(start, *parts)))
        if found is None:
            raise ValueError(
                "No point was found that lies in the domain and obeys the bounds and linear constraints: "
                "together they appear to be infeasible. Check their signs and limits."
            )
        return self.flat.project(self.curved.project(start + found.step))

    def _limits(self, n: int) -> tuple[Vector, Vector]:
        return self.flat._limits(n)

    def _rows(self, n: int) -> Rows:
        return self.flat._rows(n)

    def _is_bounded(self, n: int, flat: Domain | None = None) -> bool:
        return self.flat._is_bounded(n) or self.curved._is_bounded(n, self.flat)

    def _minimize(self, program: Program) -> Minimum | None:
        return self.curved._minimize(program)

    def _bend(self, x: Vector, force: Vector) -> Matrix | None:
        return self.curved._bend(x, force)


def intersect(domains: Sequence[Domain], n: int) -> Domain | None:
    """The points that lie in all of these, of which one may be curved. Their rows keep their order."""
    if len(domains) < 2:
        return next(iter(domains), None)
    lower, upper, rows = np.full(n, -np.inf), np.full(n, np.inf), Rows.none(n)
    for domain in domains:
        if limits := domain._limits(n):
            lower, upper = np.maximum(lower, limits[0]), np.minimum(upper, limits[1])
        rows += domain._rows(n)
    box = Box(lower, upper)
    flat = Polytope(rows.matrix, rows.upper, lower=rows.lower, bounds=box) if len(rows) else box
    curved = next((domain for domain in domains if domain._is_curved), None)
    return flat if curved is None else Intersection(curved, flat)
