"""Recognising a penalty constant, as in `return 1e10`, which is a failed call just as inf is."""

import math
from dataclasses import dataclass, field

import numpy as np

from .._common.arrays import Outputs
from .._common.saved import saved
from .._derivatives import ComplexSteps, Round

# A value is out of line if it exceeds the current one by OUT_OF_LINE·scale + PENALTY_DEVIATIONS·noise.
OUT_OF_LINE = 10.0
PENALTY_DEVIATIONS = 1e3
# So many such values are remembered, in case one comes again.
VALUES_KEPT = 16


@saved("penalties")
@dataclass(slots=True)
class Penalties:
    """An out-of-line value is a constant if it has no imaginary part at a complex point, or comes twice."""

    constants: list[float] = field(default_factory=list)
    seen: list[tuple[float, float]] = field(default_factory=list)
    """Out-of-line values, each with a sum over its point."""
    highest: float = -math.inf
    """Of the values so far."""

    def mark(self, outputs: Outputs, round: Round, value: float, start_value: float, noise: float) -> Outputs:
        """Return the outputs with NaN for the penalties. `value` is f at the current estimate."""
        values = outputs[:, 0].real
        scale = max(abs(value), min(abs(start_value), 1.0)) or 1.0
        is_out_of_line = values > value + OUT_OF_LINE * scale + PENALTY_DEVIATIONS * noise
        # "The worst value so far, plus 1" is in line. But so are the stairs of a rounded f at the start.
        is_under_way = value < start_value or isinstance(round, ComplexSteps)
        is_top = (values >= self.highest) & (values > start_value + PENALTY_DEVIATIONS * noise)
        self.highest = float(np.fmax.reduce(values, initial=self.highest, where=values < math.inf))
        suspects = (is_out_of_line | is_top & (is_under_way and outputs.shape[1] == 1)).nonzero()[0]
        if not suspects.size:
            return outputs
        # Within one round, a pair on both sides of a minimum may share a value.
        earlier = self.seen
        for index in suspects[np.isfinite(values[suspects]) & (outputs[suspects, 0].imag == 0)].tolist():
            suspect, point = float(values[index]), round.points(index, index + 1)[0]
            # A symmetric objective repeats its values at mirrored points, which share this sum.
            place = float(np.abs(point.real).sum())
            places = [elsewhere for other, elsewhere in earlier if other == suspect]
            is_repeat = bool(places) and place not in places
            if suspect not in self.constants and (is_repeat or point.imag.all()):
                self.constants = [*self.constants[1 - VALUES_KEPT :], suspect]
            self.seen = [*self.seen[1 - VALUES_KEPT :], (suspect, place)]
        is_penalty = np.isin(values, self.constants) & (outputs[:, 0].imag == 0)
        return np.where(is_penalty[:, None], np.nan, outputs)
