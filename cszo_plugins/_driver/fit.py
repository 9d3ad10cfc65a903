"""The calls beside a least-squares run that a description of its answer needs."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._auto.progress import AutoProgress
from .._common.arrays import Matrix, Points, Vector
from .._contract.result import Result
from .._derivatives.oracle import DerivativeMode
from .._engine.engine import Engine
from .._evaluation.calling import Objective
from .._evaluation.residuals import sums_of_squares
from .._fitting import FitSummary, ResidualFunction, measured_jacobian
from .evaluators import Evaluator, Vectorized
from .workers import on_workers


@dataclass
class Fit:
    engine: Engine
    function: ResidualFunction
    workers: Any
    vectorized: bool
    limit: float
    """On the calls of the run and those beside it."""
    extra_calls: int = 0

    @property
    def calls(self) -> int:
        return self.engine.calls + self.extra_calls

    def residuals_at(self, x: Vector) -> Vector:
        """Without the loss. They cost a call unless the run has them."""
        known = self.engine.state.residuals.at(x) if self.function.loss is None else None
        if known is not None:
            return known.copy()
        return self._evaluate(replace(self.function, loss=None), x[None].copy())[0]

    def summary(self, result: Result) -> FitSummary:
        x, residuals, bounds = result.x, self.residuals_at(result.x), self.engine.settings.bounds
        jacobian = result.residual_jacobian
        if jacobian is None:
            jacobian = self._measured_jacobian(x, residuals)
        if jacobian is not None:
            return FitSummary.at(x, residuals, jacobian, self.function, bounds)
        # Hosts factor the Jacobian even of a fit that failed, so it must be finite.
        earlier = FitSummary.at(x, residuals, self._latest_jacobian(residuals.size), self.function, bounds)
        return replace(earlier, gradient=np.full(x.size, np.nan), optimality=math.nan)

    def _measured_jacobian(self, x: Vector, residuals: Vector) -> Matrix | None:
        run, loss = self.engine.state.run, self.function.loss
        known = residuals if loss is None else loss.transform(residuals, False)
        # The budget may have ended before complex steps were checked.
        is_checked = run.oracle.proven and not run.is_check_cut_short
        oracle = run.oracle if is_checked else replace(run.oracle, mode=DerivativeMode.REAL)
        return measured_jacobian(self._evaluate_within_limit, x, known, oracle, self.engine.settings)

    def _latest_jacobian(self, count: int) -> Matrix:
        """From wherever the run last measured one, and zeros if it holds none."""
        progress = self.engine.state.run.progress
        swept = progress.stage.handover.jacobian if isinstance(progress, AutoProgress) else None
        return np.zeros((count, self.engine.settings.n)) if swept is None else swept[1].copy()

    def _evaluate_within_limit(self, points: Points) -> Matrix | None:
        return self._evaluate(self.function, points) if self.calls + len(points) <= self.limit else None

    def _evaluate(self, function: ResidualFunction, points: Points) -> Matrix:
        objective, form = Objective(function), self.engine.state.residuals
        evaluate: Evaluator = Vectorized(objective, True) if self.vectorized else objective
        is_complex = points.dtype.kind == "c"
        answers = on_workers(evaluate, self.workers, in_batches=self.vectorized)(points, is_complex)
        self.extra_calls += len(points)
        if answers.error is not None:
            raise answers.error
        nan = complex(math.nan, math.nan) if is_complex else math.nan
        failed = np.full((form.length or 1) * (1 + form.has_two_parts), nan)
        vectors = sums_of_squares(answers.values, form, is_complex)[1]
        return np.array([failed if vector is None else vector for vector in vectors])
