"""The one loop that asks, calls and tells."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from .._auto import Auto
from .._common.arrays import Points
from .._engine.engine import Engine
from .._engine.warm_start import calls_wanted
from .._evaluation.answers import Answers, blames_complex_point, deliver
from .._evaluation.calling import Objective, complex_warning_filter
from .._evaluation.seeded_calls import with_seeds
from .._storage.checkpoint import Checkpoint
from .blame import repeat_failed_call
from .call_costs import CallCosts
from .display import Display
from .evaluators import Evaluator, Vectorized
from .home_check import HomeCheck
from .pool import Processes
from .sprint import Sprint
from .workers import on_workers

# Numbers in one ticket's points. For calls in turn: enough to spread the bookkeeping thin, few enough
# to stay in cache. For calls at once: whole rounds up to n = 1000, and 32 MB beyond.
NUMBERS_IN_TURN = 2**15
NUMBERS_AT_ONCE = 2**21
# The same for one ticket's residuals, which are held twice for a moment.
RESIDUALS_IN_TURN = 2**17
RESIDUALS_AT_ONCE = 2**22
# A run that is saved or watched reports after about this long, or after each call that takes longer.
TICKET_SECONDS = 0.02


def drive(
    engine: Engine,
    objective: Objective,
    after_iteration: Callable[[], None] | None = None,
    *,
    workers: Any = None,
    vectorized: bool = False,
    checkpoint: Checkpoint | None = None,
    disp: bool = False,
) -> bool:
    """Make the engine's calls until it is done, and return whether `after_iteration` asked to stop.

    It asks by raising StopIteration.
    """
    has_residuals = engine.settings.residuals
    objective = with_seeds(objective) if engine.algorithm._takes_seeds else objective
    evaluate: Evaluator = Vectorized(objective, has_residuals) if vectorized else objective
    is_checked = isinstance(workers, Processes) and engine.algorithm._fixed_objective
    at_home, evaluate = evaluate, on_workers(evaluate, workers, in_batches=vectorized)
    home_check = HomeCheck(at_home, evaluate) if is_checked else None
    loop = _Loop(engine, evaluate, evaluate, vectorized, evaluate is not objective, checkpoint, home_check)
    if (
        evaluate is objective
        and checkpoint is None
        and after_iteration is None
        and not (disp or has_residuals or engine.algorithm._is_descent)
    ):
        loop.evaluate = Sprint(engine, objective)
    with complex_warning_filter, ExitStack() as stack:
        if checkpoint is not None:
            stack.enter_context(checkpoint.opened(home_check.noted_call if home_check else evaluate))
        if _may_choose_by_cost(engine):
            loop.costs = CallCosts(engine, evaluate, loop.at_once, has_workers=evaluate is not at_home)
            loop.evaluate = loop.costs.answers_to
        if disp:
            loop.display = Display(engine)
            stack.callback(loop.display.close)
        loop.run(after_iteration)
        if loop.display is not None:
            loop.display.finish()
    return loop.stopped


def _may_choose_by_cost(engine: Engine) -> bool:
    """Only for a local search without seeds, whose one model can pass from one oracle to the other."""
    algorithm = engine.algorithm
    return engine.settings.oracle == "auto" and type(algorithm) is Auto and not algorithm.seeded


@dataclass(slots=True)
class _Loop:
    engine: Engine
    evaluate: Evaluator
    repeat: Evaluator
    """Makes just the calls that it is given, whereas `evaluate` may sprint."""
    is_vectorized: bool
    at_once: bool
    """Whether a ticket's calls are all made even if one raises."""
    checkpoint: Checkpoint | None
    home_check: HomeCheck | None
    display: Display | None = None
    costs: CallCosts | None = None
    seconds_per_call: float = math.inf
    stopped: bool = False

    def run(self, after_iteration: Callable[[], None] | None) -> None:
        engine = self.engine
        most = max(1, (NUMBERS_AT_ONCE if self.at_once else NUMBERS_IN_TURN) // engine.settings.n)
        room = RESIDUALS_AT_ONCE if self.at_once else RESIDUALS_IN_TURN
        is_observed = self.checkpoint is not None or self.display is not None
        step = self._observed_step if is_observed else self._step
        reported = engine.iterations
        while not engine.done:
            error = step(min(most, max(1, room // (engine.state.residuals.length or 1))))
            if error is not None:
                self._save()
                raise error
            if self.costs is not None and self.costs.judge() and self.checkpoint is not None:
                self.checkpoint.record_event()
            if after_iteration is not None and engine.iterations > reported:
                reported = engine.iterations
                self._report(after_iteration)
        self._save()
        if self.home_check is not None:
            self.home_check.compare(engine)

    def _step(self, most: int) -> Exception | None:
        ticket, points = self.engine.ask(most)
        return self._tell(ticket, self.evaluate(points, points.dtype.kind == "c"), points)

    def _observed_step(self, most: int) -> Exception | None:
        ticket, points = self.engine.ask(self._ticket_size(most))
        is_complex = points.dtype.kind == "c"
        if self.checkpoint is not None:
            self.checkpoint.note_points(points)
        started = time.monotonic()
        try:
            answers = self.evaluate(points, is_complex)
        except BaseException:
            # Only here is the state known to be whole. Elsewhere the journal is left to rebuild it.
            self.engine.cancel(ticket)
            self._save()
            raise
        self.seconds_per_call = (time.monotonic() - started) / len(points)
        error = self._tell(ticket, answers, points)
        if self.checkpoint is not None:
            self.checkpoint.record(answers, refused=answers.error is not None and error is None)
        if self.display is not None:
            self.display.update()
        return error

    def _ticket_size(self, most: int) -> int:
        # Until complex points are proven, a ticket's size decides how many calls a refusal costs.
        if self.at_once or not self.engine.trusts_complex():
            return most
        in_time = TICKET_SECONDS / max(self.seconds_per_call, 1e-9)
        # Never a whole round, which leaves room in "one round is repeated" for the witness's call.
        return max(1, min(most, int(in_time), calls_wanted(self.engine) - 1))

    def _tell(self, ticket: int, answers: Answers, points: Points) -> Exception | None:
        error, is_complex = answers.error, points.dtype.kind == "c"
        is_refusal = error is not None and is_complex and self._is_refusal(ticket, answers, error)
        if is_refusal and self.at_once:
            # The calls after the one that raised were made too, and a refusal uses none of the values.
            answers = Answers([math.nan] * (len(points) - 1), None, error, answers.complaint)
        error = deliver(self.engine, ticket, answers, at_complex_points=is_complex, is_refusal=is_refusal)
        if self.home_check is not None:
            self.home_check.note(points, answers)
        return error

    def _is_refusal(self, ticket: int, answers: Answers, error: Exception) -> bool:
        engine = self.engine
        if blames_complex_point(error, engine):
            return True
        if not engine.algorithm._fixed_objective:
            return False
        calls = repeat_failed_call(engine, ticket, answers, self.repeat, is_one_batch=self.is_vectorized)
        engine.charge(calls or 0)
        return calls is not None

    def _report(self, after_iteration: Callable[[], None]) -> None:
        try:
            after_iteration()
        except StopIteration:
            # The stop is not saved, so a later run goes on as if there had been none.
            self._save()
            self.engine.stop()
            self.stopped = True
        except BaseException:
            self._save()
            raise

    def _save(self) -> None:
        if self.checkpoint is not None:
            self.checkpoint.finish()
            self.checkpoint = None
