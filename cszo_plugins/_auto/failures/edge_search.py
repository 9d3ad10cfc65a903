"""Measuring the edge of the region where calls succeed, by bisection along each axis."""

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Indices, Outputs, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Context
from ..._derivatives import Calls
from ..hidden_constraints import Plane
from ..state import SolverState

# As shares of the variables' sizes: the search starts DEPTH inside, and seeks intercepts in a range.
DEPTH = 1e-2
NEAREST_INTERCEPT = 1e-3
FURTHEST_INTERCEPT = 1.0
# These place each intercept, and so the normal, to about 1%.
BISECTIONS = 9


@saved("edge-search")
@dataclass(slots=True)
class EdgeSearch:
    base: Vector
    variables: Indices
    inside: Vector
    outside: Vector
    """The signed moves along those variables at which a call succeeded, and failed."""
    rounds: int = 0

    @classmethod
    def toward(cls, outward: Vector, state: SolverState, context: Context) -> "EdgeSearch | None":
        """None if the edge was measured here already, or cannot be."""
        plane = state.hidden.plane
        # The search moves far along each axis, which would leave a domain that is more than a box.
        if not context.settings.domain_is_box or state.stencil is not None:
            return None
        if plane is not None:
            if state.relative_length(state.x - plane.base) <= 2 * DEPTH:
                return None
            outward = plane.normal * state.sizes**2
        base = context.settings.project(state.x - DEPTH / state.relative_length(outward) * outward)
        moves = np.concatenate([state.sizes, -state.sizes])
        return cls(
            base, np.tile(np.arange(base.size), 2), NEAREST_INTERCEPT * moves, FURTHEST_INTERCEPT * moves
        )

    @property
    def is_done(self) -> bool:
        return self.rounds > BISECTIONS or not self.variables.size

    def next_round(self, state: SolverState, context: Context) -> Calls:
        points = np.tile(self.base, (self.variables.size, 1))
        points[np.arange(self.variables.size), self.variables] += self._moves()
        return Calls(np.clip(points, *context.settings.bounds or (-np.inf, np.inf)), attempts=1)

    def receive(self, outputs: Outputs) -> None:
        failed, moves = ~np.isfinite(outputs).all(axis=1), self._moves()
        if self.rounds:
            self.inside, self.outside = np.where(failed, [self.inside, moves], [moves, self.outside])
        else:
            self.variables, self.inside, self.outside = (
                self.variables[failed],
                self.inside[failed],
                moves[failed],
            )
        self.rounds += 1

    def plane(self) -> Plane | None:
        """Where calls fail on both sides of an axis, the nearer side outweighs the other."""
        normal = np.bincount(self.variables, 1 / self.inside, self.base.size).astype(float)
        return Plane(self.base, normal) if normal.any() else None

    def _moves(self) -> Vector:
        return self.inside * np.sqrt(self.outside / self.inside) if self.rounds else self.outside
