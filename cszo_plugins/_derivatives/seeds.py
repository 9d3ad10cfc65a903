"""The seed of each call, for a simulation that takes one."""

import zlib
from dataclasses import dataclass

import numpy as np

from .._common.arrays import Points
from .._common.saved import saved
from .feasible_round import FeasibleRound
from .round import GivenPoints, Round

# Until noise is known, every call has this seed, and so the objective is an ordinary function.
FIRST_SEED = 0
# Every simulator takes a positive 32-bit integer.
SEED_LIMIT = 2**31


@saved("seeded-calls")
@dataclass(slots=True)
class SeededCalls(GivenPoints):
    seeds: tuple[int, ...] = ()
    """One for each call."""


def fresh_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(FIRST_SEED + 1, SEED_LIMIT))


def seeds_of(round: Round, name: tuple[int, ...], start: int, points: Points, *, is_noisy: bool) -> list[int]:
    """For the calls from `start` on. Under noise, one that no round chose is drawn from the call's `name`."""
    if isinstance(wanted := round.wanted if isinstance(round, FeasibleRound) else round, SeededCalls):
        # The calls that stand in for one are combined, so all of them share a seed.
        own = wanted.seeds[start : start + len(points)]
        return list(own) if wanted is round else [wanted.seeds[0]] * len(points)
    if not is_noisy:
        return [FIRST_SEED] * len(points)
    return [
        fresh_seed(np.random.default_rng([*name, call, zlib.crc32(point.tobytes())]))
        for call, point in enumerate(points, start)
    ]
