"""Measuring the Lagrangian's inverse Hessian at an answer, on the directions that are free there.

The steps follow the model's conjugate directions, in which the Hessian is nearly the identity, so that
inverting it does not magnify the errors.
"""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from .._common.arrays import TINY, Indices, Matrix, Outputs, Vector
from .._common.saved import saved
from .._contract.algorithm import Claim, Context, EvaluatedPoint
from .._contract.record import LocalModel
from .._contract.status import Status
from .._derivatives import Round
from .._verify import Check, Finding, Report
from .._verify.ray import random_entries
from .estimate import dense_factor
from .free_directions import binding_functions, tangent, within_faces
from .second_differences import SecondDifferences

# A second difference aims to be this many times the error of a value.
HESSIAN_RESOLUTION = 4e6
# As shares of the variables' sizes: the range of steps, and the longest for slopes.
SHORTEST = 1e-10
LONGEST = 0.1
SLOPE_STEP = 1e-5
# x is on a bound that is within min(ON_BOUND·size, WITHIN_STEP·step).
ON_BOUND = 1e-7
WITHIN_STEP = 0.1
# The relative error that is aimed for, and the one that is worth a second pass. Standard errors have half.
GOAL = 1e-5
TOLERATED = 3e-5
# Multiples of the first step: two to try, and the rest to choose from if those disagree.
TRIAL = (1.0, 2.0)
LADDER = np.geomspace(1 / 81, 81, 9, dtype=np.float64)
# As a share of the variables' sizes. Further out the objective may not be defined.
HIGHEST_RUNG = 0.5
# Complex and real curvatures agree if they are within this many of their errors.
AGREEING_ERRORS = 10.0
# An eigenvalue is told from zero if it is this many times the error.
RESOLVED_EIGENVALUE = 10.0
# A second pass, along the directions that the first found, helps if the model or the trial's
# error was off by this factor.
POOR_FACTOR = 10.0
MOST_HESSIAN_PASSES = 2
# The points of one round take 16 MB at most.
NUMBERS_A_ROUND = 2**20

NOT_MEASURED = "hess_inv is NaN: it was not measured"
NOT_POSITIVE_DEFINITE = (
    "hess_inv is NaN: the measured Hessian is not positive definite within its error. Either f is too noisy, "
    "or it does not determine some combination of the variables: then fix or remove one of them."
)
CALLS_FAILED = f"{NOT_MEASURED}, since calls next to x failed."
SPENT_ON_NOISE = f"{NOT_MEASURED}, since averaging the noise used up the budget; give a larger tol."
NO_ROOM = (
    f"{NOT_MEASURED}, since x is on a curved boundary of the domain, or too near an edge; "
    "state a curved boundary as a constraint function."
)


@saved("hessian-phase")
class HessianPhase(IntEnum):
    NORMALS = 0
    """The slopes of the constraint functions that bind."""
    COMPLEX_TRIAL = 1
    REAL_TRIAL = 2
    """Curvatures along one direction, which choose the step. Real calls also test the complex ones."""
    ENTRIES = 3


