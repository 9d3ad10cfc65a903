"""Spreading a ticket's calls over processes, threads or a cluster."""

import os
import pickle
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from .._common.arrays import Points
from .._evaluation.answers import Answers
from .._lifting import is_lifted, lift, strip
from .evaluators import Evaluator, merged
from .pool import Processes, cpu_count, run_on_executor

Share = tuple[Points, bool]
"""Plain points, and whether to lift them. Not every transport keeps an array's class."""


@dataclass(frozen=True)
class Task:
    """What a worker runs."""

    evaluate: Evaluator
    home: int = field(default_factory=os.getpid)

    def __call__(self, share: Share) -> Answers:
        plain, lifted = share
        # What arrives may be read-only, or be sent again if this worker dies.
        points = np.array(plain)
        answers = self.evaluate(lift(points) if lifted else points, points.dtype.kind == "c")
        answers.values, answers.constraints = strip((answers.values, answers.constraints))
        if answers.error is not None and os.getpid() != self.home:
            answers.error = _fit_to_travel(answers.error)
        return answers


@dataclass(frozen=True)
class Parallel:
    run: Callable[[list[Share]], Iterable[Answers]]
    most_shares: int | None
    """None for a share per point, which keeps workers busiest when calls differ in length."""

    def __call__(self, points: Points, at_complex_points: bool) -> Answers:
        count = min(len(points), self.most_shares or len(points))
        shares = [(part, is_lifted(points)) for part in np.array_split(strip(points), count)]
        parts = list(self.run(shares))
        if len(parts) != count or not all(isinstance(part, Answers) for part in parts):
            raise TypeError(
                f"workers returned {parts!r:.200} for {count} items, but must act like the built-in map: "
                "workers(function, items) gives function(item) for each item, in order."
            )
        return merged(parts)


@contextmanager
def started(workers: Any) -> Iterator[Any]:
    """Turn a number of workers into processes that end with the block, and pass anything else through."""
    if not isinstance(workers, Integral) or isinstance(workers, bool):
        yield workers
    elif (count := _process_count(int(workers))) == 1:
        yield None
    else:
        with closing(Processes(count)) as processes:
            yield processes


def on_workers(evaluate: Evaluator, workers: Any, *, in_batches: bool) -> Evaluator:
    """Return `evaluate` spread over the `started` workers, or as it is if there is only this process."""
    if workers is None:
        return evaluate
    task, count = Task(evaluate), None
    run: Callable[[list[Share]], Iterable[Answers]]
    # A Dask client's map gives futures, and takes two equal calls for one.
    client = getattr(workers, "__self__", workers)
    if isinstance(workers, Processes):
        run, count = partial(workers.map, task), workers.count
    elif hasattr(client, "scheduler_info") and hasattr(client, "submit"):
        run = _DaskRunner(client, task)
        count = sum(client.nthreads().values())
    elif hasattr(workers, "submit"):
        run = partial(run_on_executor, workers, task)
    elif callable(workers) or hasattr(workers, "map"):
        run = partial(workers if callable(workers) else workers.map, task)
    else:
        raise TypeError(
            f"workers is {workers!r}, but must be a number of processes, a map-like function, an executor "
            "or a Dask client; try workers=4."
        )
    return Parallel(run, (count or cpu_count()) if in_batches else None)


class _DaskRunner:
    def __init__(self, client: Any, task: Task) -> None:
        self._client = client
        # The objective and its data travel once. Unlike scattered data, a result outlives its worker.
        self._task = client.submit(_Constant(task).get, pure=False)

    def __call__(self, shares: list[Share]) -> list[Answers]:
        futures = self._client.map(Task.__call__, [self._task] * len(shares), shares, pure=False)
        try:
            return self._client.gather(futures)
        except BaseException:
            self._client.cancel(futures)
            raise


@dataclass(frozen=True)
class _Constant:
    """Hides a value from Dask, which would search an argument for futures and rebuild it."""

    value: Any

    def get(self) -> Any:
        return self.value


def _process_count(workers: int) -> int:
    if workers == 0 or workers < -1:
        raise ValueError(f"workers is {workers}, but must be 1 or more, or -1 for every core; try workers=4.")
    return cpu_count() if workers == -1 else workers


def _fit_to_travel(error: Exception) -> Exception:
    """Pickle drops an error's traceback, and cannot rebuild every error."""
    from joblib import wrap_non_picklable_objects

    trace = "".join(traceback.format_exception(error))
    try:
        pickle.loads(pickle.dumps(wrap_non_picklable_objects(error, keep_wrapper=False)))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(f"Raised in a worker:\n{trace}")
    return error
