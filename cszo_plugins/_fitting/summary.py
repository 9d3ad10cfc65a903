from dataclasses import dataclass

import numpy as np
import scipy

from .._common.arrays import Indices, Matrix, Vector
from .._problem.settings import Bounds
from .residual_function import ResidualFunction

# Up to this many entries the Jacobian is an array, even if it was measured as a sparse one.
DENSE_SUMMARY_ENTRIES = 10**7


@dataclass(frozen=True)
class FitSummary:
    """What describes the answer of a fit, in the user's units."""

    x: Vector
    cost: float
    residuals: Vector
    """Without the loss."""
    jacobian: Matrix
    gradient: Vector
    optimality: float
    """The gradient's largest entry in size, among the variables that no bound holds."""
    sides: Indices
    """−1 for a variable on its lower bound, 1 on its upper bound, and otherwise 0."""

    @classmethod
    def at(
        cls, x: Vector, residuals: Vector, jacobian: Matrix, function: ResidualFunction, bounds: Bounds | None
    ) -> "FitSummary":
        """`x`, `bounds` and `jacobian` are the run's: in the function's units, and under its loss."""
        loss = function.loss
        if scipy.sparse.issparse(jacobian) and residuals.size * x.size <= DENSE_SUMMARY_ENTRIES:
            jacobian = jacobian.toarray()  # type: ignore[attr-defined]
        jacobian = jacobian if function.units is None else jacobian / function.units
        if loss is None:
            cost, gradient = float(residuals @ residuals / 2), residuals @ jacobian
        else:
            cost, (gradient, jacobian) = loss.cost(residuals), loss.gradient_and_jacobian(residuals, jacobian)
        jacobian = scipy.sparse.csr_array(jacobian) if scipy.sparse.issparse(jacobian) else jacobian
        lower, upper = bounds or (-np.inf, np.inf)
        is_held = ((x <= lower) & (gradient > 0)) | ((x >= upper) & (gradient < 0))
        optimality = float(np.abs(gradient[~is_held]).max(initial=0.0))
        sides = np.where(x <= lower, -1, np.where(x >= upper, 1, 0))
        return cls(function.in_user_units(x), cost, residuals, jacobian, gradient, optimality, sides)
