"""Curvatures under sampled noise, where each call has a Hessian of its own."""

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Vector
from ..._common.saved import saved
from .curvature import MODEL_DOUBT

# Variances, in the model's units: of the model as a descent leaves it, of a measurement until two have
# been compared, and of the drift from one sweep to the next.
FIRST_DOUBT = 1.0
FIRST_SCATTER = 1.0
DRIFT_VARIANCE = 1e-4
# Each comparison moves the scatter by this share.
SCATTER_MEMORY = 0.3
# In errors of a measurement.
CLEARLY_NEGATIVE = 2.5
# A skewed sample changes a curvature by this factor at most.
LARGEST_CHANGE = 4.0
# Errors in turned frames pile up like a random matrix, so the frame turns only once the variances of
# its rows sum to less than this.
SETTLED_VARIANCE = 0.15


@saved("curvature-filter")
@dataclass(slots=True)
class CurvatureFilter:
    """A Kalman filter for each row of a frame that is held still until its curvatures are known."""

    doubt: float = FIRST_DOUBT
    scatter: float | None = None
    """The variance of one measurement, from successive ones in the same frame."""
    previous: Vector | None = None
    change: Vector | None = None
    """The logarithm of the factors applied in this frame."""

    @property
    def is_settled(self) -> bool:
        return (
            self.scatter is not None
            and self.change is not None
            and self.doubt * self.change.size <= SETTLED_VARIANCE
        )

    def note_turn(self) -> None:
        """A new frame is likely to be as wrong as the last one proved."""
        if self.change is not None:
            self.doubt = float(np.clip(np.mean(self.change**2), MODEL_DOUBT**2, FIRST_DOUBT))
        self.previous = self.change = None

    def factors(self, measured: Vector, errors: Vector) -> Vector:
        """Take a sweep's curvatures, and return what to rescale the rows by."""
        measured = np.where(np.isfinite(measured) & np.isfinite(errors), measured, 1.0)
        # Near a minimum, a clearly negative curvature is the quartic term of a probe that is too wide.
        measured = np.where(measured < -CLEARLY_NEGATIVE * errors, np.maximum(-measured, 1.0), measured)
        if self.previous is not None:
            fresh = float(np.mean((measured - self.previous) ** 2 / np.maximum(self.previous**2, 1.0))) / 2
            self.scatter = (
                fresh if self.scatter is None else self.scatter + SCATTER_MEMORY * (fresh - self.scatter)
            )
        variances = np.fmax(errors**2, FIRST_SCATTER if self.scatter is None else self.scatter)
        gains = self.doubt / (self.doubt + variances)
        factors = np.clip(1 + gains * (measured - 1), 1 / LARGEST_CHANGE, LARGEST_CHANGE)
        self.doubt = self.doubt * (1 - float(gains.mean())) + DRIFT_VARIANCE
        self.previous = measured / factors
        self.change = np.log(factors) + (0.0 if self.change is None else self.change)
        return factors
