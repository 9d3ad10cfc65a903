"""Complex-step optimization for Optuna."""

try:
    import optuna  # noqa: F401
except ImportError as error:
    raise ImportError('cszo_optuna needs Optuna; run pip install "cszo-plugins[optuna]".') from error

from ._sampler import CSZOSampler

__all__ = ["CSZOSampler"]
