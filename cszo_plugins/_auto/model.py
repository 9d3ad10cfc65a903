"""The local model of the objective: its gradient and metric, and how a sweep updates them."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Indices, Mask, Matrix, Vector
from .._common.saved import saved
from .._derivatives import direction_rows
from .._problem.settings import Bounds
from .axis_metric import AxisMetric
from .curvature import along_axes, along_frame, magnitudes, within_limits
from .curvature_filter import CurvatureFilter
from .factor_metric import FactorMetric, Metric
from .plan import DENSE_LIMIT, Plan, held_by_bounds, on_bounds
from .restraint import restrained, unbalanced_slopes
from .sweep import Sweep

# The axes serve for one sweep per this many variables; by then the steps say more than the diagonal.
VARIABLES_PER_AXIS_SWEEP = 4
# A row whose curvature falls to below this share in one sweep has further to go.
LOOSENING = 0.03
# Under noise, a curvature with an error of more than this many times the model's is ignored.
NOISY_CURVATURE = 3.0


@saved("model")
@dataclass(slots=True)
class Model:
    metric: Metric
    gradients: Matrix
    """One output a column."""
    unchecked: Vector
    """For a variable pressed against a bound, how much further x may travel before that could change."""
    sweeps: int = 0
    coupled_sweeps: int = 0
    """Those that did not find the variables independent of one another."""
    is_loosening: bool = False
    """Whether the model is still shedding a curvature far too high, so that a short step proves nothing."""

    @classmethod
    def blank(cls, size: Vector, width: int) -> "Model":
        return cls(AxisMetric(size.copy()), np.zeros((size.size, width)), np.zeros(size.size))

    def rows_to_sweep(self, bounds: Bounds | None) -> Indices:
        if bounds is None:
            return np.arange(self.unchecked.size)
        return ((self.unchecked <= 0) & (bounds[0] < bounds[1])).nonzero()[0]

    def take_gradients(self, sweep: Sweep) -> Matrix:
        """Take in a sweep's slopes, and return how the gradients changed."""
        previous = self.gradients.copy()
        self.gradients[sweep.which] = self.metric.gradient(sweep.slopes, sweep.which)
        return self.gradients - previous

    def update(
        self,
        sweep: Sweep,
        changes: Matrix,
        plan: Plan | None,
        bend: Matrix | None,
        size: Vector,
        step: Vector | None,
        is_noisy: bool,
        filter: CurvatureFilter | None,
    ) -> Vector:
        """Fit the metric to a sweep made after `step`, and return the curvatures it was rescaled by."""
        which, metric = sweep.which, self.metric
        weights = np.eye(1, changes.shape[1])[0] if plan is None else plan.weights
        change = changes @ weights
        signed = sweep.curvatures @ weights
        if bend is not None:
            rows = direction_rows(metric.directions(which), size.size)
            signed = signed + np.einsum("ij,ij->i", rows @ bend, rows)
            change = change if step is None else change + bend @ step
        if isinstance(metric, AxisMetric) and metric.explains(
            signed, sweep.curvature_errors, which, step, change
        ):
            step = None
        else:
            self.coupled_sweeps += 1
        concave_step = None
        if step is not None and not 0 < step @ change < np.inf:
            step, concave_step = None, step
        largest_error = None
        if is_noisy:
            largest_error = (
                NOISY_CURVATURE if self.sweeps else np.abs(sweep.slopes @ weights).max(initial=0.0)
            )
        measured, errors = magnitudes(signed, sweep.curvature_errors, largest_error)
        balance = None if plan is None else plan.balance
        if filter is not None:
            curvatures = filter.factors(signed, sweep.curvature_errors)
        elif isinstance(metric, AxisMetric):
            guess = 1.0 if step is None else float(np.sum((change * metric.lengths) ** 2) / (step @ change))
            slopes = np.abs(sweep.slopes @ weights)
            if balance is not None:
                slopes = unbalanced_slopes(sweep.slopes, weights, (balance.force * metric.lengths)[which])
            extent = size[which] / metric.lengths[which]
            curvatures = along_axes(measured, errors, slopes, extent, guess if self.sweeps else None)
        else:
            curvatures = along_frame(measured, errors)
            if balance is not None:
                rows = metric.directions(which)
                curvatures = restrained(
                    curvatures, rows, sweep.is_measured, balance, size, concave_step, change
                )
            curvatures = within_limits(curvatures, is_noisy)
        metric.rescale(curvatures, which)
        if step is not None:
            metric.learn(step, change)
        is_loose = curvatures < LOOSENING
        self.is_loosening = bool(self.sweeps and np.count_nonzero(is_loose) and sweep.has_slope(is_loose))
        self.sweeps += 1
        return curvatures

    def densify_if_due(self, x: Vector, bounds: Bounds | None) -> None:
        is_due = (self.coupled_sweeps + 1) * VARIABLES_PER_AXIS_SWEEP > x.size
        if isinstance(self.metric, AxisMetric) and is_due and x.size <= DENSE_LIMIT:
            self.metric = FactorMetric.of(self.metric, on_bounds(x, bounds))

    def shuffle(self, pinned: Mask, normals: Matrix | None, rng: np.random.Generator | None) -> bool:
        """Turn the frame at random, so that sweeps that take no steps still learn the whole Hessian.

        Without a generator it turns only if a newly pinned variable forces it to. Return whether it turned.
        """
        if pinned.size > DENSE_LIMIT:
            return False
        metric = self.metric = FactorMetric.of(self.metric, pinned)
        has_turned = metric.pin(pinned)
        if rng is not None:
            free = np.flatnonzero(~pinned)
            metric.rows[free] = (
                np.linalg.qr(rng.standard_normal((free.size, free.size)))[0] @ metric.rows[free]
            )
            if normals is not None:
                metric.align(normals)
        return has_turned or rng is not None

    def note_bounds(self, x: Vector, which: Indices, bounds: Bounds | None) -> None:
        """After a sweep: a slope of s, in the model's units, takes a path of length s to change sign."""
        if bounds is not None:
            gradient = self.gradients[:, 0]
            margins = np.abs(gradient) * self.metric.spread() * held_by_bounds(x, gradient, bounds)
            self.unchecked[which] = margins[which]

    def follow(self, x: Vector, plan: Plan, t: float, bounds: Bounds | None) -> tuple[int, float] | None:
        """Turn the frame after a step to x. If the step is now a row, return the row and its multiple."""
        metric = self.metric
        if bounds is not None:
            self.unchecked -= t * plan.length
        if isinstance(metric, AxisMetric):
            return None
        has_turned = bounds is not None and metric.pin(on_bounds(x, bounds))
        is_on_face = metric.keeps_pins(plan.step)
        multiple = metric.lead_with(plan.step, None if has_turned else plan.in_frame) if is_on_face else 0.0
        if plan.normals is not None:
            metric.align(plan.normals, skip=int(is_on_face))
        return (int(metric.pinned.argmin()), multiple) if multiple else None
