"""Complex steps for SciPy: `minimize(f, x0, method=cszo)`, `least_squares` and `curve_fit`."""

from cszo_plugins.hosts import stored as _stored

from ._curve_fit import curve_fit
from ._least_squares import least_squares
from ._method import cszo
from ._shgo import shgo_method

__all__ = ["cszo", "curve_fit", "least_squares", "shgo_method"]

# Pickles name the public path.
for _name in __all__:
    globals()[_name].__module__ = __name__
_stored.keep_old_pickles(__name__)
