"""Constraints that the user did not state, but that failed calls reveal.

Bending a step at one lets the other variables move on, where shortening the step would not. There are two
kinds: a variable that must keep its sign, as a rate or a variance must, and one plane.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._common.arrays import Mask, Vector
from .._common.saved import saved
from .._domains import Box, Polytope, intersect
from .._problem.settings import Bounds, Settings
from .direction import SearchDirection
from .quasi_newton.bounded_step import bounded_direction
from .quasi_newton.factored_bfgs import Hessian

# A variable that must keep its sign keeps at least this share of its value in one step.
KEPT_SHARE = 0.1
# That may be a wrong guess, so after this many steps against the bound it is lifted for one.
MOST_PUSHES = 3
# Secant steps for the plane's multiplier. One is exact unless bounds become active on the way.
MULTIPLIER_STEPS = 4


@saved("plane")
@dataclass(frozen=True, slots=True)
class Plane:
    """Calls succeed where normal·(x − base) ≤ 1."""

    base: Vector
    normal: Vector


@saved("hidden-constraints")
@dataclass(slots=True)
class HiddenConstraints:
    keeps_sign: Mask
    may_change_sign: Mask
    has_pole: Mask
    """The variables for which f was seen to have no pole at zero, and those for which it has one."""
    has_sign_bounds: bool = False
    pushes: int = 0
    plane: Plane | None = None
    is_masked: bool = False
    """Whether a trial has been finite at its complex point and not at its real one."""

    @classmethod
    def none(cls, x: Vector) -> "HiddenConstraints":
        return cls(np.zeros(x.size, bool), np.zeros(x.size, bool), np.zeros(x.size, bool))

    def sizes(self, x: Vector, sizes: Vector) -> Vector:
        return np.where(self.keeps_sign, np.abs(x), sizes) if self.has_sign_bounds else sizes

    def learn_signs(self, x: Vector, failed: Vector, settings: Settings) -> bool:
        """Bound the variables that reached zero on the way to a failed call; return whether that is news."""
        crossed = (x != 0) & (np.sign(failed) != np.sign(x))
        if not crossed.any() or not settings.domain_is_box:
            return False
        is_news = bool((crossed & ~self.keeps_sign).any()) or self.pushes >= MOST_PUSHES
        self.keeps_sign, self.has_sign_bounds, self.pushes = self.keeps_sign | crossed, True, 0
        return is_news

    def note_crossing(self, variable: int, has_pole: bool) -> None:
        self.has_pole[variable] = has_pole
        self.may_change_sign[variable] |= not has_pole

    def note_masked_failure(self) -> None:
        self.is_masked = True

    def set_plane(self, plane: Plane | None) -> None:
        self.plane = plane

    def note_move(self, before: Vector, after: Vector) -> None:
        if self.has_sign_bounds:
            self.pushes = self.pushes + 1 if self.cuts_short(before, after - before) else 0
            self.keeps_sign = self.keeps_sign & (np.sign(before) == np.sign(after))

    def cuts_short(self, x: Vector, step: Vector) -> bool:
        """Whether a sign bound ends this step, whose length then says nothing of the minimum's distance."""
        if not self.has_sign_bounds or self.pushes >= MOST_PUSHES:
            return False
        return bool(((x + step)[self.keeps_sign] / x[self.keeps_sign] < 2 * KEPT_SHARE).any())

    def narrowed(self, x: Vector, settings: Settings) -> Settings:
        """The settings with the sign bounds added, for a step from x."""
        if not self.has_sign_bounds or self.pushes >= MOST_PUSHES:
            return settings
        lower = np.where(self.keeps_sign & (x > 0), KEPT_SHARE * x, -np.inf)
        upper = np.where(self.keeps_sign & (x < 0), KEPT_SHARE * x, np.inf)
        return settings.within(lower, upper)

    def with_plane(self, x: Vector, settings: Settings) -> Settings:
        """The settings with the plane as the domain's last row."""
        if self.plane is None:
            return settings
        normal = self.plane.normal
        side = Polytope(normal, max(1 + float(normal @ self.plane.base), float(normal @ x)))
        return replace(settings, domain=intersect([settings.domain or Box(), side], x.size))

    def direction(
        self, hessian: Hessian, x: Vector, gradient: Vector, bounds: Bounds | None
    ) -> SearchDirection:
        """The model's minimiser within the bounds and the plane."""
        direction = bounded_direction(hessian, x, gradient, bounds)
        if self.plane is None:
            return direction
        normal = self.plane.normal
        room = max(1 - float(normal @ (x - self.plane.base)), 0.0)
        excess = float(normal @ direction.step) - room
        if not excess > 0:
            return direction
        multiplier, change = 0.0, -excess / float(normal @ hessian.newton_step(normal, None)[0])
        for _ in range(MULTIPLIER_STEPS):
            multiplier += change
            direction = bounded_direction(hessian, x, gradient + multiplier * normal, bounds)
            earlier, excess = excess, float(normal @ direction.step) - room
            if not 0 < abs(excess) < abs(earlier):
                break
            change *= excess / (earlier - excess)
        slope = min(float(gradient @ direction.step), 0.0)
        return replace(direction, slope=slope, limit=1.0, meets_plane=True)
