"""A least-squares run, with the calls beside it that a description of its answer needs."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .._auto import Auto
from .._auto.progress import AutoProgress
from .._common.arrays import Matrix, Points, Vector
from .._contract.result import Result
from .._derivatives.oracle import DerivativeMode
from .._derivatives.sparsity import Sparsity
from .._evaluation.calling import Objective
from .._evaluation.residuals import sums_of_squares
from .._fitting import FitSummary, Loss, ResidualFunction, measured_jacobian
from .._lifting import lift
from .evaluators import Evaluator, Vectorized
from .solver import Solver, Standing
from .workers import on_workers, started


class FitSolver:
    """A `Solver` for `function(x, *args, **kwargs)`, which returns residuals, under one of SciPy's losses.

    With `units`, x0 and the settings are in those, and whatever comes back is in the function's own.
    `budget` covers the calls beside the run too.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        x0: ArrayLike,
        *,
        args: tuple[Any, ...] = (),
        kwargs: dict[str, Any] | None = None,
        units: Vector | None = None,
        loss: Any = "linear",
        f_scale: float = 1.0,
        sparsity: Any = None,
        budget: int | None = None,
        **settings: Any,
    ) -> None:
        robust = Loss.of(loss, f_scale)
        # Under a loss, the plain residuals at the answer take one more call.
        own_budget = budget and max(budget - (robust is not None), 1)
        self._sparsity = None if sparsity is None else Sparsity.of(sparsity, np.size(x0))
        self._solver = Solver(
            x0, Auto(_sparsity=self._sparsity), budget=own_budget, residuals=True, **settings
        )
        self._engine = self._solver._engine
        self._function = ResidualFunction(function, args, kwargs or {}, units, robust)
        self._limit, self._extra_calls = budget or math.inf, 0
        self._workers: Any = None
        self._vectorized = False

    def run(
        self, constraints: Any = None, *, workers: Any = None, vectorized: bool = False, **options: Any
    ) -> tuple[Result, FitSummary]:
        """The options are those of `Solver.run`. The result is of twice the cost."""
        with started(workers) as running:
            self._workers, self._vectorized = running, vectorized
            result = self._solver.run(
                self._function, constraints, workers=running, vectorized=vectorized, **options
            )
            summary = self._summary(result)
        # A callback may have kept a way to call the function, and the processes have ended.
        self._workers = None
        return replace(result, nfev=self._calls), summary

    def standing(self) -> tuple[Standing, Callable[[], Vector]]:
        """With the cost as `fun`, and a function for the residuals there, which may cost a call."""
        x, fun, nit, _ = self._solver.standing()
        return Standing(
            self._function.in_user_units(x), fun / 2, nit, self._calls
        ), lambda: self._residuals_at(x)

    @property
    def criterion(self) -> str:
        return self._solver.criterion

    @property
    def _calls(self) -> int:
        return self._engine.calls + self._extra_calls

    def _residuals_at(self, x: Vector) -> Vector:
        """Without the loss. They cost a call unless the run has them."""
        known = self._engine.state.residuals.at(x) if self._function.loss is None else None
        if known is not None:
            return known.copy()
        return self._evaluate(replace(self._function, loss=None), x[None].copy())[0]

    def _summary(self, result: Result) -> FitSummary:
        x, residuals, bounds = result.x, self._residuals_at(result.x), self._engine.settings.bounds
        jacobian = result.residual_jacobian
        if jacobian is None:
            jacobian = self._measured_jacobian(x, residuals)
        if jacobian is not None:
            return FitSummary.at(x, residuals, jacobian, self._function, bounds)
        # Hosts factor the Jacobian even of a fit that failed, so it must be finite.
        earlier = FitSummary.at(x, residuals, self._latest_jacobian(residuals.size), self._function, bounds)
        return replace(earlier, gradient=np.full(x.size, np.nan), optimality=math.nan)

    def _measured_jacobian(self, x: Vector, residuals: Vector) -> Matrix | None:
        run, loss = self._engine.state.run, self._function.loss
        known = residuals if loss is None else loss.transform(residuals, False)
        # The budget may have ended before complex steps were checked.
        is_checked = run.oracle.proven and not run.is_check_cut_short
        oracle = run.oracle if is_checked else replace(run.oracle, mode=DerivativeMode.REAL)
        if (sparsity := self._sparsity) is not None and sparsity.row_count == known.size:
            steps = sparsity.steps(
                x,
                oracle.variables(self._engine.settings).lengths(x),
                self._engine.settings.bounds,
                is_complex=oracle.is_complex,
            )
            points = sparsity.points(x, steps)
            results = self._evaluate_within_limit(
                lift(points) if oracle.mode is DerivativeMode.LIFTED else points
            )
            return None if results is None else sparsity.matrix(sparsity.entries(results, known, steps))
        return measured_jacobian(self._evaluate_within_limit, x, known, oracle, self._engine.settings)

    def _latest_jacobian(self, count: int) -> Matrix:
        """From wherever the run last measured one, and zeros if it holds none."""
        progress = self._engine.state.run.progress
        swept = progress.stage.handover.jacobian if isinstance(progress, AutoProgress) else None
        if self._sparsity is not None and swept is None:
            return scipy.sparse.csc_array((count, self._engine.settings.n))  # type: ignore[no-any-return]
        return np.zeros((count, self._engine.settings.n)) if swept is None else swept[1].copy()

    def _evaluate_within_limit(self, points: Points) -> Matrix | None:
        return self._evaluate(self._function, points) if self._calls + len(points) <= self._limit else None

    def _evaluate(self, function: ResidualFunction, points: Points) -> Matrix:
        objective, form = Objective(function), self._engine.state.residuals
        evaluate: Evaluator = Vectorized(objective, True) if self._vectorized else objective
        is_complex = points.dtype.kind == "c"
        answers = on_workers(evaluate, self._workers, in_batches=self._vectorized)(points, is_complex)
        self._extra_calls += len(points)
        if answers.error is not None:
            raise answers.error
        nan = complex(math.nan, math.nan) if is_complex else math.nan
        failed = np.full((form.length or 1) * (1 + form.has_two_parts), nan)
        vectors = sums_of_squares(answers.values, form, is_complex)[1]
        return np.array([failed if vector is None else vector for vector in vectors])
