"""The iteration for when one sweep cannot tell the way down: pool many, and step from their mean."""

import math
from dataclasses import dataclass, field

import numpy as np

from .._common.arrays import TINY, Mask, Outputs, Vector
from .._common.saved import saved
from .._contract.algorithm import Claim, Context, Estimate
from .._contract.status import Status
from .._derivatives import Round, WideReading
from .._verify import final_check_calls
from .curvature_filter import CurvatureFilter
from .place import Place
from .plan import on_bounds
from .plateau import has_left_for_infinity
from .pool import Pool
from .restoration import Restoration, restoration_calls
from .stride import Stride
from .sweep import Sweep
from .sweeping import absorb, begin_sweep, sweep_round, update_model
from .wide_aperture import WideAperture

# Sweep k weighs k to this power, which forgets the early ones and makes up for an overrated curvature.
RECENCY = 1.0
# A squared mean gradient this many times what its variance allows shows that the mean point lags
# behind, and the sweeps so far then keep only this share of their weight.
LAGGING, FORGETTING = 1.5, 0.6
# Calls a direction grow so that about this many sweeps, or n if that is more, make up the run so far:
# enough to learn the Hessian, while the stencil's order rises and its bias falls.
SWEEPS_IN_MEMORY = 10
MOST_CALLS_PER_DIRECTION = 32
# A slope counts as at most this many times its error or the sweep's typical slope.
OUTLIER = 4.0
# A variable is cramped when its room is under this share of how far a stencil would move it.
CRAMPED = 0.1
# The mean gradient is taken for zero while its square is within this multiple of its variance.
CONSISTENT = 25.0
# Or while the gain that it promises is under this share of one call's noise.
NEGLIGIBLE_SHARE = 0.1
# Noise that leaves x this certain, relative to its size, is not worth more calls.
DEFAULT_TOLERANCE = 1e-7
# Nor is it, for real calls, once the gap is this share of a noise that is that share of the whole fall:
# such noise is the rounding of single precision or a solver's tolerance.
FINE_GAP, FAINT_NOISE = 1e-3, 1e-5
# For complex calls, a gradient that stays clear at this share of that gap is rounding.
ROUNDING_SHARE = 0.1
LEAST_SWEEPS = 3
# The share of the calls left that is kept for making failed ones again.
RETRY_SHARE = 0.15
# This many sweeps in a row with a squared gradient this many times its variance call for a descent
# again, if calls are left for this many more.
CLEAR_SWEEPS, CLEAR, ROOM_TO_DESCEND = 2, 12.0, 6
MOST_FAILED_SWEEPS = 5


