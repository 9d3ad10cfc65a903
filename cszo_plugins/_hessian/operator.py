import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._common.arrays import Matrix, Vector
from .._qp import Factor


class InverseHessianOperator(LinearOperator):
    """A limited-memory inverse Hessian, used like that of L-BFGS-B. Users' pickles name this class."""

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