@saved("hessian-measurement")
@dataclass(slots=True)
class HessianMeasurement(Check):
    site: EvaluatedPoint
    claim: Claim
    """The end that the run has reached."""
    sizes: Vector
    value_error: float
    frame: Matrix
    """One free direction a row, each with a believed curvature of 1."""
    binding: Indices
    weights: Vector
    """Of the outputs in the Lagrangian."""
    is_complex: bool
    phase: HessianPhase = HessianPhase.NORMALS
    round: SecondDifferences | None = None
    trial_step: Vector | None = None
    ladder: Vector | None = None
    trials: list[Vector] = field(default_factory=list)
    """For each kind of call, the second differences of the trial, scaled to the first step."""
    stretch: float = 1.0
    """The multiple of the first step that the trial chose."""
    error: float = 0.0
    """Of a second difference."""
    entries: Vector = field(default_factory=lambda: np.zeros(0))
    """Second differences as far as they have been measured, in the order of `_plan`."""
    passes: int = 0
    inverse: Matrix | None = None
    note: str = ""
    lacks_calls: bool = False
    report: Report | None = None

    @classmethod
    def begin(
        cls, site: EvaluatedPoint, claim: Claim, model: LocalModel, context: Context
    ) -> "HessianMeasurement":
        settings, factor = context.settings, dense_factor(model.inverse_hessian)
        sizes = context.sizes.lengths(site.x)
        believed = 0.0 if claim.expected is None else claim.expected.value_error
        error = max(context.oracle.value_error(float(site.outputs[0])), believed, TINY)
        steps = np.linalg.norm(factor, axis=0) * np.sqrt(HESSIAN_RESOLUTION * error)
        frame = within_faces(factor, site.x, np.minimum(ON_BOUND * sizes, WITHIN_STEP * steps), settings)
        binding = binding_functions(model.multipliers, site.outputs.size - 1, settings)
        weights = np.eye(1, site.outputs.size)[0]
        measurement = cls(site, claim, sizes, error, frame, binding, weights, context.oracle.is_complex)
        if binding.size and len(frame):
            measurement._ask(frame * measurement._slope_radii()[:, None], measurement.is_complex, context)
        else:
            measurement._begin_pass(context)
        return measurement

    def next_round(self, context: Context) -> Round:
        assert self.round is not None
        return self.round

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        assert self.round is not None
        slopes, bends = self.round.read(outputs, self.site.outputs)
        if self.phase in (HessianPhase.COMPLEX_TRIAL, HessianPhase.REAL_TRIAL):
            self._take_trial(bends @ self.weights, context)
        elif not np.isfinite(outputs).all():
            self._end(CALLS_FAILED)
        elif self.phase is HessianPhase.NORMALS:
            self._take_normals(slopes / self._slope_radii()[:, None], context)
        else:
            self.entries = np.append(self.entries, bends @ self.weights)
            self.error = max(self.error, 2 * self.value_error / self.round.shares.min() ** 2)
            self._ask_for_entries(context)

    def go_on(self, context: Context) -> None:
        """Take up the planned round if the budget covers it and the entries that are still to come."""
        assert self.round is not None
        count, each = len(self.frame), 1 if self.is_complex else 2
        needed = self.round.size
        if self.phase is not HessianPhase.NORMALS:
            entries = each * (count * (count + 3) // 2 - self.entries.size)
            needed = entries if self.phase is HessianPhase.ENTRIES else needed + entries
        self.report, self.lacks_calls = None, needed > context.calls_left
        if self.lacks_calls and self.claim.status is Status.NOISE_LIMITED:
            self._end(SPENT_ON_NOISE)
        elif self.lacks_calls:
            shortfall = needed - context.calls_left
            self._end(f"{NOT_MEASURED}; raise the budget (maxfev in SciPy) by {shortfall} calls or more.")

    def result_fields(self) -> dict[str, Matrix]:
        return {} if self.inverse is None else {"hess_inv": self.inverse}

    def _relative_lengths(self) -> Vector:
        return (np.abs(self.frame) / self.sizes).max(axis=1)

    def _radii(self) -> Vector:
        """Under a large error, balance it with the fourth derivative that the variables' sizes suggest."""
        lengths = self._relative_lengths()
        balanced = (24 * self.value_error) ** 0.25 / np.sqrt(lengths)
        radii = np.minimum(np.sqrt(HESSIAN_RESOLUTION * self.value_error), balanced)
        return np.asarray(np.clip(radii, SHORTEST / lengths, LONGEST / lengths))

    def _slope_radii(self) -> Vector:
        return np.asarray(np.minimum(self._radii(), SLOPE_STEP / self._relative_lengths()))

    def _ask(self, steps: Matrix, is_complex: bool, context: Context) -> None:
        self.round = SecondDifferences.along(self.site.x, steps, is_complex, context.settings)
        is_trial = self.phase is HessianPhase.REAL_TRIAL
        if self.round.shares.any() if is_trial else self.round.shares.all():
            self.go_on(context)
        else:
            self._end(NO_ROOM)

    def _take_normals(self, slopes: Matrix, context: Context) -> None:
        normals = slopes[:, self.binding]
        lengths = np.linalg.norm(normals, axis=0) + TINY
        self.weights[self.binding] = np.linalg.lstsq(normals / lengths, -slopes[:, 0])[0] / lengths
        self.frame = tangent(self.frame, normals)
        self._begin_pass(context)

    def _begin_pass(self, context: Context, leads_with_flattest: bool = False) -> None:
        count = len(self.frame)
        if not count:
            self.inverse, self.note = np.zeros((self.sizes.size,) * 2), "hess_inv is 0: no direction is free."
            self._end()
            return
        radii = self._radii()
        mix = random_entries(count, context.rng)
        if leads_with_flattest:
            mix = np.linalg.svd(self.frame * radii[:, None] / self.sizes, full_matrices=False)[0][:, 0]
        self.trial_step = (mix / np.linalg.norm(mix) * radii) @ self.frame
        self.ladder, self.trials, self.entries = None, [], np.zeros(0)
        self._ask_for_trial(context)

    def _multiples(self) -> Vector:
        if self.ladder is not None:
            return self.ladder
        return np.array([TRIAL[len(self.trials)]] if self.is_complex else TRIAL)

    def _ask_for_trial(self, context: Context) -> None:
        assert self.trial_step is not None
        is_complex = self.is_complex and not self.trials
        self.phase = HessianPhase.COMPLEX_TRIAL if is_complex else HessianPhase.REAL_TRIAL
        self._ask(np.outer(self._multiples(), self.trial_step), is_complex, context)

    def _take_trial(self, bends: Vector, context: Context) -> None:
        self.trials.append(bends / self._multiples() ** 2)
        if self.phase is HessianPhase.COMPLEX_TRIAL:
            self._ask_for_trial(context)
        elif self.ladder is not None:
            self._choose_from_ladder(self.ladder, context)
        else:
            first, second = np.concatenate(self.trials)
            if abs(first - second) < GOAL * abs(first):
                self.stretch, self.error = 1.0, max(abs(first - second), 2 * self.value_error)
                self._ask_for_entries(context)
            else:
                top = LADDER[-1] * (self._radii() * self._relative_lengths()).max()
                self.ladder, self.trials = LADDER * min(1.0, HIGHEST_RUNG / top), []
                self._ask_for_trial(context)

    def _choose_from_ladder(self, ladder: Vector, context: Context) -> None:
        """Code can have right slopes and wrong real parts, as |x|² has at 0. Real calls then decide."""
        assert self.round is not None
        real = _steadiest(ladder, self.trials[-1], self.value_error / self.round.shares**2)
        chosen = _steadiest(ladder, self.trials[0], self.value_error) if self.is_complex else real
        if not abs(chosen[1] - real[1]) <= AGREEING_ERRORS * (chosen[2] + real[2]) < np.inf:
            self.is_complex, chosen = False, real
        self.stretch, self.error = chosen[0], chosen[2] * chosen[0] ** 2
        if np.isfinite(self.error):
            self._ask_for_entries(context)
        else:
            self._end(CALLS_FAILED)

    def _ask_for_entries(self, context: Context) -> None:
        done, radii = self.entries.size, self.stretch * self._radii()
        most = max(1, NUMBERS_A_ROUND // self.sizes.size)
        (rows, columns, factors), due = _plan(len(radii)), slice(done, done + most)
        if done == rows.size:
            self._conclude(radii, context)
            return
        steps = self.frame * radii[:, None]
        self.phase = HessianPhase.ENTRIES
        self._ask((steps[rows[due]] + steps[columns[due]]) * factors[due, None], self.is_complex, context)

    def _conclude(self, radii: Vector, context: Context) -> None:
        count = len(radii)
        upper = np.zeros((count, count))
        upper[np.triu_indices(count)] = self.entries[:-count]
        # Twice the step has four times the truncation error, which the trial's direction may have missed.
        truncations = np.abs(self.entries[-count:] / 4 - np.diag(upper)) / 3
        # That of a quartic term spread over all the directions adds up, and is thrice as large across them.
        truncation = 3 * np.maximum(truncations - self.value_error, 0.0).sum()
        is_step_poor = truncation > POOR_FACTOR * self.error
        self.error = max(self.error, truncation)
        halves = np.diag(upper) / 2
        matrix = upper - halves - halves[:, None] + np.diag(2 * halves)
        values, vectors = np.linalg.eigh(matrix, "U")
        sizes = np.maximum(np.abs(values), self.error)
        self.frame = (vectors / np.sqrt(sizes)).T @ (self.frame * radii[:, None])
        self.passes += 1
        error = self.error / sizes.min()
        if values[0] > RESOLVED_EIGENVALUE * self.error:
            self.inverse = self.frame.T @ self.frame
            self.note = f"hess_inv was measured, with a relative error of about {error:.0e}."
        else:
            self.inverse, self.note = None, NOT_POSITIVE_DEFINITE
        is_model_poor = POOR_FACTOR * sizes.min() < max(sizes.max(), radii.max() ** 2)
        if error > TOLERATED and (is_model_poor or is_step_poor) and self.passes < MOST_HESSIAN_PASSES:
            self._begin_pass(context, is_step_poor)
        else:
            self._end()

    def _end(self, obstacle: str = "") -> None:
        """What a first pass found stands if the second cannot be made."""
        if not self.passes and obstacle:
            self.note = obstacle
        self.report = Report(Finding.CONFIRMED)


def _plan(count: int) -> tuple[Indices, Indices, Vector]:
    """Pairs of steps, and factors for their sums: the upper triangle, and then each step doubled."""
    (rows, columns), each = np.triu_indices(count), np.arange(count)
    factors = np.where(rows == columns, 0.5, 0.5**0.5)
    return np.append(rows, each), np.append(columns, each), np.append(factors, np.ones(count))


def _steadiest(ladder: Vector, bends: Vector, value_errors: Vector | float) -> tuple[float, float, float]:
    """The multiple on the ladder that agrees best with the next, its second difference, and its error."""
    errors = np.maximum(np.abs(np.diff(bends)), (2 * value_errors / ladder**2)[:-1])
    errors[np.isnan(errors)] = np.inf
    best = int(errors.argmin())
    return float(ladder[best]), float(bends[best]), float(errors[best])
