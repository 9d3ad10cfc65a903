"""Complex steps for SciPy: `minimize(f, x0, method=cszo)`, `least_squares` and `curve_fit`."""

from ._curve_fit import curve_fit
from ._least_squares import least_squares
from ._method import cszo
from ._shgo import shgo_method

__all__ = ["cszo", "curve_fit", "least_squares", "shgo_method"]
