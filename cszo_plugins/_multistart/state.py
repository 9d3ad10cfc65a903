"""What a search knows, apart from its runs."""

from dataclasses import dataclass, field

import numpy as np

from .._common.arrays import Vector
from .._common.saved import saved
from .._derivatives.oracle import DerivativeMode
from .._problem.noise import Noise
from .constraint_ranges import ConstraintRanges
from .explorer import Explorer
from .messages import Sample, Source
from .pending import Pending
from .space import Space


@saved("search-state")
@dataclass(slots=True)
class SearchState:
    seed: int
    space: Space
    explorer: Explorer
    pending: Pending = field(default_factory=Pending)
    best: Sample | None = None
    best_run: int | None = None
    """The run that `best` came from or that started at it; None while it waits for one."""
    source: Source = Source.USER
    """Where `best` came from, if from no run."""
    is_best_unfinished: bool = False
    """Whether `best` is from a screening run, and gets the rest of the budget after the others'."""
    mode: DerivativeMode = DerivativeMode.PLAIN
    is_mode_checked: bool = False
    """Whether a run has passed its derivative check on this mode, so that a stray error is not its fault."""
    noise: Noise = field(default_factory=Noise)
    is_noisy: bool = False
    """Whether the objective or a constraint is."""
    constraint_ranges: ConstraintRanges = field(default_factory=ConstraintRanges)
    needs_feasible_map: bool = False
    """Whether the host's rejections have blocked a run."""
    asks: int = 0
    draws: int = 0
    runs_begun: int = 0
    samples_in_a_row: int = 0
    idle_warm_restarts: int = 0

    def update_best(self, sample: Sample, best_run: int | None) -> bool:
        """Make a sample the best if it is, and return whether it was."""
        best = self.best
        if best is not None and not sample.beats(best):
            # A run's later point is its better one even where rounding hides that.
            is_own = best_run is not None and best_run == self.best_run
            if not (is_own and (sample.rank <= best.rank or sample.corrects(best))):
                return False
        self.best, self.best_run = sample, best_run
        self.explorer.note_best(sample, self.space)
        return True

    def whole(self, values: Vector) -> Vector:
        """Give a value also to each parameter that a point does not use."""
        return self.space.filled(values, self.explorer.defaults)

    def rng(self) -> np.random.Generator:
        self.draws += 1
        return np.random.default_rng([self.seed, self.draws])
