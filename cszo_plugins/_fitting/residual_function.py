from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.arrays import Vector
from .._common.validation import numbers
from .._lifting import strip
from .losses import Loss


@dataclass(frozen=True)
class ResidualFunction:
    """The user's function of the variables in their `units`, under the loss. It can be pickled."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    units: Vector | None
    loss: Loss | None

    def __call__(self, x: Any) -> Any:
        is_complex = np.iscomplexobj(x)
        values = self.function(x if self.units is None else (x.T * self.units).T, *self.args, **self.kwargs)
        if self.loss is None:
            return values
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.array(self._under(self.loss, values.filled(0), x.ndim, is_complex), mask=values.mask)
        return self._under(self.loss, values, x.ndim, is_complex)

    def in_user_units(self, x: Vector) -> Vector:
        return x.copy() if self.units is None else x * self.units

    @staticmethod
    def _under(loss: Loss, values: Any, axes_of_x: int, is_complex: bool) -> Any:
        flat = numbers("The vector of residuals", strip(values))
        if axes_of_x == 1:
            return loss.transform(flat, is_complex)
        return np.apply_along_axis(loss.transform, 0, flat.reshape(np.shape(values)), is_complex)
