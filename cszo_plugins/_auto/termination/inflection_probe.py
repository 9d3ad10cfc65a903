"""One real call further along the last step, where steps along the constraints have shrunk only slowly."""

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Outputs, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Context
from ..._derivatives import Calls
from ..sqp.tangents import along_constraints
from ..state import SolverState
from .distant_probe import DISTANCES, NEGLIGIBLE_CHANGE


@saved("inflection-probe")
@dataclass(slots=True)
class InflectionProbe:
    point: Vector
    lower: tuple[Vector, Vector] | None = None
    is_done: bool = False

    @classmethod
    def ahead(cls, state: SolverState, context: Context) -> "InflectionProbe | None":
        """None without constraints, or if the step lies across them."""
        direction = state.direction
        if direction is None or direction.active is None or not direction.step.any():
            return None
        move = along_constraints(direction.step, direction.active, state.model.spread)
        if not move.any():
            return None
        return cls(context.settings.project(state.x + DISTANCES[0] / state.relative_length(move) * move))

    def next_round(self, state: SolverState, context: Context) -> Calls:
        return Calls(self.point[None], attempts=1)

    def receive(self, outputs: Outputs, state: SolverState, context: Context) -> None:
        assert state.direction is not None and state.direction.active is not None
        changes, self.is_done = outputs[0].real - state.outputs, True
        # The multipliers price the move off a curved constraint, but not that into one that was idle.
        multipliers = state.direction.active.merit.multipliers
        change = changes @ np.append(1.0, multipliers)
        if context.settings.violations(outputs[0].real)[multipliers == 0].any():
            change = max(change, changes[0])
        visible = max(state.errors.visible, NEGLIGIBLE_CHANGE * state.scaling.value_scale(state.value))
        if change < -visible:
            self.lower = self.point, outputs[0].real
