"""Measuring the gradient of one piece. Steps end on kinks by design, so it is taken a little to one side."""

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Matrix, Outputs, Vector
from ..._common.saved import saved
from ..._contract.algorithm import Context
from ..._derivatives import Axes, ComplexSteps, Round
from ..._derivatives.round import GivenPoints
from ..._derivatives.rounding import rounding_error
from ..._verify.ray import random_entries
from ..error_model import ROUNDING_ALLOWANCE
from ..state import SolverState
from .bundle import NEAR_SHARE, Cut
from .tolerances import Tolerances

# A complex step, as a share of a variable's size.
PIECE_RADIUS = 1e-14
# A difference may be off by SLOPE_ERROR·(the slopes along it) + SCALE_ERROR·(f's scale over a size).
SLOPE_ERROR = 1e-5
SCALE_ERROR = 1e-7
# In intervals: complex steps go aside only to break ties, and differences so as not to straddle a kink.
TIE_OFFSET = 0.1
DIFFERENCE_OFFSET = 100.0
# They do if one more call misses their plane by this share of its terms.
STRADDLING = 1e-4
# Each further attempt goes this many times further aside, and has intervals this many times shorter.
RETRY_FACTOR = 2.0
# After this many, f is taken to have jumps or noise there.
MOST_ROUGH_SAMPLES = 5


@saved("piece-calls")
@dataclass(slots=True)
class PieceCalls(GivenPoints):
    """A point, a step along each interval, and one along all. They can leave a domain that is no box."""


@saved("piece-sample")
@dataclass(slots=True)
class Sample:
    target: Vector
    intervals: Matrix
    """One a row: short across the kinks, and long along them."""
    error: float
    """Of a value."""
    failures: int = 0

    @classmethod
    def beside(
        cls, target: Vector, slopes: Matrix, tolerances: Tolerances, state: SolverState, context: Context
    ) -> "Sample":
        """`slopes` holds the gradients that are known around there."""
        lower, upper = context.settings.bounds or (-np.inf, np.inf)
        sizes, inward = (
            np.minimum(state.sizes, upper - lower),
            np.where(upper - target < target - lower, -1, 1),
        )
        # Next to a bound there is room only on one side of the variable's own axis.
        is_free = np.minimum(upper - target, target - lower) > NEAR_SHARE * sizes
        axes = np.diag(inward * sizes)
        axes[is_free] = np.linalg.svd((slopes * sizes)[:, is_free])[2] @ axes[is_free]
        steepest = np.abs(slopes @ axes.T).max(axis=0)
        shares = tolerances.error / (SLOPE_ERROR * steepest + SCALE_ERROR * tolerances.scale)
        return cls(
            target,
            (np.minimum(shares, tolerances.widest_interval)[:, None] * axes)[sizes > 0],
            tolerances.error,
        )

    @property
    def has_failed(self) -> bool:
        return self.failures >= MOST_ROUGH_SAMPLES

    def next_round(self, state: SolverState, context: Context) -> Round:
        is_complex, count, retry = context.oracle.is_complex, len(self.intervals), RETRY_FACTOR**self.failures
        lower, upper = context.settings.bounds or (-np.inf, np.inf)
        offset = random_entries(count, context.rng) @ self.intervals
        offset *= retry * (TIE_OFFSET if is_complex else DIFFERENCE_OFFSET)
        fits = (lower <= self.target + offset) & (self.target + offset <= upper)
        x = np.clip(self.target + np.where(fits, offset, -offset), lower, upper)
        if is_complex:
            free = np.flatnonzero(self.intervals.any(axis=0))
            return ComplexSteps(x, Axes(free, state.sizes[free]), np.full(free.size, PIECE_RADIUS))
        together = np.abs(random_entries(count, context.rng)) @ self.intervals
        return PieceCalls(np.clip(x + np.vstack([0 * x, self.intervals, together]) / retry, lower, upper))

    def receive(self, round: Round, outputs: Outputs, state: SolverState) -> Cut | None:
        """None if a call failed, or if a kink, a jump or noise lies between the calls."""
        cut = self._read(round, outputs, state) if np.isfinite(outputs).all() else None
        self.failures += cut is None
        return cut

    def _read(self, round: Round, outputs: Outputs, state: SolverState) -> Cut | None:
        free, values = self.intervals.any(axis=0), outputs.real
        gradients = np.zeros((free.size, outputs.shape[1]))
        if isinstance(round, ComplexSteps):
            gradients[free] = outputs.imag / (PIECE_RADIUS * state.sizes[free, None])
            return Cut(round.x, values[0].copy(), gradients)
        points, changes = round.points(0, round.size), values[1:] - values[0]
        # Rounding has made the moves a little other than the intervals.
        moves = points[1:] - points[0]
        try:
            gradients[free] = np.linalg.solve(moves[:-1, free], changes[:-1])
        except np.linalg.LinAlgError:
            return None
        errors = rounding_error(values[0], np.abs(points[0]) @ np.abs(gradients))
        errors[0] = self.error
        allowed = STRADDLING * np.abs(changes[:-1]).sum(axis=0) + ROUNDING_ALLOWANCE * errors
        is_plane = (np.abs(changes[-1] - moves[-1] @ gradients) <= allowed).all()
        return Cut(points[0], values[0].copy(), gradients) if is_plane else None
