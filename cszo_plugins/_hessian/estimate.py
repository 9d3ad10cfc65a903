"""The inverse Hessian that Auto's model holds anyway."""

from typing import Any

import numpy as np

from .._common.arrays import DENSE_LIMIT, Matrix
from .._contract.record import InverseHessian, LocalModel
from .._qp import Factor


def estimated_inverse(model: LocalModel | None) -> Any:
    """An array, an operator if that would be large, or None until there has been a gradient."""
    if model is None or model.gradients is None:
        return None
    hessian = model.inverse_hessian
    if hessian.factor is None and model.x.size > DENSE_LIMIT:
        # SciPy's sparse modules are slow to import.
        from .operator import InverseHessianOperator

        return InverseHessianOperator(_limited_memory_factor(hessian))
    with np.errstate(all="ignore"):
        factor = dense_factor(hessian)
        return factor.T @ factor


def dense_factor(hessian: InverseHessian) -> Matrix:
    """S with SᵀS = H⁻¹. It may have more rows than columns."""
    if hessian.factor is not None:
        return hessian.factor
    factor = _limited_memory_factor(hessian)
    return factor.slopes(np.eye(factor.lengths.size)).T


def _limited_memory_factor(hessian: InverseHessian) -> Factor:
    assert hessian.lengths is not None
    return Factor.of(hessian.lengths.copy(), hessian.steps, hessian.changes)
