"""Running tasks on an executor, or on processes of our own."""

import os
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from typing import Any

from .joblib_internals import kill, new_executor

# A round that loses a process this many times is killing it.
MOST_LOSSES = 3
WATCH_SECONDS = 0.5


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


class Processes:
    """A run's own processes, which take lambdas too and are replaced if one dies.

    They are not kept for the next run, which may have another folder, environment or code.
    """

    def __init__(self, count: int) -> None:
        self.count = count
        self._executor: Any = None

    def map(self, task: Callable[[Any], Any], items: list[Any]) -> list[Any]:
        losses = 0
        while True:
            self._executor = self._executor or new_executor(self.count, _follow, os.getpid())
            try:
                futures = [self._executor.submit(task, item) for item in items]
                return [future.result() for future in futures]
            except BaseException as error:
                # Calls that nobody waits for must not hold up the caller.
                executor, self._executor = self._executor, None
                kill(executor)
                losses += 1
                if not isinstance(error, BrokenExecutor) or losses == MOST_LOSSES:
                    raise

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown()
            self._executor = None


def _follow(parent: int) -> None:
    """End this worker with its parent, so that a killed run leaves no simulations behind."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(WATCH_SECONDS)
        os._exit(1)

    # On Windows a launcher stands between the two.
    if sys.platform != "win32":
        threading.Thread(target=watch, daemon=True).start()
