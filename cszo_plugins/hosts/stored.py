"""Versions for what an adapter stores, and the upgrades of what the bundled adapters stored before."""

from typing import Any

from .._storage import FORMAT_VERSION as VERSION
from .._storage import format1, warn_of_warm_start
from .._storage.pickled_names import retire_scipy_paths
from .._storage.snapshots import version_of
from .._storage.stored_settings import has_setting

__all__ = ["VERSION", "from_version_1", "has_setting", "keep_old_pickles", "present", "warn_of_warm_start"]

_UPGRADES: dict[str, Any] = {
    "sampler": format1.upgraded_sampler,
    "trial": format1.upgraded_trial,
    "optimizer": format1.upgraded_optimizer,
    "record": format1.upgraded_record,
    "snapshot": format1.upgraded_snapshot,
    "options keys": format1.options_checksums,
}
_OLD_PATHS = {
    "cszo_nevergrad": format1.retire_nevergrad_paths,
    "cszo_optuna": format1.retire_optuna_paths,
    "cszo_scipy": retire_scipy_paths,
}


def from_version_1(kind: str, *data: Any) -> Any:
    """What a bundled adapter stored in the first release, as it is stored now."""
    return _UPGRADES[kind](*data)


def present(state: dict[str, Any], kind: str) -> dict[str, Any]:
    """A pickled state in the present version. One whose "version" is newer raises a `StorageError`."""
    if "version" not in state and kind in _UPGRADES:
        return dict(from_version_1(kind, dict(state)))
    version_of(state, f"The pickled {kind}")
    return state


def keep_old_pickles(package: str) -> None:
    """Let pickle find the private modules that a bundled adapter once had. Call it after importing them."""
    _OLD_PATHS[package]()