@saved("averaging")
@dataclass(slots=True)
class Averaging:
    place: Place
    pool: Pool
    iterations: int
    least_count: int
    filter: CurvatureFilter | None
    sweeps: int = 0
    calls: int = 0
    failures: int = 0
    clear_sweeps: int = 0
    """Sweeps in a row that by themselves saw the way down."""
    gain: float = math.inf
    """What the mean gradient promises."""
    is_calibrated: bool = False
    """Whether the last sweep bore out the model's curvature, on which `gain` rests."""
    last_variance: float = 0.0
    stride: Stride = field(default_factory=Stride)
    is_at_rounding: bool = False
    centre: Vector | None = None
    restoration: Restoration | None = None
    claim: Claim | None = None

    @classmethod
    def after(cls, place: Place, iterations: int, context: Context) -> "Averaging":
        assert place.wide is not None
        pool = Pool(place.x, place.outputs, place.model.gradients.copy(), np.zeros(place.outputs.size))
        averaging = cls(
            place, pool, iterations, place.wide.count, CurvatureFilter() if place.wide.is_sampled else None
        )
        averaging.go_on(context)
        return averaging

    def next_round(self, context: Context) -> Round:
        if self.restoration is not None:
            return self.restoration.next_round(self.place)
        assert self.place.sweep is not None
        return sweep_round(self.place, self.place.sweep, context)

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        if self.restoration is not None:
            self.restoration.receive(outputs, self.place, context)
            if not self.restoration.calls_left or context.calls_left <= final_check_calls(context.oracle):
                self._claim_minimum()
            return
        sweep = self.place.sweep
        assert sweep is not None
        self.calls += len(outputs)
        is_first = not sweep.narrowings
        reading = absorb(self.place, sweep, round, outputs, context)
        if is_first and isinstance(reading, WideReading):
            self.centre = reading.centre
        if not sweep.todo.size:
            self.failures = 0
            self._pool(sweep, context)
            if self.sees_way_down:
                return
        elif sweep.has_failed:
            self.failures += 1
            self.place.x = self.pool.x
        elif self._wide.calls(len(sweep.todo)) <= self._calls_left(context):
            return
        self.go_on(context)

    def go_on(self, context: Context) -> None:
        """Begin another sweep, or claim if there is no call or no need for one."""
        place, wide = self.place, self._wide
        self.claim = self.restoration = None
        normals = None if place.plan is None else place.plan.normals
        rng = context.rng if self.filter is None or self.filter.is_settled else None
        if place.model.shuffle(self._cramped(context), normals, rng) and self.filter is not None:
            self.filter.note_turn()
        place.model.unchecked[:] = 0.0
        rows = len(place.model.rows_to_sweep(context.settings.bounds))
        wanted = self.calls // (max(rows, 1) * max(SWEEPS_IN_MEMORY, rows))
        wide.count = min(max(wanted, self.least_count), MOST_CALLS_PER_DIRECTION)
        while wide.count > self.least_count and wide.calls(rows) > self._calls_left(context):
            wide.count -= 1
        if self.failures > MOST_FAILED_SWEEPS:
            self.claim = Claim(Status.STALLED)
        elif not rows or self._is_certain(context):
            self._conclude(context)
        elif wide.calls(rows) > self._calls_left(context):
            if self._is_stationary(context):
                self._conclude(context)
            else:
                self.claim = Claim(Status.BUDGET_SPENT)
        else:
            begin_sweep(place, context)

    def _cramped(self, context: Context) -> Mask:
        """The variables that need axes of their own, since in other rows they would squeeze real stencils."""
        place, bounds = self.place, context.settings.bounds
        if bounds is None or context.oracle.is_complex:
            return on_bounds(place.x, bounds)
        moves = self._wide.radius * place.model.metric.spread() / math.sqrt(place.x.size)
        return np.minimum(place.x - bounds[0], bounds[1] - place.x) <= CRAMPED * np.minimum(
            moves, place.size()
        )

    def _conclude(self, context: Context) -> None:
        place = self.place
        if place.plan is not None and place.plan.is_elastic:
            self.claim = Claim(Status.INFEASIBLE)
        elif has_left_for_infinity(place, place.value_noise(context)):
            self.claim = Claim(Status.UNBOUNDED)
        elif restoration_calls(place, context) and context.calls_left > final_check_calls(context.oracle):
            self.restoration = Restoration.of(place, self._outputs(), self.pool.gradients)
        else:
            self._claim_minimum()

    def _claim_minimum(self) -> None:
        # The constraints' gradients say how large a violation is.
        gradient = self.pool.gradients.copy() if self.place.outputs.size > 1 else None
        self.claim = Claim(Status.NOISE_LIMITED, gradient=gradient)

    def _outputs(self) -> Vector:
        """The outputs at the place, by the pool."""
        if self.restoration is not None:
            return self.restoration.outputs.copy()
        return self.pool.outputs - self.pool.excess + (self.place.x - self.pool.x) @ self.pool.gradients

    def estimate(self) -> Estimate:
        pool, place = self.pool, self.place
        extras = place.extras(pool.gradients)
        if not pool.value_weight:
            return Estimate(place.x, place.outputs, extras=extras)
        outputs, correction = self._outputs(), float(pool.excess[0]) + self.gain
        if place.plan is not None and place.plan.balance is not None:
            # Against a constraint the objective keeps its slope.
            correction = float(pool.excess[0] - (place.x - pool.x) @ pool.gradients[:, 0])
        outputs[0] = pool.value - correction
        return Estimate(
            place.x, outputs, math.sqrt(pool.value_variance + (correction / 2) ** 2 + TINY), extras
        )

    @property
    def sees_way_down(self) -> bool:
        return self.clear_sweeps >= CLEAR_SWEEPS and not (
            self._wide.understates_errors or self.is_at_rounding
        )

    @property
    def _wide(self) -> WideAperture:
        assert self.place.wide is not None
        return self.place.wide

    def _calls_left(self, context: Context) -> int:
        reserved = final_check_calls(context.oracle) + restoration_calls(self.place, context)
        return int((context.calls_left - reserved) * (1 - RETRY_SHARE)) - 1

    def _pool(self, sweep: Sweep, context: Context) -> None:
        place, pool, wide = self.place, self.pool, self._wide
        sweep.tame_outliers(OUTLIER, on_bounds(place.x, context.settings.bounds)[sweep.which])
        update_model(place, sweep, None, context, self.filter)
        self.stride.review(place, max(sweep.variance, self.last_variance) / sweep.which.size)
        self.is_calibrated = bool(np.median(np.abs(sweep.curvatures[:, 0] - 1) + sweep.curvature_errors) < 1)
        self.sweeps += 1
        self.iterations += 1
        variance = max(sweep.variance, TINY**0.5)
        alone = -place.replan(context).slope
        is_clear = (
            alone > CLEAR * (max(variance, self.last_variance) + place.jitter(context))
            and self._calls_left(context) > ROOM_TO_DESCEND * sweep.which.size * wide.count
        )
        self.clear_sweeps, self.last_variance = self.clear_sweeps + 1 if is_clear else 0, variance
        # Repeats share one real part, and so one rounding error, which no number of them removes.
        self.is_at_rounding = (
            self.sees_way_down and wide.is_sampled and self._is_fine(alone / ROUNDING_SHARE, context)
        )
        if self.sees_way_down:
            return
        # Repeats estimate their own error, too roughly to be weighted by it.
        weight = self.sweeps**RECENCY * (wide.count if wide.is_sampled else 1 / variance)
        if 2 * self.gain > LAGGING * (1 + 3 * math.sqrt(2 / sweep.which.size)) * pool.variance:
            pool.weight *= FORGETTING
            pool.value_weight *= FORGETTING
        pool.add(place, weight, variance)
        if self.centre is not None:
            pool.add_values(self.centre, weight, float(wide.variances[0, 0]))
        plan = place.plan_from(pool.x, pool.outputs - pool.excess, pool.gradients, context.settings)
        place.plan = plan
        self.gain = plan.length**2 / 2
        place.x = self.stride.take(pool.x, plan, wide.radius, place, context.settings)
        place.stopping.note_move(place.x)

    def _is_stationary(self, context: Context) -> bool:
        noise = self.place.value_noise(context)
        # Noise in a constraint's values moves the step by itself, however exact the slopes are.
        negligible = NEGLIGIBLE_SHARE * noise if self.is_calibrated or self._wide.weights[1:].any() else 0.0
        return 2 * self.gain <= max(CONSISTENT * self.pool.variance, negligible)

    def _is_fine(self, squared_step: float, context: Context) -> bool:
        """Whether the noise is faint, and the gap far below it."""
        noise = self.place.value_noise(context)
        return noise < FAINT_NOISE * self.place.stopping.fall and squared_step <= FINE_GAP * noise

    def _is_certain(self, context: Context) -> bool:
        if self.is_at_rounding:
            return True
        if self.sweeps < LEAST_SWEEPS or self.place.jitter(context):
            return False
        place, tol = self.place, context.settings.tol
        if (
            tol is None
            and not context.oracle.is_complex
            and self._is_fine(self.pool.variance + 2 * self.gain, context)
        ):
            return self.is_calibrated
        error = math.sqrt((self.pool.variance + 2 * self.gain) / place.x.size) * place.model.metric.spread()
        return bool((error <= place.tolerances(DEFAULT_TOLERANCE if tol is None else tol)).all())
