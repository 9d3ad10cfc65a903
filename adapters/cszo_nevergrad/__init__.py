"""Complex-step optimization for Nevergrad. Importing this package registers the optimizer "CSZO"."""

try:
    import nevergrad  # noqa: F401
except ImportError as error:
    raise ImportError('cszo_nevergrad needs Nevergrad; run pip install "cszo-plugins[nevergrad]".') from error

from cszo_plugins.hosts import stored as _stored

from ._configured import ConfiguredCSZO

__all__ = ["ConfiguredCSZO"]

# Pickles name the public path.
ConfiguredCSZO.__module__ = __name__
_stored.keep_old_pickles(__name__)
