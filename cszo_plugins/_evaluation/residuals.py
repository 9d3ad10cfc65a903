"""From the vectors that an objective returned to their sums of squares."""

import cmath
import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._common.arrays import BLOCK
from .._common.validation import REAL_ENOUGH, numbers
from .._contract.residuals import Residuals, ResidualVector


def sums_of_squares(
    values: list[Any], form: Residuals, at_complex_points: bool
) -> tuple[list[Any], list[ResidualVector | None], Residuals]:
    """Return each call's sum, its vector unless it failed, and the vectors' form as it is now known.

    A call that masks more residuals than the first has failed, and becomes NaN in `values` too.
    """
    sums, vectors = [], []
    for index, value in enumerate(values):
        # NumPy masks what lies outside a function's domain. Leaving that out would reward going there.
        if isinstance(value, np.ma.MaskedArray) and value.count() < (form.length or 0) <= value.size:
            value = values[index] = math.nan
        vector: ResidualVector | None = numbers("The vector of residuals", value)
        form = _checked(vector, form, at_complex_points)
        if vector is not None and not at_complex_points and (vector.dtype.kind == "c" or form.has_two_parts):
            form, vector = _at_real_point(vector, form)
        total: Any = math.nan
        if vector is not None:
            vector = vector.astype(np.complex128 if vector.dtype.kind == "c" else np.float64)
            with np.errstate(all="ignore"):
                # Without conjugation, so that the sum is analytic.
                blocks = (vector[start : start + BLOCK] for start in range(0, vector.size, BLOCK))
                total = sum((block * block).sum() for block in blocks)
        # One residual that is not finite makes the sum so.
        is_finite = cmath.isfinite(total)
        sums.append(total if is_finite else math.nan)
        vectors.append(vector if is_finite else None)
    return sums, vectors, form


def _checked(vector: Any, form: Residuals, at_complex_points: bool) -> Residuals:
    if not vector.size:
        raise ValueError(
            "The objective returned an empty vector, but with residuals=True must return one residual or "
            "more; check that it has data."
        )
    if vector.size == form.length or (vector.size == 1 and not np.isfinite(vector[0])):
        return form
    if form.length is None and not np.isfinite(vector).all():
        return form
    if form.length is not None:
        raise ValueError(
            f"The objective returned {vector.size} residuals, but {form.length} in earlier calls; return as "
            "many in every call, with 0 for one that does not apply, or NaN if the call failed."
        )
    return replace(
        form, length=vector.size, is_complex_typed=vector.dtype.kind == "c" and not at_complex_points
    )


def _at_real_point(vector: ResidualVector, form: Residuals) -> tuple[Residuals, ResidualVector | None]:
    """Imaginary parts are residuals too, unless the start's were real: then a power has left the reals."""
    if not np.isfinite(vector).all():
        return form, None
    is_complex = vector.dtype.kind == "c" and np.abs(vector.imag).max() > REAL_ENOUGH * np.abs(vector).max()
    if form.has_two_parts or (is_complex and form.is_complex_typed):
        return replace(form, has_two_parts=True), np.concatenate([vector.real, vector.imag])
    return form, None if is_complex else vector.real
