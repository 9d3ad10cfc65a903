"""Averages of the iterates, in O(n) memory (Remark 4.2)."""

from dataclasses import dataclass, field

from .._common.arrays import Vector
from .._common.saved import saved

AVERAGING_KINDS = ("uniform", "suffix", "last")


@saved("paper-stretch")
@dataclass(slots=True)
class Stretch:
    """The sum of the iterates that followed step `after`."""

    after: int
    total: Vector
    count: int = 1


@saved("paper-average")
@dataclass(slots=True)
class Average:
    """A uniform average is one stretch. A suffix average is the latest two to four.

    Its stretches are cut at the powers of two, so that at any time it covers the last half to three
    quarters of the steps, and at K/2, so that at the planned end it covers exactly the last half.
    """

    kind: str
    stretches: list[Stretch] = field(default_factory=list)

    def add(self, x: Vector, k: int, planned: int) -> None:
        """Take the iterate x_k. Some k may be skipped."""
        stretches = self.stretches
        if self.kind == "last":
            return
        if self.kind == "suffix" and stretches:
            latest = stretches[-1].after
            if latest < planned // 2 < k or latest.bit_length() < (k - 1).bit_length():
                stretches.append(Stretch(k - 1, x.copy()))
            else:
                stretches[-1].total += x
                stretches[-1].count += 1
            while len(stretches) > 1 and stretches[1].after <= k // 2:
                del stretches[0]
        elif stretches:
            stretches[0].total += x
            stretches[0].count += 1
        else:
            stretches.append(Stretch(k - 1, x.copy()))

    def mean(self) -> Vector | None:
        if not self.stretches:
            return None
        first, *others = self.stretches
        total = sum((stretch.total for stretch in others), first.total)
        return total / sum(stretch.count for stretch in self.stretches)
