"""All that relies on the copy of loky inside joblib. A test names any part that has gone.

joblib.Parallel polls for results, and joblib takes loky's reusable executor for its own. The standard
library's processes cannot take a lambda, and run the user's script again.
"""

from collections.abc import Callable
from typing import Any


def new_executor(count: int, initializer: Callable[..., None], *arguments: Any) -> Any:
    from joblib.externals.loky import ProcessPoolExecutor
    from joblib.externals.loky.backend import get_context

    return ProcessPoolExecutor(
        count, context=get_context("loky"), initializer=initializer, initargs=arguments
    )


def kill(executor: Any) -> None:
    executor.shutdown(kill_workers=True)
