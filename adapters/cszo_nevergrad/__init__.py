"""Complex-step optimization for Nevergrad. Importing this package registers the optimizer "CSZO"."""

try:
    import nevergrad  # noqa: F401
except ImportError as error:
    raise ImportError('cszo_nevergrad needs Nevergrad; run pip install "cszo-plugins[nevergrad]".') from error

from cszo_plugins._storage.format1 import retire_nevergrad_paths as _retire_paths

from ._configured import ConfiguredCSZO

__all__ = ["ConfiguredCSZO"]

# Pickles name the public path.
ConfiguredCSZO.__module__ = __name__
_retire_paths()
