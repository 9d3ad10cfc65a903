"""One engine at work on the continuous parameters, with the others held."""

import math
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from .._algorithm import Estimate
from .._answers import Answers, deliver
from .._arrays import Vector
from .._engine import Engine
from .._lifting import is_lifted, strip
from .._noise import Noise
from .._saved import saved
from .chart import Chart
from .margins import Margins
from .messages import Outcome, Proposal, Sample
from .options import Options

# A host may round a value on its way to the objective by this share, and it is still the same call.
SAME_VALUE = 1e-12
# A descent is given up when its last few iterations gained under this share of what it lags by.
HOPELESS_GAIN = 1e-3
WATCHED_ITERATIONS = 3


@saved("search-source")
class Source(IntEnum):
    """Where a start came from, the most urgent first."""

    ENCORE = 0
    """The end of a descent that was cut short."""
    USER = 1
    NEIGHBOUR = 2
    RESTART = 3


@saved("search-course")
@dataclass(slots=True)
class Course:
    """All of a descent but its engine."""

    start: Sample
    base: Vector
    """The start, with a value also for each parameter that it did not use."""
    chart: Chart
    budget: int | None
    oracle: str
    margins: Margins
    best: Sample
    """The best call so far."""
    latest: Sample
    has_preempted: bool = False
    is_tryout: bool = False
    """Whether it is the first with its discrete values."""
    is_interrupted: bool = False
    iterations: int = 0
    recent_values: list[float] = field(default_factory=list)

    def engine(self, options: Options, seed: int = 0) -> Engine:
        x0 = self.chart.coordinates(self.start.values)
        return options.engine(x0, self.chart.bounds, self.budget, self.oracle, seed)


@dataclass(slots=True)
class Descent:
    course: Course
    engine: Engine

    @property
    def noise(self) -> Noise:
        return self.engine.state.run.oracle.noise

    @property
    def is_over(self) -> bool:
        return self.engine.done or self.course.is_interrupted

    def reuse_start(self) -> None:
        """Answer the engine's first question with the call that found the start."""
        ticket, points = self.engine.ask()
        start = self.course.start
        if points.dtype.kind == "f" and np.array_equal(
            points[0], self.course.chart.coordinates(start.values)
        ):
            self.tell(ticket, Outcome(start.values, start.value, start.constraints), start)
        else:
            self.engine.cancel(ticket)

    def ask(self, options: Options) -> tuple[int, Proposal]:
        ticket, points = self.engine.ask()
        point, course = strip(points)[0], self.course
        values = course.chart.real_values(point.real, course.base)
        if point.dtype.kind != "c":
            return ticket, Proposal(values)
        stepped = course.chart.stepped_values(point, values)
        if not options.is_auto or self.noise.kind != "none":
            return ticket, Proposal(values, stepped, is_lifted(points))
        return ticket, Proposal(
            values, stepped, is_lifted(points), self._known(point.real), course.start.value
        )

    def tell(self, ticket: int, outcome: Outcome, sample: Sample | None) -> None:
        course = self.course
        if sample is not None:
            course.latest = sample
            course.best = sample if sample.rank <= course.best.rank else course.best
            if sample.constraints.size:
                course.margins.note(sample.constraints)
        answers = outcome.answers or Answers([outcome.value], [outcome.constraints])
        if sample is None and outcome.answers is None:
            answers = Answers([math.nan])
        elif answers.constraints and course.start.constraints.size:
            answers = replace(
                answers, constraints=[np.asarray(answers.constraints[0]) + course.margins.shifts]
            )
        else:
            answers = replace(answers, constraints=None)
        deliver(self.engine, ticket, answers, at_complex_points=outcome.answers is not None)
        if self.engine.iterations > course.iterations:
            course.iterations = self.engine.iterations
            course.recent_values = [*course.recent_values[1 - WATCHED_ITERATIONS :], course.best.value]

    def answers_its_question(self, asked: Vector, was_stepped: bool, outcome: Outcome) -> bool:
        """Whether the host made the call that was asked for, of the same functions as before."""
        if not math.isfinite(outcome.value):
            return True
        if was_stepped and outcome.answers is None:
            return False
        differs = np.abs(outcome.values[: asked.size] - asked) > SAME_VALUE * np.abs(asked)
        return not differs.any() and outcome.constraints.size == self.course.start.constraints.size

    def estimate(self) -> Sample:
        """Where the engine believes the minimum is."""
        course = self.course
        estimate = self._engine_estimate()
        if estimate.outputs is None or not np.isfinite(estimate.outputs).all():
            return replace(course.start, error=self.noise.real)
        values = course.chart.real_values(estimate.x, course.start.values)
        outputs = self._unshifted(estimate.outputs)
        error = self.noise.real if estimate.fun_error is None else estimate.fun_error
        return Sample(values, float(outputs[0]), outputs[1:], course.start.space, error)

    def is_hopeless(self, best: Sample) -> bool:
        """Whether it is only polishing a minimum that is worse than the best one."""
        own, recent = self.course.best, self.course.recent_values
        if len(recent) < WATCHED_ITERATIONS or own.constraints.size:
            return False
        return recent[0] - recent[-1] < HOPELESS_GAIN * (own.value - best.value)

    def has_outlived_its_space(self) -> bool:
        """Whether its latest call showed continuous parameters, or ranges, other than those it moves in."""
        chart, latest = self.course.chart, self.course.latest
        now = Chart.plain(latest.space, latest.values)
        pairs = (now.variables, chart.variables), (now.lower, chart.lower), (now.upper, chart.upper)
        return not all(np.array_equal(*pair) for pair in pairs)

    def _engine_estimate(self) -> Estimate:
        return self.engine.state.run.estimate(self.engine._context())

    def _known(self, x: Vector) -> Vector | None:
        estimate = self._engine_estimate()
        if estimate.outputs is None or not np.array_equal(estimate.x, x):
            return None
        return self._unshifted(estimate.outputs)

    def _unshifted(self, outputs: Vector) -> Vector:
        shifts = self.course.margins.shifts
        return outputs - np.append(0.0, shifts) if shifts.size else outputs
