"""What a search knows, apart from its descents."""

from dataclasses import dataclass, field

import numpy as np

from .._common.arrays import Vector
from .._common.saved import saved
from .._derivatives.oracle import Rung
from .._problem.noise import Noise
from .explorer import Explorer
from .margins import Margins
from .messages import Sample, Source
from .pending import Pending
from .space import Space


@saved("search-state")
@dataclass(slots=True)
class State:
    seed: int
    space: Space
    explorer: Explorer
    pending: Pending = field(default_factory=Pending)
    best: Sample | None = None
    owner: int | None = None
    """The descent that `best` came from or that started at it; None while it waits for one."""
    source: Source = Source.USER
    """Where `best` came from, if from no descent."""
    is_best_unfinished: bool = False
    """Whether `best` is from a tryout, and is owed the rest of the budget once the others have had theirs."""
    rung: Rung = Rung.PLAIN
    noise: Noise = field(default_factory=Noise)
    is_noisy: bool = False
    """Whether the objective or a constraint is."""
    margins: Margins = field(default_factory=Margins)
    has_walls: bool = False
    """Whether the host's refusals have blocked a descent."""
    asks: int = 0
    draws: int = 0
    descents_begun: int = 0
    scouts_in_a_row: int = 0
    idle_encores: int = 0

    def offer(self, sample: Sample, owner: int | None) -> bool:
        """Make a sample the best if it is, and return whether it was."""
        best = self.best
        if best is not None and not sample.beats(best):
            # A descent's later point is its better one even where rounding hides that.
            is_own = owner is not None and owner == self.owner
            if not (is_own and (sample.rank <= best.rank or sample.corrects(best))):
                return False
        self.best, self.owner = sample, owner
        self.explorer.note_best(sample, self.space)
        return True

    def whole(self, values: Vector) -> Vector:
        """Give a value also to each parameter that a point does not use."""
        return self.space.filled(values, self.explorer.defaults)

    def rng(self) -> np.random.Generator:
        self.draws += 1
        return np.random.default_rng([self.seed, self.draws])
