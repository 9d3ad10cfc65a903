"""Newton steps from the mean of gradients that each have a seed of their own.

The calls of one gradient share their noise, so what is left is the scatter between the seeds' own slopes.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._common.arrays import TINY, Matrix, Outputs, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Claim, Context, Estimate
from ..._contract.record import InverseHessian, LocalModel
from ..._contract.status import Criterion, Status
from ..._derivatives import Round
from ..._derivatives.rounding import rounding_error
from ..._derivatives.seeds import SeededCalls, fresh_seed
from ..._problem.noise import Noise
from ..._verify import final_check_calls, fresh_calls_to_keep
from ..direction import on_bounds
from ..state import Iterate, SolverState
from ..termination.conclusion import unexplained_stall
from ..warm_start import state_of
from .curvature import first_hessian, hessian_from, inverse_factor, updated_hessian
from .mean import SweepMean
from .sweep import SweepReading, conjugate_rows, scaled_rows, sweep_points

# The differences' radius, as a share of how far single seeds' minima scatter. It shrinks as this power of
# the count, which balances the bias of a wide difference against the variance that jumps give a narrow one.
SEEDED_RADIUS = 0.7
RADIUS_DECAY = 0.2
# The first sweeps are central, and measure curvature. Later one in this many is, and the rest cost half.
CENTRAL_SWEEPS = 3
CENTRAL_PERIOD = 3
# No line search guards a step, so it moves no variable by more than this share of its size.
LONGEST_SEEDED_STEP = 0.2
# The mean lags behind if its squared gradient is this many times its variance. It then keeps this weight.
LAGGING_MEAN = 3.0
KEPT_WEIGHT = 0.6
# Fewer sweeps than this say too little of their scatter for a success.
LEAST_SEEDS = 5
# The run ends early once the decrease that is left is this share of the noise.
GAP_BELOW_NOISE = 1e-8
# Each failed sweep halves the rows and the distance to the mean point.
MOST_FAILED_SEEDS = 8


@saved("seeded-averaging")
@dataclass(slots=True)
class SeededAveraging:
    first: LocalModel
    """What was known when this stage began."""
    iterate: Iterate
    hessian: Matrix
    mean: SweepMean | None = None
    failures: int = 0
    gap: float = math.inf
    """What the mean gradient promises."""
    fields: dict[str, Any] = field(default_factory=dict)
    """The result's."""

    @classmethod
    def begin(cls, model: LocalModel, context: Context) -> "SeededAveraging":
        known = model.inverse_hessian
        factor = known.factor if known.lengths is None else np.diag(known.lengths)
        assert factor is not None
        stage = cls(model, Iterate(model.x, model.outputs), hessian_from(factor, model.scale))
        # Averages with a radius are the descent's, on one seed.
        if model.averages is not None and model.noise_variances is not None and model.noise_radius is None:
            stage.mean = SweepMean.from_record(model.averages, model.noise_variances[0])
            stage._step(context)
        if not context.oracle.noise.real:
            # From here on each call that is not in a sweep gets a fresh seed.
            context.oracle.set_real_noise(max(rounding_error(float(model.outputs[0])), TINY))
        return stage

    @property
    def model(self) -> LocalModel:
        x, first, mean = self.iterate.x, self.first, self.mean
        return replace(
            first,
            x=x,
            outputs=self.iterate.outputs,
            travel=np.maximum(first.travel, np.abs(x - first.start)),
            inverse_hessian=InverseHessian(factor=inverse_factor(self.hessian), fixed=np.zeros(x.size, bool)),
            gradients=None,
            is_gradient_at_x=False,
            last_step=None,
            noise_radius=None,
            noise_variances=None if mean is None else np.array([mean.variances, 0 * mean.variances]),
            averages=None if mean is None else mean.record(),
        )

    def next_round(self, context: Context) -> Round:
        x, bounds, mean = self.iterate.x, context.settings.bounds, self.mean
        sizes, is_free = self._sizes(context), ~on_bounds(x, bounds)
        radius, rng = None, None
        if mean is not None:
            radius = SEEDED_RADIUS * math.sqrt(mean.scatter / x.size) / mean.count**RADIUS_DECAY
            rng = context.rng
        rows = conjugate_rows(self.hessian, sizes, is_free, rng)
        rows = scaled_rows(rows, radius, sizes, is_free) / 2**self.failures
        rows = rows if bounds is None else rows[bounds[0] < bounds[1]]
        points = sweep_points(x, rows, bounds, is_central=self._is_central)
        return SeededCalls(points, 1, (fresh_seed(context.rng),) * len(points))

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        if not np.isfinite(outputs).all():
            self.failures += 1
            back = self.first.start if self.mean is None else self.mean.x
            self.iterate = Iterate(
                context.settings.project((self.iterate.x + back) / 2), self.iterate.outputs
            )
            return
        rows = (round.size - 1) // (2 if self._is_central else 1)
        reading = SweepReading.of(round.points(0, round.size).real, outputs, rows, self.hessian)
        if reading.curvatures is not None:
            self._learn_curvature(reading, context)
        kept = KEPT_WEIGHT if self._is_lagging else 1.0
        self.mean, self.failures = self.mean or SweepMean.empty(reading), 0
        metric = inverse_factor(self.hessian) * ~on_bounds(self.iterate.x, context.settings.bounds)
        self.mean.add(reading, self.iterate.outputs, self.hessian, metric, kept)
        noises = [Noise(real=math.sqrt(variance)) for variance in self.mean.variances]
        context.oracle.set_noise(noises[0], noises[1:])
        self._step(context)

    def claim(self, context: Context) -> Claim | None:
        """None while another sweep is affordable and of use."""
        if self.failures > MOST_FAILED_SEEDS:
            return unexplained_stall()
        settings, mean, noise = context.settings, self.mean, context.oracle.noise.real
        kept = final_check_calls(context.oracle) + fresh_calls_to_keep(settings.budget) + 1
        is_last = context.calls_left - kept < 1 + settings.n * (2 if self._is_central else 1)
        if mean is None or mean.count < LEAST_SEEDS:
            return Claim(Status.BUDGET_SPENT) if is_last else None
        if not mean.scatter and not mean.gradients.any():
            return Claim(Status.FLAT)
        if self._left_to_gain <= GAP_BELOW_NOISE * noise:
            criterion = Criterion.FAR_BELOW_NOISE
        elif not is_last:
            return None
        elif self._is_lagging or self._left_to_gain > noise:
            return Claim(Status.BUDGET_SPENT)
        else:
            criterion = Criterion.GRADIENT_ERROR
        return Claim(Status.NOISE_LIMITED, criterion.value, criterion=criterion)

    def estimate(self) -> Estimate:
        x, outputs, mean = self.iterate.x, self.iterate.outputs, self.mean
        if mean is None:
            return Estimate(x, outputs)
        error = math.sqrt(mean.share * mean.variances[0] + mean.variance**2)
        return Estimate(x, outputs, error, self.fields | {"fun_gap": self._left_to_gain})

    @property
    def _is_central(self) -> bool:
        return self.mean is None or self.mean.count < CENTRAL_SWEEPS or self.mean.count % CENTRAL_PERIOD == 0

    @property
    def _left_to_gain(self) -> float:
        return math.inf if self.mean is None else self.gap + self.mean.variance / 2

    @property
    def _is_lagging(self) -> bool:
        return self.mean is not None and 2 * self.gap > LAGGING_MEAN * self.mean.variance

    def _solver_state(self, context: Context) -> SolverState:
        return state_of(self.model, 0, context)

    def _sizes(self, context: Context) -> Vector:
        """No more than lets the longest rows fit between the bounds."""
        sizes, bounds = self._solver_state(context).sizes, context.settings.bounds
        if bounds is None:
            return sizes
        return np.where(bounds[0] < bounds[1], np.minimum(sizes, 2 * (bounds[1] - bounds[0])), sizes)

    def _learn_curvature(self, reading: SweepReading, context: Context) -> None:
        weights, sizes = np.eye(1, reading.outputs.size)[0], self._sizes(context)
        if "multipliers" in self.fields:
            weights[1:] = self.fields["multipliers"][: weights.size - 1]
        if self.mean is None:
            self.hessian = first_hessian(reading, weights, sizes, LONGEST_SEEDED_STEP)
        else:
            sweeps = min(self.mean.count, CENTRAL_SWEEPS) + self.mean.count // CENTRAL_PERIOD
            self.hessian = updated_hessian(self.hessian, reading, weights, sizes, sweeps)

    def _step(self, context: Context) -> None:
        settings, mean, state, x = context.settings, self.mean, self._solver_state(context), self.iterate.x
        assert mean is not None
        centre = Iterate(mean.x, mean.outputs - mean.excess)
        direction = state.solve_subproblem(centre, mean.gradients, context)
        state.set_direction(direction)
        self.fields = state.result_fields(mean.gradients)
        target = direction.point(mean.x, 1.0, settings)
        # A mean of points never reaches a bound, so the way there is no sign of a gap.
        way = (target - mean.x) * ~on_bounds(target, settings.bounds)
        reach = LONGEST_SEEDED_STEP * state.sizes
        self.gap = float(way @ self.hessian @ way) / 2
        # One by one, or a flat direction's long step would hold back a steep one's.
        x = settings.project(np.clip(target, x - reach, x + reach))
        outputs = centre.outputs + (x - mean.x) @ mean.gradients
        outputs[0] += (x - mean.x) @ self.hessian @ (x - mean.x) / 2
        self.iterate = Iterate(x, outputs)
