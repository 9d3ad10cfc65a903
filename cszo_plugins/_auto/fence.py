"""Bounds at zero that the user did not state, but that failed calls suggest, as for a rate or a variance."""

from dataclasses import dataclass, replace

import numpy as np

from .._common.arrays import Mask, Vector
from .._common.saved import saved
from .._domains import Box
from .._problem.settings import Settings

# A fenced variable keeps at least this share of its value in one step.
KEPT_SHARE = 0.1
# The suspicion may be wrong, so after this many steps against the fence it is opened for one.
MOST_PUSHES = 3


@saved("fence")
@dataclass(slots=True)
class Fence:
    """Bending the step at the fence lets the other variables move on, where shortening it would not."""

    fenced: Mask
    pushes: int = 0
    is_pressed: bool = False
    """Whether the present plan is cut short by the fence, so that its length proves nothing."""

    def learn(self, x: Vector, failed: Vector, settings: Settings) -> bool:
        """Fence the variables that reached zero on the way to a failed call; return whether to plan anew."""
        crossed = (x != 0) & (np.sign(failed) != np.sign(x))
        if not crossed.any() or not settings.domain_is_box:
            return False
        is_news = bool((crossed & ~self.fenced).any()) or self.pushes >= MOST_PUSHES
        self.fenced, self.pushes = self.fenced | crossed, 0
        return is_news

    def note_move(self, before: Vector, after: Vector) -> None:
        self.fenced = self.fenced & (np.sign(before) == np.sign(after))
        self.pushes = self.pushes + 1 if self.is_pressed else 0

    def around(self, x: Vector, settings: Settings) -> Settings:
        """The settings to plan a step from x with."""
        if self.pushes >= MOST_PUSHES:
            return settings
        lower, upper = settings.bounds or (np.full(x.size, -np.inf), np.full(x.size, np.inf))
        lower = np.where(self.fenced & (x > 0), np.maximum(lower, KEPT_SHARE * x), lower)
        upper = np.where(self.fenced & (x < 0), np.minimum(upper, KEPT_SHARE * x), upper)
        return replace(settings, bounds=(lower, upper), domain=Box(lower, upper))

    def note_plan(self, x: Vector, step: Vector) -> None:
        kept = (x + step)[self.fenced] / x[self.fenced]
        self.is_pressed = self.pushes < MOST_PUSHES and bool((kept < 2 * KEPT_SHARE).any())
