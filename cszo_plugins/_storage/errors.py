"""What storage tells the user."""

import warnings


class StorageError(ValueError):
    """A stored run is damaged, in use, from a newer version, or belongs to another problem."""


class StorageWarning(UserWarning):
    """A stored run comes from another release, so it goes on from its results and model, not bit for bit."""


def damaged(name: str, reason: str) -> StorageError:
    return StorageError(
        f"{name} is truncated, damaged or not a saved run: {reason}. It was left untouched; "
        "restore it from a copy, or remove it to start afresh."
    )


def warn_of_warm_start(name: str, detail: str = "") -> None:
    message = (
        f"{name} was written by another release of cszo-plugins. Its results, counts and learnt model are "
        f"kept, but further calls may be at other points than that release would have chosen. {detail}"
    )
    warnings.warn(message.strip(), StorageWarning, stacklevel=3)
