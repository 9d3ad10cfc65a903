"""Timing the first calls, to find an objective on which complex steps lose more time than they save."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from .._common.arrays import Points, Vector
from .._engine.engine import Engine
from .._evaluation.answers import Answers
from .._lifting import is_lifted, strip
from .._storage.journal import Entry
from .evaluators import Evaluator

# Wall time, since an objective may wait for a device or another process.
clock = time.perf_counter

# Complex steps take over half the calls that differences do, so they lose if a call is twice as dear.
DEAR_RATIO = 2.5
# A quicker complex call leaves little to save, and is too easily disturbed to be timed.
COSTLY_SECONDS = 2e-3
# The same on workers, where a call's time includes its way there and back, and a worker's first imports.
COSTLY_SECONDS_ON_WORKERS = 0.05
# If every complex call takes this many times the first real one, all have the cost of scalar arithmetic.
# A clearly quicker one shows that the real call was slow for being first.
ALIKE_RATIOS = (0.8, 1.6)
# The quickest of this many complex calls counts, since a first one may compile. So may each worker's.
TIMINGS_IN_TURN = 2
TIMINGS_AT_ONCE = 3


@dataclass(slots=True)
class CallCosts:
    """Judges plain complex calls once, and lifted ones once. Only a call that is made alone is timed."""

    engine: Engine
    evaluate: Evaluator
    at_once: bool
    has_workers: bool
    real_seconds: float | None = None
    complex_seconds: list[float] = field(default_factory=list)
    are_lifted: bool = False
    is_judged: bool = False
    fresh_point: Vector | None = None
    """The real part of the latest complex point that was timed."""

    def __post_init__(self) -> None:
        # A resumed run stands by what was decided before it was saved.
        self.is_judged = self.engine.trusts_complex()
        self.are_lifted = self.engine.lifts_points()

    def answers_to(self, points: Points, at_complex_points: bool) -> Answers:
        if at_complex_points and is_lifted(points) != self.are_lifted:
            self.are_lifted, self.is_judged, self.complex_seconds = not self.are_lifted, False, []
        is_known = self.is_judged if at_complex_points else self.real_seconds is not None
        if is_known or (self.at_once and len(points) > 1):
            return self.evaluate(points, at_complex_points)
        last = np.array(strip(points[-1]).real)
        answers, seconds = self._timed(points, at_complex_points)
        if seconds and at_complex_points:
            self.complex_seconds += seconds
            least = COSTLY_SECONDS_ON_WORKERS if self.has_workers else COSTLY_SECONDS
            self.fresh_point, self.is_judged = last, min(seconds) < least
        elif seconds:
            self.real_seconds = min(seconds)
        return answers

    def judge(self) -> bool:
        """Between tickets. Return whether the engine has changed."""
        engine, needed = self.engine, TIMINGS_AT_ONCE if self.at_once else TIMINGS_IN_TURN
        if self.is_judged or len(self.complex_seconds) < needed:
            return False
        self.is_judged, seconds = True, min(self.complex_seconds)
        least, most = (ratio * (self.real_seconds or 0.0) for ratio in ALIKE_RATIOS)
        are_alike = least <= seconds and max(self.complex_seconds) <= most
        if are_alike or not engine.may_take_differences():
            return False
        # The first real call may have compiled, or have come from a cache, which cannot know this point.
        assert self.fresh_point is not None
        answers, again = self._timed(self.fresh_point[None], False)
        engine.charge(1)
        if again and np.isfinite(Entry.of(answers).last_outputs()).all() and seconds > DEAR_RATIO * again[0]:
            engine.take_differences()
        return True

    def _timed(self, points: Points, at_complex_points: bool) -> tuple[Answers, list[float]]:
        """With the seconds of each call, or none if one raised."""
        stamps: list[float] = []

        def stamped() -> Iterator[Any]:
            for point in points:
                stamps.append(clock())
                yield point

        given: Any = stamped()
        if self.at_once:
            given, stamps = points, [clock()]
        answers = self.evaluate(given, at_complex_points)
        stamps.append(clock())
        return answers, [] if answers.error else [end - start for start, end in pairwise(stamps)]
