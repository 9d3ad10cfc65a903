"""A least-squares run, and the calls beside it that SciPy's result needs."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from cszo_plugins import Result
from cszo_plugins._auto.direction import held_by_bounds
from cszo_plugins._common.arrays import Matrix, Points, Vector
from cszo_plugins._common.validation import numbers
from cszo_plugins._derivatives.oracle import DerivativeMode
from cszo_plugins._driver.evaluators import Evaluator, Vectorized
from cszo_plugins._driver.workers import on_workers
from cszo_plugins._engine.engine import Engine
from cszo_plugins._evaluation.calling import Objective
from cszo_plugins._evaluation.residuals import sums_of_squares
from cszo_plugins._fitting import Loss, measured_jacobian
from cszo_plugins._lifting import strip


@dataclass(frozen=True)
class ResidualFunction:
    """The user's function of the variables in their `units`, under the loss. It can be pickled."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    units: Vector | None
    loss: Loss | None

    def __call__(self, x: Any) -> Any:
        is_complex, is_batch = np.iscomplexobj(x), x.ndim > 1
        values = self.function(x if self.units is None else (x.T * self.units).T, *self.args, **self.kwargs)
        if self.loss is None:
            return values
        flat = numbers("The vector of residuals", strip(values))
        if not is_batch:
            return self.loss.transform(flat, is_complex)
        return np.apply_along_axis(self.loss.transform, 0, flat.reshape(np.shape(values)), is_complex)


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

    def in_user_units(self, x: Vector) -> Vector:
        return x.copy() if self.function.units is None else x * self.function.units

    def residuals_at(self, x: Vector) -> Vector:
        """Without the loss. They cost a call unless the run has them."""
        known = self.engine.state.residuals.at(x) if self.function.loss is None else None
        return self._evaluate(x[None].copy(), None)[0] if known is None else known.copy()

    def fields(self, result: Result) -> dict[str, Any]:
        """The fields of SciPy's result that describe the answer."""
        loss, units, bounds = self.function.loss, self.function.units, self.engine.settings.bounds
        x, residuals = result.x, self.residuals_at(result.x)
        jacobian = result.residual_jacobian
        if jacobian is None:
            known = residuals if loss is None else loss.transform(residuals, False)
            oracle, settings = self.engine.state.run.oracle, self.engine.settings
            # The budget may have ended before complex steps were checked.
            is_checked = oracle.proven and not self.engine.state.run.is_check_cut_short
            oracle = oracle if is_checked else replace(oracle, mode=DerivativeMode.REAL)
            jacobian = measured_jacobian(self._evaluate_within_limit, x, known, oracle, settings)
        jacobian = jacobian if units is None else jacobian / units
        if loss is None:
            cost, gradient = float(residuals @ residuals / 2), residuals @ jacobian
        else:
            cost, (gradient, jacobian) = loss.cost(residuals), loss.gradient_and_jacobian(residuals, jacobian)
        lower, upper = bounds or (-np.inf, np.inf)
        return {
            "x": self.in_user_units(x),
            "cost": cost,
            "fun": residuals,
            "jac": jacobian,
            "grad": gradient,
            "optimality": float(np.abs(gradient[~held_by_bounds(x, gradient, bounds)]).max(initial=0.0)),
            "active_mask": np.where(x <= lower, -1, np.where(x >= upper, 1, 0)),
            "nfev": self.calls,
        }

    def progress(self) -> scipy.optimize.OptimizeResult:
        """What a callback is told. `fun` may take a call, which is made only if it is read."""
        now, fit = self.engine.estimate(), self
        x = now.x.copy()

        class Progress(scipy.optimize.OptimizeResult):
            def __missing__(self, name: str) -> Any:
                if name != "fun":
                    raise KeyError(name)
                return self.setdefault(name, fit.residuals_at(x))

            def __reduce__(self) -> tuple[Any, ...]:
                return scipy.optimize.OptimizeResult, ({**self, "fun": self["fun"]},)

        cost = math.nan if now.outputs is None else float(now.outputs[0] / 2)
        return Progress(x=self.in_user_units(x), cost=cost, nit=self.engine.iterations, nfev=self.calls)

    def _evaluate_within_limit(self, points: Points) -> Matrix | None:
        return self._evaluate(points, self.function.loss) if self.calls + len(points) <= self.limit else None

    def _evaluate(self, points: Points, loss: Loss | None) -> Matrix:
        objective, form = Objective(replace(self.function, loss=loss)), self.engine.state.residuals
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
