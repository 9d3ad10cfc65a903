"""Recognising an objective by what it returns.

Its code is no guide: the same code reads other data, and other code wraps the same function.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._common.arrays import Points, Vector
from .._contract.record import Record
from .._evaluation.answers import Answers
from .._lifting import lift
from .journal import Entry

# Other hardware may round differently: by this share of a value, and by this share of the terms that
# cancel in a value near zero.
RELATIVE_ROUNDING = 1e-9
CANCELLED_ROUNDING = 1e-14
# After a mismatch, this many equal answers show that noise is not to blame.
REPEATS_WITHOUT_NOISE = 3
# Otherwise this many measure the noise. One more answer falls this many of their standard deviations
# from their mean about once in 100,000 times.
REPEATS_WITH_NOISE = 8
DEVIATIONS = 12.0
# The same for two answers whose noise is known.
KNOWN_DEVIATIONS = 6.0


class Witness(NamedTuple):
    """One call of the objective, with the real parts of its outputs."""

    point: np.ndarray
    lifted: bool
    outputs: Vector

    def objection(
        self, call: Callable[[Points, bool], Answers], first: "Witness", record: Record, slack: float = 0.0
    ) -> str:
        """Repeat the call, and say how the objective has changed, if it has. Its errors are raised.

        `slack` is a share of the values by which they may differ besides.
        """
        sizes = np.abs(self.outputs)
        terms = np.minimum(np.abs(first.outputs), np.maximum(sizes, 1.0))
        noises = [record.noise, *record.constraint_noise]
        noisy = not record.is_oracle_checked or any(noise.kind != "none" for noise in noises)
        # Known noise need not show in repeats: a warm-started solver's error comes from its past calls.
        known = np.zeros(sizes.size)
        known[: len(noises)] = [noise.real for noise in noises]
        tolerance = RELATIVE_ROUNDING * sizes + CANCELLED_ROUNDING * terms + KNOWN_DEVIATIONS * known
        tolerance += slack * (sizes + terms)
        seen: list[Vector] = []
        for count in range(1, REPEATS_WITH_NOISE + 1):
            answers = self._repeat(call)
            if isinstance(answers.error, TypeError) and self.point.dtype.kind == "c":
                return f"its objective took a complex point, and this one raises {answers.error!r}"
            if answers.error is not None:
                raise answers.error
            outputs = Entry.of(answers).last_outputs()
            if outputs.size != self.outputs.size:
                return f"it had {self.outputs.size - 1} constraint values, and there are {outputs.size - 1}"
            if (np.abs(outputs - self.outputs) <= tolerance).all():
                return ""
            if np.isfinite(outputs).all():
                seen.append(outputs)
            if not noisy and count == len(seen) == REPEATS_WITHOUT_NOISE and not np.ptp(seen, axis=0).any():
                break
        if len(seen) > 1:
            allowed = tolerance + DEVIATIONS * np.std(seen, axis=0, ddof=1)
            if (np.abs(np.mean(seen, axis=0) - self.outputs) <= allowed).all():
                return ""
        what = "objective" if outputs.size == 1 else "objective and constraints"
        return f"at a stored point its {what} gave {self.outputs.tolist()}, but now {outputs.tolist()}"

    def _repeat(self, call: Callable[[Points, bool], Answers]) -> Answers:
        points = self.point[None].copy()
        return call(lift(points) if self.lifted else points, points.dtype.kind == "c")
