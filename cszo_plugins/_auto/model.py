"""The local model of the objective: its gradient and metric, and how a sweep updates them."""

from dataclasses import dataclass

import numpy as np

from .._arrays import EPS, TINY, Indices, Mask, Matrix, Vector
from .._probes import direction_rows
from .._saved import saved
from .._settings import Bounds
from .axis_metric import AxisMetric
from .factor_metric import FactorMetric, Metric
from .plan import DENSE_LIMIT, Plan, held_by_bounds, on_bounds
from .restraint import restrained, unbalanced_slopes
from .sweep import Sweep

# The axes serve for one sweep per this many variables; by then the steps say more than the diagonal.
VARIABLES_PER_AXIS_SWEEP = 4
# A curvature counts as measured when it is this many times its error.
RESOLVED = 4.0
# The model's curvature is doubted by this share, and by more when a measurement is this many errors away.
MODEL_DOUBT, SURPRISE = 0.15, 3.0
# One sweep changes a row's curvature by at most these factors, as it may be near an inflection,
# or by the square root of a far smaller measurement. Below the last factor, more is to come.
LEAST_RESCALE, MOST_RESCALE = 0.1, 1e4
LOOSENING = 0.03
# Under noise, a curvature with an error of more than this many times the model's is ignored.
NOISY_CURVATURE = 3.0
# Along an axis, the model's step is at most this many times the variable's size.
AXIS_STEP_LIMIT = 2.0
# A variable without slope or curvature is given this share of the others' curvature.
FLAT_SHARE = 1e-12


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
        due = self.unchecked <= 0
        return np.flatnonzero(due if bounds is None else due & (bounds[0] < bounds[1]))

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
        # Where the curvature is negative, its magnitude still sets the length of a sensible step.
        measured = np.abs(signed)
        errors = np.where(measured < np.inf, sweep.curvature_errors, np.inf)
        if is_noisy:
            # Noise has outliers, so a probe too narrow to see the expected curvature is not believed at all.
            expected = NOISY_CURVATURE if self.sweeps else np.abs(sweep.slopes @ weights).max(initial=0.0)
            errors = np.where(errors < expected, errors, np.inf)
            measured = np.where(signed > -SURPRISE * errors, signed, measured)
        if isinstance(metric, AxisMetric):
            guess = 1.0 if step is None else float(np.sum((change * metric.lengths) ** 2) / (step @ change))
            extent, slopes = size[which] / metric.lengths[which], np.abs(sweep.slopes @ weights)
            if plan is not None and plan.balance is not None:
                slopes = unbalanced_slopes(
                    sweep.slopes, weights, (plan.balance.force * metric.lengths)[which]
                )
            curvatures = self._axis_curvatures(measured, RESOLVED * errors, slopes, extent, guess)
        else:
            # Move from the model's 1 toward the measurement as far as its error allows.
            doubt = np.fmax(np.abs(measured - 1) - SURPRISE * errors, MODEL_DOUBT)
            curvatures = np.where(errors < np.inf, 1 + (measured - 1) / (1 + (errors / doubt) ** 2), 1.0)
            curvatures = np.maximum(curvatures, np.minimum(errors, 1.0))
            if plan is not None and plan.balance is not None:
                curvatures = restrained(
                    curvatures,
                    metric.directions(which),
                    sweep.is_measured,
                    plan.balance,
                    size,
                    concave_step,
                    change,
                )
            least = np.minimum(np.sqrt(curvatures), LEAST_RESCALE)
            curvatures = np.minimum(np.maximum(np.maximum(curvatures, least), EPS**0.5), MOST_RESCALE)
            if is_noisy:
                curvatures = np.clip(curvatures, LEAST_RESCALE, 1 / LEAST_RESCALE)
        metric.rescale(curvatures, which)
        if step is not None:
            metric.learn(step, change)
        self.is_loosening = bool(self.sweeps and ((curvatures < LOOSENING) & sweep.slopes.any(axis=1)).any())
        self.sweeps += 1
        return curvatures

    def _axis_curvatures(
        self, measured: Vector, bounds: Vector, slopes: Vector, extent: Vector, guess: float
    ) -> Vector:
        hidden = ~(measured > bounds)
        # In units of each variable's size, so that variables can be compared.
        steepest = np.max(slopes * extent, initial=0.0)
        assumed = np.minimum(guess if self.sweeps else steepest / extent**2, bounds)
        curvatures = np.maximum(np.where(hidden, assumed, measured), slopes / (AXIS_STEP_LIMIT * extent))
        largest = np.max(curvatures * extent**2, initial=0.0)
        if not largest > TINY:
            return np.ones(len(extent))
        return np.where(curvatures > 0, curvatures, FLAT_SHARE * largest / extent**2)

    def densify_if_due(self, pinned: Mask) -> None:
        n = pinned.size
        if n <= DENSE_LIMIT and self.coupled_sweeps * VARIABLES_PER_AXIS_SWEEP > n - VARIABLES_PER_AXIS_SWEEP:
            self.metric = FactorMetric.of(self.metric, pinned)

    def shuffle(self, pinned: Mask, normals: Matrix | None, rng: np.random.Generator) -> None:
        """Turn the frame at random, so that sweeps that take no steps still learn the whole Hessian."""
        if pinned.size <= DENSE_LIMIT:
            self.metric = FactorMetric.of(self.metric, pinned)
            self.metric.pin(pinned)
            free = np.flatnonzero(~pinned)
            rotation = np.linalg.qr(rng.standard_normal((free.size, free.size)))[0]
            self.metric.rows[free] = rotation @ self.metric.rows[free]
            if normals is not None:
                self.metric.align(normals)

    def note_bounds(self, x: Vector, which: Indices, bounds: Bounds | None) -> None:
        """After a sweep: a slope of s, in the model's units, takes a path of length s to change sign."""
        if bounds is not None:
            gradient = self.gradients[:, 0]
            margins = np.abs(gradient) * self.metric.spread() * held_by_bounds(x, gradient, bounds)
            self.unchecked[which] = margins[which]

    def follow(
        self, x: Vector, step: Vector, length: float, bounds: Bounds | None, normals: Matrix | None
    ) -> tuple[int, float] | None:
        """Turn the frame after a step to x. If the step is now a row, return which, and how many times it."""
        self.unchecked -= length
        metric = self.metric
        if isinstance(metric, AxisMetric):
            return None
        metric.pin(on_bounds(x, bounds))
        is_on_face = not (metric.pinned.all() or np.any(step[metric.pinned]))
        multiple = metric.lead_with(step) if is_on_face else 0.0
        if normals is not None:
            metric.align(normals, skip=int(is_on_face))
        return (int(np.argmin(metric.pinned)), multiple) if multiple else None
