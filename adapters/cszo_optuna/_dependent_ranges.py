"""Floats whose range follows other floats, as in `suggest_float("b", 0, 1 - a)`.

The search moves such a float's relative position in its range, so that it can follow a bound that moves.
"""

from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, FloatDistribution
from optuna.trial import FrozenTrial

from ._records import ANSWER

# A range follows other floats once it has changed this often, with the discrete values held, at gaps
# of at most this many trials per parameter. A user who edits a range does so more rarely.
DEPENDENT_CHANGES = 3
LONGEST_GAP = 3
# The count of a range that has moved while no other parameter did, as one that shrinks with time does.
UNEXPLAINED = -1
# A small complex step moves a range's real part by less than this fraction of its width.
SLIGHT_MOVE = 1e-5


def is_continuous(distribution: BaseDistribution | None) -> bool:
    return isinstance(distribution, FloatDistribution) and not distribution.step


def count_change(count: int, name: str, before: FrozenTrial, trial: FrozenTrial) -> int:
    """Add to a range's count that it differs between two trials."""
    old: Any = before.distributions[name]
    new: Any = trial.distributions[name]
    # The first cause of a change is a parameter that moved within a range that did not.
    steady = [n for n, d in trial.distributions.items() if before.distributions.get(n) == d]
    moved = [n for n in steady if before.params[n] != trial.params[n]]
    if count == UNEXPLAINED or not all(
        is_continuous(d) for d in (old, *map(trial.distributions.get, [name, *moved]))
    ):
        return count
    is_dependent = count >= DEPENDENT_CHANGES
    if moved:
        is_soon = abs(trial.number - before.number) <= LONGEST_GAP * (len(trial.params) + 1)
        return count + 1 if is_soon or is_dependent else 1
    # Under noise the later steps are wide, and move a range far from where the recorded values put it.
    may_be_wide = is_dependent and any(ANSWER in t.system_attrs for t in (before, trial))
    is_slight = abs(new.low - old.low) + abs(new.high - old.high) <= SLIGHT_MOVE * (old.high - old.low)
    return count if may_be_wide or is_slight else UNEXPLAINED


def between(low: Any, high: Any, fraction: Any, *, log: bool) -> Any:
    """Analytic in all three, since each may carry a complex step, and exact at both ends."""
    return low ** (1 - fraction) * high**fraction if log else (1 - fraction) * low + fraction * high


def value_of(fraction: float, distribution: Any) -> float:
    low, high = distribution.low, distribution.high
    return float(np.clip(between(low, high, fraction, log=distribution.log), low, high))


def fraction_of(value: float, distribution: Any, proposed: float) -> float:
    """Keep the `proposed` fraction if it gives the value, as rounding or a one-point range would hide it."""
    if value_of(proposed, distribution) == value:
        return proposed
    ends = np.array([distribution.low, value, distribution.high])
    low, position, high = np.log(ends) if distribution.log else ends
    return float((position - low) / (high - low)) if low < high else 0.5
