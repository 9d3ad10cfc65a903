"""Complex-step optimization for Optuna."""

try:
    import optuna  # noqa: F401
except ImportError as error:
    raise ImportError('cszo_optuna needs Optuna; run pip install "cszo-plugins[optuna]".') from error

from cszo_plugins.hosts import stored as _stored

from ._sampler import CSZOSampler

__all__ = ["CSZOSampler"]

# Pickles name the public path.
CSZOSampler.__module__ = __name__
_stored.keep_old_pickles(__name__)
