from dataclasses import dataclass, field
from typing import Any

from .._common.arrays import Matrix, Vector
from .._problem.noise import Noise
from .status import Status


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """Where a run stands, or how it ended. Its arrays are the caller's own.

    Attributes:
        x: the estimate of the minimiser; under noise it is never just the luckiest call.
        fun: the objective at `x`, from a real call once the run has ended.
        success: whether the run ended normally and passed its final check.
        status: the named stop reason.
        message: that reason as a sentence.
        nfev: calls answered, failed ones and checks included.
        nit: iterations made.
        oracle: "complex" or "real", whichever was in use at the end.
        noise: the noise found or stated.
        fun_error: the standard error of `fun`; 0 without noise.
        history: at most 512 rows of (calls, value).
        jac: the last gradient measured (`Auto`).
        hess_inv: the inverse Hessian as `Auto` models it: an array, or a `LinearOperator` with `todense()`
            beyond 200 variables. With `measure_hessian=True` it is the measured array, or NaN.
        maxcv: the largest violation of a constraint at `x`.
        multipliers: the constraints' Lagrange multipliers (`Auto`).
        optimality: the scaled KKT residual: the largest entry of the Lagrangian's projected gradient,
            times its variable's size, over the scale of f (`Auto`).
        fun_gap: an estimate of f(x) minus the local minimum (`Auto`).
        x_last: the last iterate, where `x` is an average (the paper's algorithms).
        tau: the strong convexity constant in use, given or estimated.
        cumulative_loss: the sum of the losses at the iterates (`Online`).
        residuals: with `residuals=True`, the vector at `x`. Of residuals that are complex by nature it
            holds the real parts and then the imaginary parts.
        residual_jacobian: their m × n Jacobian, if `Auto` has measured it at or next to `x`.
    """

    x: Vector
    fun: float
    success: bool
    status: Status
    message: str
    nfev: int
    nit: int
    oracle: str
    noise: Noise
    fun_error: float
    history: Matrix = field(repr=False)
    jac: Vector | None = None
    hess_inv: Any = field(default=None, repr=False)
    maxcv: float = 0.0
    multipliers: Vector | None = None
    optimality: float | None = None
    fun_gap: float | None = None
    x_last: Vector | None = None
    tau: float | None = None
    cumulative_loss: float | None = None
    residuals: Vector | None = field(default=None, repr=False)
    residual_jacobian: Matrix | None = field(default=None, repr=False)
