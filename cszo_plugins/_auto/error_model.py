"""The error of a computed value near x. Difference intervals, line searches and the stop derive from it."""

import math
from dataclasses import dataclass

import numpy as np

from .._common.arrays import Matrix, Vector
from .._common.saved import saved
from .._derivatives.rounding import rounding_error

# Slopes that would put rounding above this share of f are themselves wrong, or beside a pole.
MOST_ROUNDING = 1e-6
# Values may differ by this many times their rounding, or their noise, before the difference is believed.
ROUNDING_ALLOWANCE = 100.0
NOISE_ALLOWANCE = 6.0
# A difference of this many times its error is known to three digits, and can be built on.
CLEARLY_VISIBLE = 1e3


@saved("error-model")
@dataclass(frozen=True, slots=True)
class ErrorModel:
    """Standard errors of the Lagrangian, which without constraints is f."""

    noise: float = 0.0
    rounding: float = 0.0
    """By the rounding formula, or as measured after a failed step if that is more."""
    cancellation: float = 0.0
    """The rounding there may be, if f is a difference of terms as large as its variation."""
    constraint_noise: float = 0.0
    """The merit slope that noise in the active constraints' values can cause."""

    @property
    def value(self) -> float:
        return max(self.noise, self.rounding)

    @property
    def possible(self) -> float:
        return max(self.value, self.cancellation)

    @property
    def visible(self) -> float:
        """The least difference between two values that errors cannot explain."""
        return max(self.visible_far_away, self.cancellation)

    @property
    def visible_far_away(self) -> float:
        """Over a long step the cancellation at x says nothing."""
        return max(
            ROUNDING_ALLOWANCE * self.rounding, NOISE_ALLOWANCE * max(self.noise, self.constraint_noise)
        )

    @property
    def forward_interval(self) -> float:
        """Balances truncation and rounding at unit curvature (Gill, Murray, Saunders and Wright, 1983)."""
        return 2 * math.sqrt(self.value)


def lagrangian_rounding(
    x: Vector, outputs: Vector, gradients: Matrix, weights: Vector, first: float
) -> float:
    """`first` is f at the start."""
    most = MOST_ROUNDING * max(abs(float(outputs[0])), abs(first))
    if outputs.size == 1:
        return min(rounding_error(float(outputs[0]), float(np.abs(x) @ np.abs(gradients[:, 0]))), most)
    errors = rounding_error(outputs, np.abs(x) @ np.abs(gradients))
    errors[0] = min(errors[0], most)
    return float(np.abs(weights) @ errors)
