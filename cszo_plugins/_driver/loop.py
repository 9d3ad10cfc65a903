from collections.abc import Callable

from .._answers import deliver
from .._calling import Objective, complex_warning_filter
from .._engine import Engine

# Numbers in one batch of points: enough to spread the bookkeeping thin, few enough to stay in cache.
BATCH_NUMBERS = 2**15


def drive(engine: Engine, objective: Objective, after_iteration: Callable[[], None] | None = None) -> None:
    """Make the engine's calls until it is done. `after_iteration` may raise StopIteration to end early."""
    most = max(1, BATCH_NUMBERS // engine.settings.n)
    reported = engine.iterations
    with complex_warning_filter:
        while not engine.done:
            ticket, points = engine.ask(most)
            is_complex = points.dtype.kind == "c"
            error = deliver(engine, ticket, objective(points, is_complex), at_complex_points=is_complex)
            if error is not None:
                raise error
            if after_iteration is not None and engine.iterations > reported:
                reported = engine.iterations
                try:
                    after_iteration()
                except StopIteration:
                    engine.stop()
