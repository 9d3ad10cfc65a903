"""The paper's steps without a ticket each, since the bookkeeping costs several times the arithmetic."""

from collections.abc import Iterable
from typing import Any

from .._derivatives.oracle import DerivativeMode
from .._engine.engine import Engine
from .._evaluation.answers import Answers
from .._evaluation.calling import Objective
from .._paper.iteration import Iteration


class Sprint:
    """An evaluator for a serial run that nobody watches. The run is the same as without it.

    It answers a step's ticket by making that step and the following ones itself, for as long as they are
    routine. The first that is not becomes the ticket's call, and its answer or error takes the usual way.
    """

    def __init__(self, engine: Engine, objective: Objective) -> None:
        self._engine = engine
        self._objective = objective
        self._own_error: Exception | None = None

    def __call__(self, points: Iterable[Any], at_complex_points: bool) -> Answers:
        run = self._engine.state.run
        is_step = isinstance(run.progress, Iteration) and run.check is None and at_complex_points
        if (
            not is_step
            or run.oracle.mode is not DerivativeMode.PLAIN
            or self._objective.constraints is not None
            or self._engine.settings.keep_feasible
        ):
            return self._objective(points, at_complex_points)
        answers = Objective(self._run_from)(points, at_complex_points)
        if self._own_error is not None:
            raise self._own_error
        return answers

    def _run_from(self, point: Any) -> Any:
        state, context, function = self._engine.state, self._engine._context(), self._objective.function
        ledger, history, progress = state.ledger, state.history, state.run.progress
        assert isinstance(progress, Iteration)
        (entry,) = ledger.rounds.values()
        value = function(point)
        # One call stays in hand for the answer's value.
        while isinstance(value, complex) and context.calls_left > 1:
            try:
                following = progress.routine_step(entry.round, complex(value), context)
            except Exception as error:
                # The user's projection or schedule raised it, so the objective must not be blamed.
                self._own_error = error
                break
            if following is None:
                break
            entry.round = following
            ledger.answered += 1
            context.calls_left -= 1
            if progress.iterations >= history.due:
                history.record(progress.iterations, ledger.answered, progress.value())
            value = function(following.points(0, 1)[0])
        return value
