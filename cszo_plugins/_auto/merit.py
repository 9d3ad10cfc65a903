"""The one number that a line search lowers when there are constraint functions."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Vector
from .._common.saved import saved

# The penalty, as a multiple of what its multiplier makes a violation worth.
STIFFNESS = 4.0
# A step that promises less than this share of the squared violation is not worth taking.
HOPELESS = 1e-8


@saved("merit")
@dataclass(slots=True)
class Merit:
    """The augmented Lagrangian (Rockafellar, 1973).

    Unlike a sum of violations it is smooth, which a search by slopes needs, and it does not reject a
    good step for the little by which it leaves a curved constraint.
    """

    lower: Vector
    upper: Vector
    multipliers: Vector
    penalties: Vector
    units: Vector | None = None
    """Set in elastic mode: the amounts in which the constraints' violations are compared."""
    penalty: float = 0.0
    """The cost of one such unit, squared, in the objective's own units."""
    is_final: bool = False
    """Whether that penalty leaves the objective no say."""

    @property
    def is_elastic(self) -> bool:
        return self.units is not None

    def value(self, outputs: Vector) -> float:
        gaps = self._gaps(outputs[1:])
        return float(outputs[0] + gaps @ (self.multipliers + self.penalties * gaps / 2))

    def is_hopeless(self, gain: float, outputs: Vector) -> bool:
        """Whether the violation is as low as it will go."""
        return self.is_final and gain <= HOPELESS * (self.value(outputs) - outputs[0])

    def weights(self, outputs: Vector) -> Vector:
        """The merit's derivatives by the outputs."""
        return np.append(1.0, self.multipliers + self.penalties * self._gaps(outputs[1:]))

    def _gaps(self, values: Vector) -> Vector:
        shift = np.divide(
            self.multipliers, self.penalties, out=np.zeros(values.size), where=self.penalties > 0
        )
        return values - np.clip(values + shift, self.lower, self.upper)
