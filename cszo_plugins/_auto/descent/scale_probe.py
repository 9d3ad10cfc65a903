"""Calls far along each variable that noise hides, in case its start gave it far too small a size."""

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import TINY, Indices, Outputs, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Context
from ..._derivatives import AxisCalls
from ..direction import is_constrained
from ..quasi_newton.stencil_radius import WIDEST_STENCIL
from ..state import SolverState

# A variable is moved by these multiples of its size, each only if the one before showed nothing.
SIZE_MULTIPLES = WIDEST_STENCIL * 10.0 ** np.arange(4)
# It was hidden if it shows only at this many times the widest probe. Averaging finds any that is nearer.
HIDDEN = 3.0
# With fewer calls a variable than this, a new descent would not get far.
LEAST_CALLS_LEFT = 40


@saved("scale-probe")
@dataclass(slots=True)
class ScaleProbe:
    unseen: Indices
    targets: Vector
    """Where each unseen variable is moved next."""
    level: int = 0
    has_enlarged: bool = False

    @classmethod
    def of(cls, state: SolverState, context: Context) -> "ScaleProbe":
        has_calls = context.calls_left >= LEAST_CALLS_LEFT * state.x.size
        is_of_use = has_calls and not is_constrained(state.outputs, context.settings)
        # Noise in the slopes grows into noise in the values further out, and would pass for a change in f.
        is_steady = SIZE_MULTIPLES[1] * state.sizes * context.oracle.noise.slope <= state.errors.noise
        probe = cls(np.flatnonzero(is_steady & is_of_use), state.x)
        probe._aim(state, context)
        return probe

    @property
    def is_done(self) -> bool:
        return not self.unseen.size or self.level == len(SIZE_MULTIPLES)

    def next_round(self, state: SolverState) -> AxisCalls:
        return AxisCalls(state.x, self.unseen, self.targets)

    def receive(self, outputs: Outputs, state: SolverState, context: Context) -> None:
        changes, moves = np.abs(outputs[:, 0].real - state.value), np.abs(self.targets - state.x[self.unseen])
        least = state.errors.visible
        # How far each variable must move to show, if the change is quadratic.
        showing = np.zeros(state.x.size)
        showing[self.unseen] = moves * np.sqrt(least / np.maximum(changes, TINY**0.5)) * (least < changes)
        self.has_enlarged |= state.scaling.variables.resize(
            showing > HIDDEN * WIDEST_STENCIL * state.sizes, showing / WIDEST_STENCIL
        )
        if self.level:
            # The widest probe showed nothing, so no sweep has measured these curvatures.
            state.model.soften(showing / np.sqrt(2 * least))
        self.unseen, self.level = self.unseen[changes <= least], self.level + 1
        if not self.is_done:
            self._aim(state, context)

    def _aim(self, state: SolverState, context: Context) -> None:
        x, moves = state.x, SIZE_MULTIPLES[self.level] * state.sizes
        lower, upper = context.settings.bounds or (-np.inf, np.inf)
        # Away from zero where there is room, since a change of sign is the likelier to break a model.
        outward = x + np.copysign(moves, x)
        targets = np.where((lower <= outward) & (outward <= upper), outward, 2 * x - outward)
        self.unseen = self.unseen[((lower <= targets) & (targets <= upper))[self.unseen]]
        self.targets = targets[self.unseen]
