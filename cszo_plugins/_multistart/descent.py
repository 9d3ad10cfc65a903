"""One engine at work on the continuous parameters, with the others held."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from .._common.arrays import Points, Vector
from .._common.saved import saved
from .._derivatives.oracle import Rung
from .._engine.engine import Engine
from .._evaluation.answers import Answers, deliver
from .._lifting import is_lifted, strip
from .._problem.noise import Noise
from .chart import Chart
from .messages import CONFIDENCE, Bearings, Errand, Outcome, Proposal, Sample, Source
from .options import Options
from .walls import Fold

# A host may round a value on its way to the objective by this share, and it is still the same call.
SAME_VALUE = 1e-12
# A step counts as along a move if it is off it by no more than this share.
ALONG = 0.1
# Under noise an estimate is feasible if it misses by under this share of the constraint's first value.
NEAR_BOUNDARY = 1e-3
# A descent that the host has refused this many points is up against a wall, not just overshooting.
MOST_REFUSALS = 6
# A descent is given up when its last few iterations gained under this share of what it lags by.
HOPELESS_GAIN = 1e-3
# One from a neighbour starts close to its minimum, with no plateau to cross.
HOPELESS_NEIGHBOUR_GAIN = 1e-2
WATCHED_ITERATIONS = 3
# A descent is on a plateau while all its calls, at least this many, give its start's results and no slope.
PLATEAU_CALLS = 4


@saved("search-course")
@dataclass(slots=True)
class Course:
    """All of a descent but its engine."""

    source: Source
    start: Sample
    base: Vector
    """The start, with a value also for each parameter that it did not use."""
    chart: Chart
    fold: Fold | None
    budget: int | None
    oracle: str
    shifts: Vector
    """What is added to the constraints."""
    clipped: int
    """How many of them were known to be clipped."""
    is_wide: bool
    best: Sample
    """The best call so far."""
    latest: Sample
    has_preempted: bool = False
    is_tryout: bool = False
    """Whether it is the first with its discrete values."""
    is_interrupted: bool = False
    refusals: int = 0
    level_calls: int | None = 0
    """The calls that looked like a plateau, or None once one has not."""
    checking_calls: int = 0
    """The calls made before the algorithm began."""
    iterations: int = 0
    recent_values: list[float] = field(default_factory=list)

    @property
    def is_on_plateau(self) -> bool:
        return self.level_calls is not None and self.level_calls >= PLATEAU_CALLS

    def note(self, sample: Sample, answers: Answers | None) -> None:
        self.latest = sample
        if sample.rank <= self.best.rank or sample.corrects(self.best):
            self.best = sample
        if self.level_calls is not None:
            has_slope = answers is not None and np.imag(strip(answers.values)).any()
            is_level = not has_slope and np.array_equal(sample.outputs, self.start.outputs)
            self.level_calls = self.level_calls + 1 if is_level else None

    @property
    def x0(self) -> Vector:
        return self.chart.coordinates(self.start.values) if self.fold is None else self.fold.start

    def engine(self, options: Options, seed: int = 0) -> Engine:
        bounds = self.chart.bounds if self.fold is None else self.fold.bounds
        return options.engine(self.x0, bounds, self.budget, self.oracle, seed)


@dataclass(slots=True)
class Descent:
    course: Course
    engine: Engine
    options: Options

    @property
    def noise(self) -> Noise:
        return self.engine.state.run.oracle.noise

    @property
    def is_noisy(self) -> bool:
        oracle = self.engine.state.run.oracle
        return any(noise.kind != "none" for noise in (oracle.noise, *oracle.constraint_noise))

    @property
    def rung(self) -> Rung:
        return self.engine.state.run.oracle.rung

    @property
    def has_claimed(self) -> bool:
        """Whether only its final check is left."""
        progress = self.engine.state.run.progress
        return progress is not None and progress.claim is not None

    @property
    def is_done(self) -> bool:
        # Beside a clipped constraint's kink a final check would find noise, and the wide descent had one.
        return self.engine.done or (self.course.source is Source.WIDE_END and self.has_claimed)

    @property
    def has_stalled(self) -> bool:
        return self.engine.done and not self.engine.state.run.status.success

    def inherit(self, rung: Rung, noise: Noise) -> None:
        """Start from what earlier descents learnt about the objective. The checks are still made."""
        oracle = self.engine.state.run.oracle
        oracle.rung = max(oracle.rung, rung)
        if self.options.noise is None:
            oracle.noise = noise

    def reuse_start(self) -> None:
        """Answer the engine's first question with the call that found the start."""
        ticket, points = self.engine.ask()
        start = self.course.start
        if points.dtype.kind == "f" and np.array_equal(points[0], self.course.x0):
            self.tell(ticket, Outcome(start.values, start.value, start.constraints), start)
        else:
            self.engine.cancel(ticket)

    def ask(self) -> tuple[int, Proposal | None]:
        """Return a ticket and its call, or None for a call that the host would refuse."""
        ticket, points = self.engine.ask()
        point = strip(points)[0]
        values = self._values(point.real, self.course.base)
        if not self.options.is_admitted(values):
            self.course.refusals += 1
            return ticket, None
        ledger = self.engine.state.ledger
        is_needed = ledger.rounds[ledger.loans[ticket].round_number].round.attempts > 1
        if point.dtype.kind != "c":
            return ticket, Proposal(values, is_needed=is_needed)
        proposal = Proposal(
            values, self.course.chart.stepped_values(point, values), is_lifted(points), is_needed=is_needed
        )
        return ticket, self._with_bearings(proposal, point) if self.options.is_auto else proposal

    def tell(self, ticket: int, outcome: Outcome, sample: Sample | None) -> None:
        course = self.course
        if sample is not None:
            course.note(sample, outcome.answers)
        answers = self._shifted(outcome.answers or Answers([outcome.value], [outcome.constraints]))
        if sample is None and outcome.answers is None and not outcome.is_guess:
            answers = Answers([math.nan])
        deliver(self.engine, ticket, answers, at_complex_points=outcome.answers is not None)
        if self.engine.state.run.progress is None:
            course.checking_calls = self.engine.calls
        if self.engine.iterations > course.iterations:
            course.iterations = self.engine.iterations
            course.recent_values = [*course.recent_values[1 - WATCHED_ITERATIONS :], course.best.value]

    def is_answered_by(self, errand: Errand, outcome: Outcome) -> bool:
        """Whether the host made the call that was asked for, of the same functions as before."""
        if not math.isfinite(outcome.value):
            return True
        if errand.is_stepped and outcome.answers is None:
            return False
        asked = errand.values
        differs = np.abs(outcome.values[: asked.size] - asked) > SAME_VALUE * np.abs(asked)
        return not differs.any() and outcome.constraints.size == self.course.start.constraints.size

    def estimate(self) -> Sample:
        """Where the engine believes the minimum is."""
        course = self.course
        estimate = self.engine.estimate()
        if estimate.outputs is None or not np.isfinite(estimate.outputs).all():
            return replace(course.start, error=self.noise.real)
        values = np.where(
            np.isnan(course.start.values),
            np.nan,
            self._values(estimate.x, course.base)[: course.start.values.size],
        )
        outputs = self._unshifted(estimate.outputs)
        error = self.noise.real if estimate.fun_error is None else estimate.fun_error
        constraints = outputs[1:]
        if self.is_noisy and constraints.size:
            # An estimate on the boundary is as likely to be a little outside as inside.
            noises = [noise.real for noise in self.engine.state.run.oracle.constraint_noise] or 0.0
            constraints = (
                constraints - CONFIDENCE * np.array(noises) - NEAR_BOUNDARY * np.abs(course.start.constraints)
            )
        return Sample(values, float(outputs[0]), constraints, course.start.space, error)

    def is_hopeless(self, best: Sample) -> bool:
        """Whether it is on a plateau, or only polishing a minimum, that is worse than the best point."""
        own, recent = self.course.best, self.course.recent_values
        if self.course.is_on_plateau:
            return best.beats(own)
        if len(recent) < WATCHED_ITERATIONS or own.constraints.size:
            return False
        share = HOPELESS_NEIGHBOUR_GAIN if self.course.source is Source.NEIGHBOUR else HOPELESS_GAIN
        return recent[0] - recent[-1] < share * (own.value - best.value)

    def has_lost(self, best: Sample) -> bool:
        """Whether it has ended clearly above the best point, so that a check under noise would be wasted."""
        if not self.has_claimed or best.violation:
            return False
        end = self.estimate()
        return end.value - CONFIDENCE * end.error > best.rank[1]

    def needs_a_new_fold(self) -> bool:
        """Whether it is up against a wall that it cannot slide along, or has since met a bound as well."""
        course = self.course
        if course.fold is None:
            return course.refusals > MOST_REFUSALS and not self.options.has_units
        return course.fold.meets_new_bound(course.chart.coordinates(course.best.values), course.chart)

    def has_outlived_its_space(self) -> bool:
        """Whether its latest call showed continuous parameters, or ranges, other than those it moves in."""
        chart, latest = self.course.chart, self.course.latest
        now = Chart.plain(latest.space, latest.values)
        pairs = (now.variables, chart.variables), (now.lower, chart.lower), (now.upper, chart.upper)
        return not all(np.array_equal(*pair) for pair in pairs)

    def _values(self, x: Vector, base: Vector) -> Vector:
        chart, fold = self.course.chart, self.course.fold
        return chart.real_values(
            x if fold is None else fold.apply(x, chart, base, self.options.is_admitted), base
        )

    def _with_bearings(self, proposal: Proposal, point: Points) -> Proposal:
        """Add what the engine knows that helps to tell the real value from a step's result."""
        course, estimate = self.course, self.engine.estimate()
        if estimate.outputs is None or not np.isfinite(estimate.outputs).all():
            return proposal
        outputs = self._unshifted(estimate.outputs)
        if self.noise.imaginary:
            # Such a step is too wide to be a call at any real point, so it goes down as one at its centre.
            return replace(proposal, values=self._values(estimate.x, course.base), known=outputs)
        if self.is_noisy:
            return proposal
        move = point.real - estimate.x
        if not move.any():
            x = course.chart.coordinates(proposal.values)
            for call in (course.best, course.latest):
                if np.array_equal(course.chart.coordinates(call.values), x):
                    return replace(proposal, known=call.outputs, is_inferred=call.is_inferred)
            return replace(proposal, known=outputs, is_inferred=True)
        way = move / np.abs(move).max()
        lever = float(point.imag @ way) / float(move @ way)
        is_along = np.abs(point.imag - lever * move).max() <= ALONG * np.abs(point.imag).max()
        # A check stays beside a point with a finite real call, so its results are in no doubt.
        first = course.start.value if self.engine.state.run.check is None else math.inf
        return replace(proposal, bearings=Bearings(first, float(outputs[0]), lever * is_along))

    def _shifted(self, answers: Answers) -> Answers:
        shifts = self.course.shifts
        if answers.error is not None or not shifts.size:
            return replace(answers, constraints=None)
        if not answers.constraints or np.size(answers.constraints[0]) != shifts.size:
            # The call ended before it had set them all.
            return Answers([math.nan])
        return replace(answers, constraints=[np.ravel(answers.constraints[0]) + shifts])

    def _unshifted(self, outputs: Vector) -> Vector:
        shifts = self.course.shifts
        return outputs - np.append(0.0, shifts) if shifts.size else outputs
