"""Real calls far along each axis, from a start at which f is nearly constant.

A model that misses its data has slopes, but they lead to fitting the noise, or to switching the model off.
"""

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Indices, Outputs, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Context
from ..._derivatives import AxisCalls
from ..direction import is_constrained
from ..state import SolverState

# The start is on a plateau if moving all variables by their lengths changes f by less than this share of it.
PLATEAU = 1e-3
# Each variable is moved both ways by these multiples of its size, for as long as that shows nothing.
AXIS_DISTANCES = (3.0, 10.0)


@saved("plateau-probe")
@dataclass(slots=True)
class PlateauProbe:
    unseen: Indices
    least_change: float
    """More than the model can account for near x."""
    level: int = 0
    lower: tuple[Vector, Vector] | None = None

    @classmethod
    def around(cls, state: SolverState, context: Context) -> "PlateauProbe | None":
        """None unless x is still the start, and on a plateau."""
        if state.scaling.travel.any():
            return None
        effects = np.zeros(1) if state.model.is_constant else state.effects()
        if is_constrained(state.outputs, context.settings) or not effects.sum() < PLATEAU * abs(state.value):
            return None
        return cls(np.arange(state.x.size), max(float(effects.max()), state.errors.visible))

    @property
    def is_done(self) -> bool:
        return self.lower is not None or not self.unseen.size or self.level == len(AXIS_DISTANCES)

    def next_round(self, state: SolverState, context: Context) -> AxisCalls:
        distance = AXIS_DISTANCES[self.level]
        targets = state.x + np.array([[distance], [-distance]]) * state.sizes
        # A change of sign is likely to break a model, so a magnitude shrinks by the factor that it grows by.
        targets = np.where(targets * state.x < 0, state.x / (1 + distance), targets)
        targets = np.clip(targets, *context.settings.bounds or (-np.inf, np.inf))
        return AxisCalls(state.x, np.tile(self.unseen, 2), targets[:, self.unseen].ravel())

    def receive(self, outputs: Outputs, state: SolverState, context: Context) -> None:
        changes = np.where(np.isfinite(outputs[:, 0]), outputs[:, 0].real - state.value, np.inf)
        lowest = int(changes.argmin())
        if -changes[lowest] > (1 + AXIS_DISTANCES[self.level]) ** 2 * self.least_change:
            self.lower = self.next_round(state, context).points(lowest, lowest + 1)[0], outputs[lowest].real
        self.unseen = self.unseen[(np.abs(changes) <= self.least_change).reshape(2, -1).all(axis=0)]
        self.level += 1
