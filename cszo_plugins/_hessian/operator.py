import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._common.arrays import Matrix, Vector
from .._common.pickling import pickled_by_name
from .._qp import Factor


@pickled_by_name
class InverseHessianOperator(LinearOperator):
    """A limited-memory inverse Hessian, used like that of L-BFGS-B."""

    def __init__(self, factor: Factor) -> None:
        super().__init__(np.float64, (factor.lengths.size,) * 2)
        self._lengths, self._pairs = factor.lengths, factor.pairs

    def todense(self) -> Matrix:
        """Return the n × n array."""
        return self.matmat(np.eye(self.shape[0]))

    def _matvec(self, vector: Vector) -> Vector:
        factor = Factor(self._lengths, self._pairs)
        return factor.step(factor.slopes(vector.reshape(1, -1))[0])

    def _adjoint(self) -> "InverseHessianOperator":
        return self
