"""Counts that tell when Gauss–Newton steps have stopped paying."""

from dataclasses import dataclass

from ..._common.saved import saved
from ..state import SolverState
from .degeneracy import STILL_AWAY

# A step gains little if it lowers f by less than this share.
LITTLE_GAIN = 1e-3
# Failed trials that suggest an edge to slide along.
MOST_FAILURES = 8
# Steps of little gain that suggest an asymptote, and hard sweeps that suggest curvature that J lacks.
MOST_SLOW_STEPS = 10
MOST_HARD_SWEEPS = 15
# Failed steps that may be searched for a jump in vain. A kink fails many.
MOST_VAIN_PROBES = 3


@saved("setbacks")
@dataclass(slots=True)
class Setbacks:
    failures: int = 0
    """Trials that were not finite."""
    slow_steps: int = 0
    """Steps of little gain, since the last large gain."""
    hard_sweeps: int = 0
    """Those against constraints, or near a minimum with large residuals."""
    vain_probes: int = 0
    """Those that found no jump."""

    @property
    def may_seek_jump(self) -> bool:
        return self.vain_probes < MOST_VAIN_PROBES

    @property
    def suggest_asymptote(self) -> bool:
        return self.slow_steps > MOST_SLOW_STEPS

    @property
    def suggest_curvature(self) -> bool:
        """Whether the run depends on curvature that the Jacobian does not give."""
        return self.hard_sweeps > MOST_HARD_SWEEPS

    def note_step(self, decrease: float, state: SolverState) -> None:
        self.slow_steps = 0 if decrease > LITTLE_GAIN * state.value else self.slow_steps + 1

    def note_sweep(self, last_decrease: float, state: SolverState, *, has_large_residuals: bool) -> None:
        direction = state.direction
        assert direction is not None
        is_near = (
            last_decrease < LITTLE_GAIN * state.value and state.relative_length(direction.step) < STILL_AWAY
        )
        is_held = direction.normals is not None and direction.normals.size > 0
        self.hard_sweeps += is_held or (has_large_residuals and is_near)
