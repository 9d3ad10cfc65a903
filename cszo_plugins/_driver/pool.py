"""Running tasks on an executor, or on processes of our own."""

import atexit
import os
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from typing import Any

# Processes take a second or so to start, so they wait this long for another round or another run.
IDLE_SECONDS = 60.0
# A round that loses a process this many times is killing it.
MOST_LOSSES = 3
WATCH_SECONDS = 0.5

_pools: dict[int, Any] = {}
_lock = threading.Lock()
# A pool that outlives loky's own modules complains as it goes.
atexit.register(_pools.clear)


def cpu_count() -> int:
    import joblib

    return joblib.cpu_count()


def run_on_executor(executor: Any, task: Callable[[Any], Any], items: list[Any]) -> list[Any]:
    futures = []
    try:
        for item in items:
            futures.append(executor.submit(task, item))
        return [future.result() for future in futures]
    except BaseException:
        for future in futures:
            future.cancel()
        raise


def run_on_pool(count: int, task: Callable[[Any], Any], items: list[Any]) -> list[Any]:
    """Use `count` processes, which take lambdas too, and replace them if one dies."""
    losses = 0
    while True:
        pool = _pool(count)
        try:
            futures = [pool.submit(task, item) for item in items]
            return [future.result() for future in futures]
        except BaseException as error:
            # Calls that nobody waits for must not hold up the next run, or the interpreter's exit.
            _discard(count, pool)
            losses += 1
            if not isinstance(error, BrokenExecutor) or losses == MOST_LOSSES:
                raise


def _pool(count: int) -> Any:
    # Not loky's reusable executor, which joblib takes for its own; and not joblib.Parallel, which polls.
    from joblib.externals.loky import ProcessPoolExecutor
    from joblib.externals.loky.backend import get_context

    with _lock:
        if count not in _pools:
            _pools[count] = ProcessPoolExecutor(
                count,
                context=get_context("loky"),
                timeout=IDLE_SECONDS,
                initializer=_follow,
                initargs=(os.getpid(),),
            )
        return _pools[count]


def _follow(parent: int) -> None:
    """End this worker with its parent, so that a killed run leaves no simulations behind."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(WATCH_SECONDS)
        os._exit(1)

    # On Windows a launcher stands between the two.
    if sys.platform != "win32":
        threading.Thread(target=watch, daemon=True).start()


def _discard(count: int, pool: Any) -> None:
    with _lock:
        if _pools.get(count) is pool:
            del _pools[count]
    pool.shutdown(kill_workers=True)
