"""What a search knows, apart from its runs."""

from dataclasses import dataclass, field

import numpy as np

from .._common.arrays import Vector
from .._common.saved import saved
from .._derivatives.oracle import DerivativeMode
from .._problem.noise import Noise
from .constraint_ranges import ConstraintRanges
from .messages import Sample, Source
from .pending import Pending
from .smoothness import Smoothness, SmoothnessTest
from .space import Space
from .starts import Starts
from .surrogate import TrialTable

# The trials of the exploration that take a complex step. Each slope costs the model as much as two values,
# and local runs make better use of further ones.
SLOPE_TRIALS = 40


@saved("search-state")
@dataclass(slots=True)
class SearchState:
    seed: int
    space: Space
    starts: Starts
    pending: Pending = field(default_factory=Pending)
    best: Sample | None = None
    best_run: int | None = None
    """The run that `best` came from or that started at it; None while it waits for one."""
    source: Source = Source.USER
    """Where `best` came from, if from no run."""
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
    calls: int = 0
    """Those that were told."""
    explorations: int = 0
    improved_at: int = 0
    """The calls when the best point's discrete values last changed."""
    table: TrialTable = field(default_factory=TrialTable)
    hyperparameters: Vector = field(default_factory=lambda: np.empty(0))
    fitted_rows: int = 0
    """How many rows the table had been given when those were fitted."""
    slope_trials: int = SLOPE_TRIALS
    smoothness: Smoothness = Smoothness.UNKNOWN
    test: SmoothnessTest | None = None
    tested_trials: int = 0
    variation: float = 0.0
    """Of the objective over the box, as the first trials showed it."""
    owed_trials: int = 0
    """What the model is to get before a run may start from a point that is not the best."""
    has_run_failed: bool = False
    """Whether the best point's latest run ended without converging, as at a kink."""

    @property
    def trials(self) -> int:
        return self.calls + len(self.pending.evaluations)

    @property
    def centre(self) -> Vector:
        """The best point, or the start, with a value for every parameter."""
        return self.space.nearest(self.space.padded(self.starts.defaults))

    @property
    def has_use_for_slopes(self) -> bool:
        """Those of a rough objective say nothing of its trend."""
        return self.smoothness is not Smoothness.ROUGH and self.mode is not DerivativeMode.REAL

    @property
    def has_seen_slopes(self) -> bool:
        return self.has_use_for_slopes and len(self.table.slope_points) > self.space.size

    def take_test_result(self, index: int, sample: Sample | None) -> None:
        if (test := self.test) is None or index >= len(test.values):
            return
        test.tell(index, sample)
        if test.verdict is Smoothness.NOISY:
            self.noise, self.is_noisy = Noise(real=test.noise), True
        if test.verdict:
            self.smoothness, self.test = test.verdict, None

    def update_best(self, sample: Sample, best_run: int | None) -> bool:
        """Make a sample the best if it is, and return whether it was."""
        best = self.best
        if best is not None and not sample.beats(best):
            # A run's later point is its better one even where rounding hides that.
            is_own = best_run is not None and best_run == self.best_run
            if not (is_own and (sample.rank <= best.rank or sample.corrects(best))):
                return False
        if best is None or best.space.setting(best.values) != sample.space.setting(sample.values):
            self.improved_at = self.calls
        self.best, self.best_run = sample, best_run
        self.starts.note_best(sample, self.space)
        return True

    def whole(self, values: Vector) -> Vector:
        """Give a value also to each parameter that a point does not use."""
        return self.space.filled(values, self.starts.defaults)

    def rng(self) -> np.random.Generator:
        self.draws += 1
        return np.random.default_rng([self.seed, self.draws])
