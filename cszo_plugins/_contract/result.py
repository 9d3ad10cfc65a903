from dataclasses import dataclass, field
from typing import Any

from .._common.arrays import Matrix, Vector
from .._problem.noise import Noise
from .status import Status


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The outcome of a run, or its state so far. The arrays are copies, which you may change.

    Attributes:
        x: the estimate of the minimiser. Under noise it comes from many calls, not from the lowest one.
        fun: the objective at `x`, from a real call once the run has ended. Under noise it may be a mean.
        success: whether the run ended normally and passed its final check.
        status: why the run ended, as a `Status`.
        message: that reason in words, with the test that was met and any variables that need attention.
        nfev: the number of calls, including failed ones and checks.
        nit: the number of iterations.
        oracle: "complex" if the run ended on complex steps, and "real" if on finite differences.
        oracle_reason: why. It is "requested" by `oracle=`, the "default", a "fallback" from complex steps
            that failed, or their "cost" in time; or "noise" or "accuracy" if they were needed despite it.
        noise: the noise that was measured, or that you stated.
        fun_error: the standard error of `fun`; 0 without noise.
        history: at most 512 rows of (calls so far, value).
        jac: the last gradient measured (`Auto`).
        hess_inv: the inverse Hessian as `Auto` models it: an array, or a `LinearOperator` with `todense()`
            beyond 200 variables. With `measure_hessian=True` it is the measured array, or NaN.
        maxcv: the largest violation of a constraint at `x`.
        multipliers: the constraints' Lagrange multipliers (`Auto`).
        optimality: the scaled KKT residual: the largest entry of the Lagrangian's projected gradient,
            times its variable's size, over the scale of f (`Auto`).
        fun_gap: an estimate of f(x) − f*, where f* is the value at the local minimum (`Auto`).
        x_last: the last iterate, where `x` is an average (the paper's algorithms).
        tau: the strong convexity constant in use, given or estimated.
        cumulative_loss: the sum of the losses at the iterates (`Online`).
        residuals: with `residuals=True`, the vector at `x`. If the residuals are complex at real points,
            it holds the real parts and then the imaginary parts.
        residual_jacobian: their m × n Jacobian, if `Auto` has measured it at or next to `x`.
        at_kink: whether `x` is a certified minimum at a kink. Then `jac` is a mean of the gradients around
            `x`, and `hess_inv` is no inverse Hessian.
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
    at_kink: bool = False
    oracle_reason: str = "default"
