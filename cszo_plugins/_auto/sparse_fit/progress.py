"""Levenberg–Marquardt steps on a sparse Jacobian.

Whatever they cannot settle, such as noise, a plateau or a wrong pattern, goes to the ordinary stages.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._common.arrays import TINY, Mask, Outputs, Points, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Claim, Context, Estimate, EvaluatedPoint, Expectation, Progress
from ..._contract.record import InverseHessian, LocalModel
from ..._contract.status import Criterion, Status
from ..._derivatives import Round
from ..._derivatives.round import ResidualCalls
from ..._derivatives.sparsity import Sparsity
from ..direction import held_by_bounds, is_constrained, on_bounds
from ..progress import JACOBIAN_REACH, AutoProgress
from ..state import Iterate, SolverState
from ..termination.certificate import DEFAULT_TOLERANCE
from ..warm_start import model_of
from .step import damped_step

# Groups pay only if a sweep takes at most this share of the calls that it would without them.
WORTHWHILE_GROUPS = 0.5
# After a failed step the damping is at least the first figure, and grows by the second. A good one lowers it.
FIRST_DAMPING = 1e-6
DAMPING_FACTOR = 10.0
MOST_DAMPING = 1e6
# Gain ratios: the actual decrease over the predicted one.
USEFUL_GAIN = 1e-4
CLOSE_GAIN = 0.5
# The next step is believed to be this many times as long as the trend of the last two suggests.
CONTRACTION_SAFETY = 3.0
# A decrease below this share of f is lost in rounding. A step that promises no more, and is below the second
# share of the sizes, lies along a direction that the residuals do not determine.
INVISIBLE_DECREASE = 1e-13
FLAT_STEP = 1e-3
# The decrease that is left is negligible at this share of the first value, as is a failed step of the sizes.
SETTLED_SHARE = 1e-10
# The result holds a dense Jacobian up to this many entries, so that a record can store it.
MOST_DENSE_ENTRIES = 10**6
SPARSE_STEP = "The Gauss–Newton step on the sparse Jacobian is negligible."


def suits(sparsity: Sparsity, site: EvaluatedPoint, context: Context) -> bool:
    residuals = context.residuals
    if residuals.length != sparsity.row_count:
        raise ValueError(
            f"jac_sparsity has {sparsity.row_count} rows, but must have one for each of the "
            f"{residuals.length} residuals; is it transposed?"
        )
    is_plain = not (is_constrained(site.outputs, context.settings) or residuals.has_two_parts)
    return (
        is_plain and context.oracle.noise.kind == "none" and sparsity.calls <= WORTHWHILE_GROUPS * site.x.size
    )


@saved("sparse-fit")
@dataclass(slots=True)
class SparseFit(Progress):
    sparsity: Sparsity
    iterate: Iterate
    typical: Vector
    """The variables' sizes at the start."""
    start_value: float
    iterations: int = 0
    claim: Claim | None = None
    residuals: Vector | None = None
    entries: Vector | None = None
    """Of the latest Jacobian."""
    scales: Vector | None = None
    """Moré's D (1978)."""
    trial: Vector | None = None
    """None while the Jacobian is measured."""
    damping: float = 0.0
    last_length: float = math.inf
    is_last: bool = False
    is_complex: bool = False
    """Whether the latest Jacobian came from complex steps."""
    ordinary: Progress | None = None
    sparse_iterations: int = 0

    @classmethod
    def at(cls, site: EvaluatedPoint, sparsity: Sparsity, context: Context) -> "SparseFit":
        sizes = SolverState.at(site, context).sizes
        fit = cls(sparsity, Iterate(site.x, site.outputs), sizes, float(site.outputs[0]))
        fit.residuals = context.residuals.at(site.x)
        return fit

    def next_round(self, context: Context) -> Round:
        if self.ordinary is not None:
            return self.ordinary.next_round(context)
        x = self.iterate.x
        if self.residuals is None or self.trial is not None:
            return ResidualCalls(np.array([x if self.trial is None else self.trial]), attempts=1)
        return ResidualCalls(self.sparsity.points(x, self._steps(context)))

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        vectors = context.residuals.of_round
        if self.ordinary is not None:
            self.ordinary.receive(round, outputs, context)
        elif self.trial is not None:
            self._review_trial(outputs[0].real, vectors.get(0), context)
        elif not np.isfinite(outputs).all():
            self._give_way(context)
        elif self.residuals is None:
            self.residuals = vectors[0]
        else:
            results = np.array([vectors[call] for call in range(round.size)])
            self.entries = self.sparsity.entries(results, self.residuals, self._steps(context))
            self.is_complex = context.oracle.is_complex
            self._review_sweep(context)
        self._follow()

    def resume(self, site: EvaluatedPoint | None, context: Context) -> None:
        if self.ordinary is not None:
            self.ordinary.resume(site, context)
        elif site is not None:
            # A refuted claim may come of a wrong pattern, unless the oracle has changed.
            is_refuted = self.claim is not None and context.oracle.is_complex == self.is_complex
            self.iterate, self.residuals = Iterate(site.x, site.outputs), context.residuals.at(site.x)
            self.claim, self.trial, self.is_last = None, None, False
            if is_refuted or not suits(self.sparsity, site, context):
                self._give_way(context)
        self._follow()

    def continue_from(self, site: EvaluatedPoint, context: Context) -> None:
        if self.ordinary is None:
            self.resume(site, context)
        else:
            self.ordinary.continue_from(site, context)
            self._follow()

    def estimate(self, context: Context) -> Estimate:
        if self.ordinary is not None:
            return self.ordinary.estimate(context)
        extras: dict[str, Any] = {}
        if self.claim is not None:
            jacobian = self._jacobian
            is_small = math.prod(jacobian.shape) <= MOST_DENSE_ENTRIES
            extras = {
                "jac": self._gradient,
                "residual_jacobian": jacobian.toarray() if is_small else jacobian,
            }
        return Estimate(self.iterate.x, self.iterate.outputs, extras=extras)

    def value(self) -> float:
        return float(self.iterate.outputs[0]) if self.ordinary is None else self.ordinary.value()

    def model(self) -> LocalModel:
        """One sweep rebuilds the rest."""
        if self.ordinary is not None:
            return model_of(self.ordinary)
        x, lengths = self.iterate.x, self.typical if self.scales is None else 0.5**0.5 / self.scales
        return LocalModel(
            x=x,
            outputs=self.iterate.outputs,
            scale=self.typical,
            smooth_share=1.0,
            start=x,
            start_value=self.start_value,
            travel=np.zeros(x.size),
            decrease=0.0,
            inverse_hessian=InverseHessian(lengths=lengths),
        )

    @property
    def _sizes(self) -> Vector:
        return np.maximum(np.abs(self.iterate.x), self.typical)

    @property
    def _jacobian(self) -> Any:
        assert self.entries is not None
        return self.sparsity.matrix(self.entries)

    @property
    def _gradient(self) -> Vector:
        return np.asarray(2 * (self.residuals @ self._jacobian))

    def _steps(self, context: Context) -> Points:
        is_complex = context.oracle.is_complex
        return self.sparsity.steps(
            self.iterate.x, self._sizes, context.settings.bounds, is_complex=is_complex
        )

    def _free(self, context: Context) -> Mask:
        return ~held_by_bounds(self.iterate.x, self._gradient, context.settings.bounds)

    def _step(self, damping: float, context: Context) -> Vector:
        assert self.residuals is not None and self.scales is not None
        return damped_step(self._jacobian, self.residuals, self.scales, self._free(context), damping)

    def _decrease(self, step: Vector) -> float:
        """By the model."""
        assert self.residuals is not None
        change = self._jacobian @ step
        return float(-change @ (2 * self.residuals + change))

    def _review_sweep(self, context: Context) -> None:
        settings, x, jacobian = context.settings, self.iterate.x, self._jacobian
        norms = np.sqrt(jacobian.power(2).sum(axis=0))
        is_blind = (norms == 0) & (np.diff(self.sparsity.starts) > 0) & (self._steps(context) != 0)
        if is_blind.any() and self.value():
            self._give_way(context)
            return
        self.scales = np.maximum(norms, TINY**0.5 if self.scales is None else self.scales)
        step = whole = self._step(self.damping, context)
        if self.damping and np.abs(step / self._sizes).max() <= JACOBIAN_REACH:
            # A step may be short only because it is damped.
            whole = self._step(0.0, context)
        length = float(np.abs(whole / self._sizes).max())
        contraction = min(1.0, CONTRACTION_SAFETY * length / (self.last_length or math.inf)) or 1.0
        tolerance = DEFAULT_TOLERANCE if settings.tol is None else settings.tol
        is_close = length <= JACOBIAN_REACH and length * contraction <= tolerance
        decrease = self._decrease(whole)
        # Beside a distant origin a short step may still gain much.
        is_close &= decrease * contraction**2 <= SETTLED_SHARE * self.start_value
        is_flat = length <= FLAT_STEP and decrease <= INVISIBLE_DECREASE * self.value()
        self.is_last, self.last_length = is_close or is_flat, length
        self._try(x + (whole if is_close else step), context)

    def _try(self, point: Vector, context: Context) -> None:
        self.trial = context.settings.project(point)
        if self.damping > MOST_DAMPING or not np.isfinite(point).all():
            self._give_way(context)

    def _review_trial(self, outputs: Vector, residuals: Vector | None, context: Context) -> None:
        assert self.trial is not None
        x, decrease = self.iterate.x, self.value() - float(outputs[0])
        predicted = self._decrease(self.trial - x)
        is_better = decrease > USEFUL_GAIN * max(predicted, 0.0)
        if is_better:
            self.iterate, self.residuals = Iterate(self.trial, outputs), residuals
            self.iterations += 1
        if self.is_last or (not is_better and self.last_length <= SETTLED_SHARE):
            self.claim = self._converged(predicted, context)
        elif not is_better:
            self.damping = max(self.damping * DAMPING_FACTOR, FIRST_DAMPING)
            self._try(x + self._step(self.damping, context), context)
        else:
            self.trial = None
            if decrease > CLOSE_GAIN * predicted:
                self.damping *= (self.damping > FIRST_DAMPING**2) / DAMPING_FACTOR

    def _converged(self, predicted: float, context: Context) -> Claim:
        """The final check tests the gradient along a random direction, which shows up a wrong pattern."""
        is_on_bound, gradient = on_bounds(self.iterate.x, context.settings.bounds), self._gradient
        move = context.rng.standard_normal(gradient.size) * self._sizes * ~is_on_bound
        move /= math.sqrt(2) * np.linalg.norm(self._jacobian @ move) or 1.0
        error = math.sqrt(2 * max(predicted, 0.0))
        expected = Expectation(gradient[:, None], np.ones(1), move, 0.0, gradient, error, self.last_length)
        criterion = Criterion.ERROR_IN_X
        return Claim(Status.CONVERGED, SPARSE_STEP, expected, False, self.iterate.outputs, criterion)

    def _give_way(self, context: Context) -> None:
        site = EvaluatedPoint(self.iterate.x, self.iterate.outputs)
        self.ordinary, self.entries = AutoProgress.afresh(SolverState.at(site, context), context), None
        self.sparse_iterations = self.iterations

    def _follow(self) -> None:
        if self.ordinary is not None:
            self.iterations, self.claim = (
                self.sparse_iterations + self.ordinary.iterations,
                self.ordinary.claim,
            )
