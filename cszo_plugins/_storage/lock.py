"""One writer to a path. The system releases the lock of a process that is killed."""

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from errno import EACCES, EROFS
from pathlib import Path

from .errors import StorageError


@contextmanager
def locked(path: Path, name: str, patience: float = 0.0) -> Iterator[None]:
    """Hold the path's lock, or raise a StorageError once another has held it for `patience` seconds."""
    # Importing it takes 50 ms, which a run that stores nothing need not pay.
    from filelock import FileLock, Timeout

    if not path.parent.is_dir():
        raise FileNotFoundError(f"{path} cannot be written, as its folder does not exist; create it first.")
    file = Path(f"{path.resolve()}.lock")
    with ExitStack() as stack:
        try:
            lock = FileLock(file, timeout=patience)
            try:
                stack.enter_context(lock)
            except Timeout:
                # Ctrl-C can land just before a release, and leave the lock to the garbage collector.
                gc.collect()
                stack.enter_context(lock.acquire(timeout=0))
            stack.callback(_remove, file)
        except Timeout:
            raise StorageError(
                f"{name} is in use by another run, which holds the lock {file}. It was left untouched; "
                "wait for that run to end, or give this one another path."
            ) from None
        except OSError as error:
            # A finished run can be read from a folder that nobody can write to.
            if error.errno not in (EACCES, EROFS):
                raise
        yield


def _remove(file: Path) -> None:
    """While the lock is held, so that whoever opened this file meanwhile finds it gone and tries again."""
    with suppress(OSError):
        file.unlink()
