"""Where to look between runs: the best point's neighbours, the user's points, and restarts."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._common.arrays import Vector
from .._common.saved import saved
from .messages import Sample, Source
from .space import Space
from .trend import Trend

MOST_CANDIDATES = 16
# The trend is fitted to the ends of this many runs, few enough for it to be local.
MOST_ENDS = 6
# Checksums of points, results and discrete settings are forgotten, oldest first, beyond this many.
MEMORY = 512
# Draws in search of a restart that is new and that the host admits.
MOST_DRAWS = 30
# A restart near the best point moves by between these multiples of a typical move, evenly in logarithm.
LOCAL_MOVES = (0.03, 1.0)
# Where a side is open, a far restart moves by between these.
OPEN_MOVES = (1.0, 10.0)


@saved("search-explorer")
@dataclass(slots=True)
class Explorer:
    defaults: Vector
    """A value for each parameter, for when a point starts to use it: its last in a best point."""
    warm_restarts: list[tuple[Source, Vector]] = field(default_factory=list)
    """Points to sample before anything else."""
    restorations: list[Vector] = field(default_factory=list)
    """Points to sample, last first, until one is feasible."""
    neighbour_moves: list[tuple[int, int]] = field(default_factory=list)
    """Moves from the best point still to try, last first: a discrete parameter and a number of steps."""
    are_moves_stale: bool = True
    candidates: list[tuple[Source, Sample]] = field(default_factory=list)
    ends: list[Vector] = field(default_factory=list)
    """Where the latest runs ended, but for restarts that found nothing."""
    sampled: dict[int, None] = field(default_factory=dict)
    optimised: dict[int, None] = field(default_factory=dict)
    seen_outputs: dict[int, None] = field(default_factory=dict)
    """The results of samples. A restart that repeats one is on a plateau."""
    restarts: int = 0

    def note_best(self, best: Sample, space: Space) -> None:
        self.defaults = space.filled(best.values, self.defaults)
        self.are_moves_stale = True

    def note_call(self, values: Vector, space: Space) -> None:
        self.defaults = space.filled(self.defaults, values)

    def note_start(self, start: Sample) -> None:
        _remember(self.optimised, start.space.setting(start.values))
        self.candidates = [entry for entry in self.candidates if entry[1] is not start]

    def note_end(self, end: Sample, *, is_new_best: bool) -> None:
        if is_new_best:
            # Its own neighbours are about to be sampled.
            self.candidates = [entry for entry in self.candidates if entry[0] is not Source.NEIGHBOUR]
        if end.space.step.any():
            self.ends = [*self.ends[1 - MOST_ENDS :], end.values]
            self.are_moves_stale = True

    def add_candidate(self, source: Source, sample: Sample) -> None:
        if not _remember(self.seen_outputs, _checksum(sample.outputs)) and source is Source.RESTART:
            return
        if sample.space.movable(sample.values, discrete=False).size and self._is_due(source, sample):
            self.candidates.append((source, sample))
            self.candidates.sort(key=lambda entry: (entry[0], entry[1].rank))
            del self.candidates[MOST_CANDIDATES:]

    def next_candidate(self) -> tuple[Source, Sample] | None:
        while self.candidates:
            source, sample = self.candidates.pop(0)
            if self._is_due(source, sample):
                return source, sample
        return None

    def next_neighbour(
        self,
        best: Sample,
        space: Space,
        admits: Callable[[Vector], bool],
        rng: Callable[[], np.random.Generator],
    ) -> Vector | None:
        """The best point with one discrete parameter changed, until all such points have been sampled."""
        if not (space.step.any() and (self.neighbour_moves or self.are_moves_stale)):
            return None
        centre = space.filled(best.values, self.defaults)
        _remember(self.sampled, _checksum(centre))
        trend = Trend(best.values, self.ends, space)
        while self.neighbour_moves or self.are_moves_stale:
            if not self.neighbour_moves:
                self._plan_moves(best, space, rng())
                continue
            index, steps = self.neighbour_moves.pop()
            if index < best.values.size and not np.isnan(best.values[index]) and space.step[index]:
                values = space.neighbour(centre, index, steps)
                if not self._was_optimised(values, best, space):
                    values = trend.adjusted(values)
                if self._is_new(values) and admits(values):
                    return values
        return None

    def restart(
        self, best: Sample | None, space: Space, admits: Callable[[Vector], bool], rng: np.random.Generator
    ) -> Vector:
        """In turn a point anywhere and a point near the best one."""
        self.restarts += 1
        centre = space.padded(self.defaults) if best is None else space.filled(best.values, self.defaults)
        for draw in range(MOST_DRAWS):
            is_local = best is not None and (self.restarts + draw) % 2 == 0
            values = _nearby(centre, space, rng) if is_local else _anywhere(centre, space, rng)
            # A discrete setting that has had no run comes first.
            if (
                best is not None
                and space.step.any()
                and draw < MOST_DRAWS // 2
                and self._was_optimised(values, best, space)
            ):
                continue
            if self._is_new(values) and admits(values):
                break
        return values

    def _plan_moves(self, best: Sample, space: Space, rng: np.random.Generator) -> None:
        moves = [
            (index, steps)
            for index in space.movable(best.values, discrete=True).tolist()
            for steps in space.neighbour_steps(index)
        ]
        self.neighbour_moves = [moves[position] for position in rng.permutation(len(moves))]
        self.are_moves_stale = False

    def _was_optimised(self, values: Vector, best: Sample, space: Space) -> bool:
        """Which parameters a point will use is not known, so assume the best point's."""
        return space.setting(np.where(np.isnan(space.padded(best.values)), np.nan, values)) in self.optimised

    def _is_due(self, source: Source, sample: Sample) -> bool:
        return source is not Source.NEIGHBOUR or sample.space.setting(sample.values) not in self.optimised

    def _is_new(self, values: Vector) -> bool:
        return _remember(self.sampled, _checksum(values))


def _anywhere(centre: Vector, space: Space, rng: np.random.Generator) -> Vector:
    moves = _log_uniform(OPEN_MOVES, rng) * rng.standard_normal(space.size)
    return space.filled(space.at_fractions(rng.random(space.size)), space.moved(centre, moves))


def _nearby(centre: Vector, space: Space, rng: np.random.Generator) -> Vector:
    """Move every continuous parameter a little, and draw about two of the discrete ones afresh."""
    is_discrete = space.step > 0
    moves = _log_uniform(LOCAL_MOVES, rng) * rng.standard_normal(space.size)
    redrawn = is_discrete & (rng.random(space.size) * is_discrete.sum() < 2)
    return np.where(redrawn, _anywhere(centre, space, rng), space.moved(centre, moves * ~is_discrete))


def _log_uniform(limits: tuple[float, float], rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(*np.log(limits))))


def _checksum(values: Vector) -> int:
    return zlib.crc32((values + 0.0).tobytes())


def _remember(memory: dict[int, None], key: int) -> bool:
    """Return whether the key is new."""
    is_new = key not in memory
    memory[key] = None
    if len(memory) > MEMORY:
        del memory[next(iter(memory))]
    return is_new
