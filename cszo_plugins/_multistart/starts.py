"""Where local runs may start: the ends of earlier runs, the user's points and the best point's neighbours."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._common.arrays import Vector
from .._common.saved import saved
from .messages import Sample, Source
from .space import Space

MOST_CANDIDATES = 16
# Checksums of points and discrete settings are forgotten, oldest first, beyond this many.
MEMORY = 512


@saved("search-starts")
@dataclass(slots=True)
class Starts:
    defaults: Vector
    """A value for each parameter, for when a point starts to use it: its last in a best point."""
    warm_restarts: list[tuple[Source, Vector]] = field(default_factory=list)
    """Points to sample before anything else."""
    restorations: list[Vector] = field(default_factory=list)
    """Points to sample, last first, until one is feasible."""
    neighbour_moves: list[tuple[int, int]] = field(default_factory=list)
    """Moves from the best point still to try, last first: a discrete parameter and a number of steps."""
    are_moves_stale: bool = True
    last_move: tuple[int, int] | None = None
    """It is the first to be tried from a new best point, which it may have found."""
    candidates: list[tuple[Source, Sample]] = field(default_factory=list)
    sampled: dict[int, None] = field(default_factory=dict)
    optimised: dict[int, None] = field(default_factory=dict)

    def note_best(self, best: Sample, space: Space) -> None:
        self.defaults = space.filled(best.values, self.defaults)
        self.are_moves_stale = True

    def note_call(self, values: Vector, space: Space) -> None:
        self.defaults = space.filled(self.defaults, values)

    def note_start(self, start: Sample) -> None:
        _remember(self.optimised, start.space.setting(start.values))
        self.candidates = [entry for entry in self.candidates if entry[1] is not start]

    def note_new_minimum(self) -> None:
        """Its own neighbours are about to be sampled."""
        self.candidates = [entry for entry in self.candidates if entry[0] is not Source.NEIGHBOUR]

    def add_candidate(self, source: Source, sample: Sample) -> None:
        if sample.space.movable(sample.values, discrete=False).size and self._is_due(source, sample):
            self.candidates.append((source, sample))
            self.candidates.sort(key=lambda entry: (entry[0], entry[1].rank))
            if len(self.candidates) > MOST_CANDIDATES:
                # The only start in a branch stays, since no run has shown what its parameters can give.
                usages = [_usage(entry[1]) for entry in self.candidates]
                shared = [index for index, usage in enumerate(usages) if usage in usages[:index]]
                del self.candidates[shared[-1] if shared else -1]

    @property
    def has_unfinished_run(self) -> bool:
        return bool(self.candidates) and self.candidates[0][0] < Source.USER

    def next_candidate(self, best: Sample | None) -> tuple[Source, Sample] | None:
        """A neighbour with parameters that the best point lacks comes early, as no run has set those."""
        if best is not None:
            self.candidates.sort(key=lambda entry: (entry[0], _usage(entry[1]) == _usage(best)))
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
        while self.neighbour_moves or self.are_moves_stale:
            if not self.neighbour_moves:
                self._plan_moves(best, space, rng())
                continue
            index, steps = self.last_move = self.neighbour_moves.pop()
            if index < best.values.size and not np.isnan(best.values[index]) and space.step[index]:
                values = space.neighbour(centre, index, steps)
                if _remember(self.sampled, _checksum(values)) and admits(values):
                    return values
        return None

    def _plan_moves(self, best: Sample, space: Space, rng: np.random.Generator) -> None:
        moves = [
            (index, steps)
            for index in space.movable(best.values, discrete=True).tolist()
            for steps in space.neighbour_steps(index)
        ]
        self.neighbour_moves = [moves[position] for position in rng.permutation(len(moves))]
        self.neighbour_moves.sort(key=lambda move: move == self.last_move)
        self.are_moves_stale = False

    def _is_due(self, source: Source, sample: Sample) -> bool:
        return source is not Source.NEIGHBOUR or sample.space.setting(sample.values) not in self.optimised


def _usage(sample: Sample) -> list[int]:
    return np.flatnonzero(~np.isnan(sample.values)).tolist()


def _checksum(values: Vector) -> int:
    return zlib.crc32((values + 0.0).tobytes())


def _remember(memory: dict[int, None], key: int) -> bool:
    """Return whether the key is new."""
    is_new = key not in memory
    memory[key] = None
    if len(memory) > MEMORY:
        del memory[next(iter(memory))]
    return is_new
