"""The size of an objective's noise."""

from dataclasses import dataclass, fields

from .._common.saved import saved
from .._common.validation import positive_number


@saved("noise")
@dataclass(frozen=True, kw_only=True)
class Noise:
    """Standard deviations of the error in one call. Pass it as `noise=`, or read it from a result.

    Attributes:
        real: of the value at a real point, or of its real part at a complex point.
        imaginary: of the imaginary part, for an error that does not shrink with the imaginary step.
        slope: of the derivative along a unit vector, for an objective that draws a new sample at each
            call, as with minibatches.
    """

    real: float = 0.0
    imaginary: float = 0.0
    slope: float = 0.0

    def __post_init__(self) -> None:
        for part in fields(self):
            size = positive_number(f"The noise's {part.name}", getattr(self, part.name), or_zero=True)
            object.__setattr__(self, part.name, size)

    @property
    def kind(self) -> str:
        """One of "none", "real" (the real part only), "sampled" and "both" (both parts)."""
        if self.imaginary:
            return "both"
        if self.slope:
            return "sampled"
        return "real" if self.real else "none"
