"""A least-squares fit that finds out how far values and slopes can each be trusted.

The programs take their weights, their origin and their preconditioner from it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from .model import Equations, FittedQuadratic, NoEstimate

# A relative misfit this small is rounding, and no other weighting would change the fit.
_EXACT = 1e-11
# A weight ratio of 1e6 leaves 1e-12 of the worse measurement's noise in the fit.
_MAX_DECADES = 6.0
# The fit hardly changes within a factor of two in the ratio, and each trial costs a factorization.
_DECADE_TOLERANCE = 0.3
# With no spare values the likelihood can be flat. This charge per decade then decides for the paper's
# model, in which the real and imaginary parts are equally noisy.
_PRIOR = 0.5
# Below this reciprocal condition number, rounding alone decides some coefficient.
_SINGULAR = 1e-15
_LAPACK_BLOCK = 64


@dataclass(frozen=True)
class Regression:
    """The weighted equations (values first), their solution, and R of their QR factorization."""

    equations: list[Equations]
    coefficients: np.ndarray
    factor: np.ndarray
    noise: float

    def standard_error(self, functional: np.ndarray) -> float:
        """The standard error of functional @ coefficients."""
        return self.noise * scipy.linalg.norm(
            scipy.linalg.solve_triangular(self.factor, functional, trans="T")
        )


@dataclass(frozen=True)
class _Weighting:
    """One way to weigh the equations. `triangle` is R of [rows, targets]; its corner is the misfit."""

    equations: list[Equations]
    triangle: np.ndarray

    @property
    def freedom(self) -> int:
        return max(1, sum(len(kind.targets) for kind in self.equations) - len(self.triangle) + 1)

    @property
    def noise(self) -> float:
        misfit = scipy.linalg.norm(
            [self.triangle[-1, -1], *(scipy.linalg.norm(kind.rounding) for kind in self.equations)]
        )
        return max(misfit / np.sqrt(self.freedom), np.finfo(float).eps)

    @property
    def deviance(self) -> float:
        """Minus the restricted log-likelihood, which unlike the misfit does not reward interpolation."""
        pivots = np.maximum(np.abs(self.triangle.diagonal()[:-1]), np.finfo(float).tiny)
        log_weight = sum(kind.log_weight for kind in self.equations)
        return self.freedom * np.log(self.noise) + np.log(pivots).sum() - log_weight


def regress(model: FittedQuadratic) -> Regression:
    """Fit the model to values and slopes, with the weights that make their misfits most likely."""
    best = min(_weightings(model), key=lambda weighting: weighting.deviance)
    factor = np.asfortranarray(best.triangle[:-1, :-1])
    if (
        not factor.diagonal().all()
        or scipy.linalg.lapack.dtrcon(factor / np.abs(factor).max(axis=0))[0] < _SINGULAR
    ):
        raise NoEstimate(
            "the calls do not determine a quadratic model (the points lie in a plane, or on a sphere "
            "while the slopes are missing or all noise)"
        )
    coefficients = scipy.linalg.solve_triangular(factor, best.triangle[:-1, -1])
    return Regression(best.equations, coefficients, factor, best.noise)


def _weightings(model: FittedQuadratic) -> Iterator[_Weighting]:
    values = _Weighting([model.values], _triangle(model.values, model.size))
    if not model.slope_choices:
        yield values
    for slopes in model.slope_choices:
        weighting = _balance(values, slopes)
        yield weighting
        if weighting.noise < _EXACT:
            return


def _balance(values: _Weighting, slopes: Equations) -> _Weighting:
    """Add the slopes to the values, at their most likely relative weight."""
    order = len(values.triangle)
    triangle = _triangle(slopes, order - 1)

    def combine(decades: float) -> _Weighting:
        ratio = 10.0**decades
        block = min(_LAPACK_BLOCK, order)
        merged = scipy.linalg.lapack.dtpqrt(
            order, block, values.triangle, ratio * triangle, overwrite_b=True
        )[0]
        return _Weighting([*values.equations, slopes.scaled(ratio)], merged)

    if (equal := combine(0.0)).noise < _EXACT:
        return equal
    del equal
    alike = (values.equations[0].log_gain - slopes.log_gain) / np.log(10)
    search = scipy.optimize.minimize_scalar(
        lambda decades: combine(decades).deviance + _PRIOR * abs(decades - alike),
        bounds=(-_MAX_DECADES, _MAX_DECADES),
        options={"xatol": _DECADE_TOLERANCE},
    )
    return combine(search.x)


def _triangle(equations: Equations, size: int) -> np.ndarray:
    """The square factor R of [rows, targets]."""
    count = len(equations.targets)
    matrix = np.zeros((max(count, size + 1), size + 1), order="F")
    for part, rows in equations.chunks(size):
        matrix[:count][part, :-1] = rows
    matrix[:count, -1] = equations.targets
    factored = scipy.linalg.lapack.dgeqrt(min(_LAPACK_BLOCK, size + 1), matrix, overwrite_a=True)[0]
    return np.tril(factored[: size + 1].T).T  # in Fortran order, which LAPACK takes without a copy
