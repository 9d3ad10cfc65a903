"""A way back for variables that have drifted to where they no longer matter, as a decay rate can."""

import numpy as np

from .._common.arrays import Mask
from .._contract.algorithm import Context
from .._derivatives import Calls
from .place import Place
from .plan import is_constrained

# A variable is idle if moving it by its own size would change f by less than this share of f.
IDLE_SHARE = 1e-6
# It has drifted if it is further from its start than this share of the start's size.
DRIFT = 0.5
# An idle variable this many times its start's size has no finite best value.
INFINITE_DRIFT = 1e7
# The way back is tried at shares of the drift that fall by this factor, this many of them at most.
RETREAT_FACTOR = 3.0
MOST_RETREATS = 12


def has_left_for_infinity(place: Place, noise: float = 0.0) -> bool:
    """Whether the descent has followed an asymptote, as when a ratio's two sides grow together."""
    return bool(
        (np.abs(place.x) > INFINITE_DRIFT * np.maximum(place.scale, 1.0))[_drifted_idle(place, noise)].any()
    )


def _drifted_idle(place: Place, noise: float = 0.0) -> Mask:
    effect = (place.size() / place.model.metric.spread()) ** 2
    is_idle = effect < max(IDLE_SHARE * min(abs(place.value), place.stopping.fall), noise)
    return is_idle & (np.abs(place.x - place.stopping.start) > DRIFT * place.scale)


def retreat_from_plateau(place: Place, context: Context) -> Calls | None:
    """Return real calls on the way back to the start, for the idle variables, or None if there are none."""
    if is_constrained(place.outputs, context.settings):
        return None
    drift, idle = place.x - place.stopping.start, _drifted_idle(place)
    if not idle.any():
        return None
    farthest = float((np.abs(drift) / place.scale)[idle].max())
    count = int(np.clip(np.log(farthest) / np.log(RETREAT_FACTOR) + 2, 2, MOST_RETREATS))
    shares = RETREAT_FACTOR ** -np.arange(1.0, count + 1)
    return Calls(np.where(idle, place.stopping.start + shares[:, None] * drift, place.x), attempts=1)
