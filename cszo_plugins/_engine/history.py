"""A convergence history of bounded size."""

from dataclasses import dataclass, field

import numpy as np

from .._common.arrays import Matrix
from .._common.saved import saved

# As many points as a plot can show.
MOST_ENTRIES = 512


@saved("history")
@dataclass(slots=True)
class History:
    """Pairs of calls and value, thinned to every other one whenever they outgrow `MOST_ENTRIES`."""

    calls: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    stride: int = 1
    due: int = 0
    """The iteration of the next entry."""

    def record(self, iteration: int, calls: int, value: float) -> None:
        self.calls.append(calls)
        self.values.append(value)
        if len(self.calls) >= MOST_ENTRIES:
            self.calls, self.values = self.calls[::2], self.values[::2]
            self.stride *= 2
        self.due = iteration + self.stride

    def ending_with(self, calls: int, value: float) -> Matrix:
        earlier = [entry for entry in zip(self.calls, self.values, strict=True) if entry[0] < calls]
        table = np.array([*earlier, (calls, value)], dtype=np.float64)
        return table[np.isfinite(table[:, 1])]
