"""The size of an objective's noise."""

from dataclasses import dataclass, fields

from .._common.saved import saved
from .._common.validation import positive_number


@saved("noise")
@dataclass(frozen=True, kw_only=True)
class Noise:
    """Standard deviations of the error in one call.

    Attributes:
        real: in the value, or in the real part of a complex call.
        imaginary: in the imaginary part, however small the step is.
        slope: in the slope along a unit vector, whatever the step, as with minibatches.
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
