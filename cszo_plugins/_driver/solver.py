"""A whole run for a host that hands over a function."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._auto import Auto
from .._auto.given_curvature import inverse_hessian_of
from .._common.arrays import Vector
from .._common.frames import warn_at_caller
from .._contract.algorithm import Algorithm
from .._contract.result import Result
from .._contract.status import Status
from .._engine.engine import Engine
from .._evaluation.calling import Objective
from .._problem.settings import make_settings
from .._storage.checkpoint import Checkpoint
from .._storage.files import PathLike
from .loop import drive
from .workers import started


class Standing(NamedTuple):
    x: Vector
    fun: float
    nit: int
    nfev: int


class Solver:
    """It makes the calls. The settings are those of `Optimizer`, and `ftol`, `gtol` and `keep_feasible`.

    `hess_inv0` is the inverse Hessian for `Auto` to start from.
    """

    def __init__(
        self,
        x0: ArrayLike,
        algorithm: Algorithm | None = None,
        *,
        rng: Any = None,
        hess_inv0: Any = None,
        **settings: Any,
    ) -> None:
        problem, algorithm = make_settings(x0, **settings), Auto() if algorithm is None else algorithm
        if hess_inv0 is not None and type(algorithm) is Auto:
            algorithm = replace(algorithm, _curvature=inverse_hessian_of(hess_inv0, problem.n))
        elif hess_inv0 is not None:
            message = f"hess_inv0 is ignored, since only Auto takes it and the algorithm is {algorithm!r}."
            warn_at_caller(message, UserWarning)
        self._engine = Engine(problem, algorithm, rng)
        self._rng, self._was_stopped = rng, False

    def run(
        self,
        function: Callable[..., Any],
        constraints: Callable[[Any], Any] | None = None,
        *,
        after_iteration: Callable[[], None] | None = None,
        workers: Any = None,
        vectorized: bool = False,
        checkpoint: PathLike | None = None,
        disp: bool = False,
    ) -> Result:
        """`after_iteration` may raise StopIteration. A start that is not finite raises `BadStartError`."""
        engine = self._engine
        saver = None if checkpoint is None else Checkpoint(checkpoint, engine, self._rng)
        with started(workers) as running:
            self._was_stopped = drive(
                engine,
                Objective(function, constraints),
                after_iteration,
                workers=running,
                vectorized=vectorized,
                checkpoint=saver,
                disp=disp,
            )
        return self.result()

    def result(self) -> Result:
        """A request to stop is reported even if the run was ending anyway."""
        result, stopped = self._engine.result(), Status.STOPPED
        if result.jac is not None and (bounds := self._engine.settings.bounds) is not None:
            # No call moves a fixed variable, so its slope is unknown.
            result = replace(result, jac=np.where(np.equal(*bounds), np.nan, result.jac))
        is_ending = result.success or result.status in (Status.BUDGET_SPENT, Status.MAXITER_REACHED)
        if self._was_stopped and is_ending:
            return replace(result, status=stopped, success=False, message=stopped.message)
        return result

    def standing(self) -> Standing:
        """The part of `result` that is cheap enough to read at every iteration."""
        engine, now = self._engine, self._engine.estimate()
        fun = np.nan if now.outputs is None else float(now.outputs[0])
        return Standing(now.x.copy(), fun, engine.iterations, engine.calls)

    @property
    def criterion(self) -> str:
        """The name of the test that a success met, such as "GTOL", "KKT_RESIDUAL" or "ERROR_IN_X"."""
        criterion = self._engine.verdict.criterion
        return "" if criterion is None else criterion.name
