"""Complex steps for SciPy: `minimize(f, x0, method=cszo)`, `least_squares` and `curve_fit`."""

from cszo_plugins._storage.retired_paths import retire as _retire

from ._curve_fit import curve_fit
from ._least_squares import least_squares
from ._method import cszo
from ._shgo import _ShgoMethod, shgo_method

__all__ = ["cszo", "curve_fit", "least_squares", "shgo_method"]

# Pickles name the public path, and those of earlier releases these.
for _name in __all__:
    globals()[_name].__module__ = __name__
_retire("cszo_scipy._curve_fit", curve_fit=curve_fit)
_retire("cszo_scipy._least_squares", least_squares=least_squares)
_retire("cszo_scipy._method", cszo=cszo)
_retire("cszo_scipy._shgo", shgo_method=shgo_method, _ShgoMethod=_ShgoMethod)
