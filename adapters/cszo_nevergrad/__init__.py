"""Complex-step optimization for Nevergrad. Importing this package registers the optimizer "CSZO"."""

try:
    import nevergrad  # noqa: F401
except ImportError as error:
    raise ImportError('cszo_nevergrad needs Nevergrad; run pip install "cszo-plugins[nevergrad]".') from error

from ._configured import ConfiguredCSZO

__all__ = ["ConfiguredCSZO"]
