"""A look far along each variable that noise hides, in case its start gave it far too small a size."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import TINY, Indices, Outputs, Vector
from .._common.saved import saved
from .._contract.algorithm import Context
from .._derivatives import Calls
from .place import Place
from .plan import is_constrained
from .wide_aperture import WIDEST

# A variable is moved by these multiples of its size, each only if the one before showed nothing.
MULTIPLES = WIDEST * 10.0 ** np.arange(4)
# It was hidden if it shows only at this many times the widest probe. Pooling finds any that is nearer.
HIDDEN = 3.0
# A change shows when it is this many times the noise.
VISIBLE = 6.0
# With fewer calls a variable than this, a new descent would not get far.
LEAST_CALLS_LEFT = 40


@saved("far-look")
@dataclass(slots=True)
class FarLook:
    place: Place
    unseen: Indices
    targets: Vector
    """Where each unseen variable is moved next."""
    level: int = 0
    has_enlarged: bool = False

    @classmethod
    def of(cls, place: Place, context: Context) -> "FarLook":
        far_look = cls(place, np.arange(place.x.size), place.x)
        has_calls = context.calls_left >= LEAST_CALLS_LEFT * place.x.size
        # Under sampled noise a wider probe gives no better slope.
        can_help = place.wide is not None and not place.wide.is_sampled
        far_look._aim(has_calls and can_help and not is_constrained(place.outputs, context.settings), context)
        return far_look

    @property
    def is_over(self) -> bool:
        return not self.unseen.size

    def next_round(self) -> Calls:
        points = np.tile(self.place.x, (self.unseen.size, 1))
        points[np.arange(self.unseen.size), self.unseen] = self.targets
        return Calls(points, attempts=1)

    def receive(self, outputs: Outputs, context: Context) -> None:
        place = self.place
        changes, moves = np.abs(outputs[:, 0].real - place.value), np.abs(self.targets - place.x[self.unseen])
        least = VISIBLE * place.value_error(context)
        # How far the variable must move to show, if the change is quadratic.
        showing = moves * np.sqrt(least / np.maximum(changes, TINY**0.5))
        was_hidden = (least < changes) & (showing > HIDDEN * WIDEST * place.size()[self.unseen])
        place.scale[self.unseen[was_hidden]] = showing[was_hidden] / WIDEST
        self.has_enlarged |= bool(was_hidden.any())
        self.unseen = self.unseen[changes <= least]
        self.level += 1
        self._aim(self.level < len(MULTIPLES), context)

    def _aim(self, goes_on: bool, context: Context) -> None:
        if not goes_on:
            self.unseen = self.unseen[:0]
            return
        x, moves = self.place.x, MULTIPLES[self.level] * self.place.size()
        lower, upper = context.settings.bounds or (-np.inf, np.inf)
        # Away from zero where there is room, since a change of sign is the likelier to break a model.
        outward = x + np.copysign(moves, x)
        targets = np.where((lower <= outward) & (outward <= upper), outward, 2 * x - outward)
        self.unseen = self.unseen[((lower <= targets) & (targets <= upper))[self.unseen]]
        self.targets = targets[self.unseen]
