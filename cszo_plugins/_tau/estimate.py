"""The settings, the checks on the user's calls, and the decision whether an estimate can be believed."""

import math
import warnings
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._common.extras import import_cvxpy
from .._common.saved import saved
from .model import FittedQuadratic, NoEstimate
from .pattern import count_coefficients, plain_pattern
from .programs import solutions
from .regression import Regression, regress

# Pure noise passes three standard errors about once in a thousand fits.
_SIGNIFICANT = 3.0


@saved("estimated-tau")
@dataclass(frozen=True)
class EstimatedTau:
    """Pass it as `tau` to start with τ = `lower`, and then switch to an estimate from the run's own calls.

    The estimate is made once, after as many calls as the model has coefficients: (n + 1)(n + 2)/2 without a
    pattern. `estimate_tau` describes the arguments.
    """

    lower: float
    program: str = "sdp"
    pattern: Any = None

    def __post_init__(self) -> None:
        if isinstance(self.lower, bool) or not isinstance(self.lower, Real) or not 0 < self.lower < math.inf:
            raise ValueError(
                f"lower must be a positive finite number that tau is known to reach; got {self.lower!r}. "
                "If f is convex plus a term ½λ|x|², try λ."
            )
        if not isinstance(self.program, str) or self.program not in ("sdp", "ddp"):
            raise ValueError(f'program must be "sdp" or "ddp"; got {self.program!r}.')
        object.__setattr__(self, "lower", float(self.lower))
        object.__setattr__(self, "pattern", plain_pattern(self.pattern))


class PursuitStep(NamedTuple):
    objective: float
    tau: float


def estimate_tau(
    points: ArrayLike, values: ArrayLike, lower: float, program: str = "sdp", pattern: Any = None
) -> float:
    """Estimate the strong convexity constant τ of f from calls at complex points. Needs CVXPY.

    Fits a quadratic that lies below the real parts and matches the slopes Im f/δ, as in Section 4.5 of
    *Imaginary Zeroth-Order Optimization*. If f is not quadratic, the result describes the region that the
    points cover and may exceed f's least curvature.

    Parameters
    ----------
    points : complex array of shape (N, n)
        The points x + iδu. N is at least the number of the model's coefficients: (n + 1)(n + 2)/2 for a
        dense Hessian, 2n + 1 for a diagonal one. More points average out noise.
    values : complex array of shape (N,)
        f at those points.
    lower : float
        A positive lower bound on τ.
    program : "sdp" or "ddp"
        The semidefinite program, or the diagonally dominant (linear) programs of basis pursuit. Beyond 30
        variables both fit only αP + βI, where P is the least-squares Hessian, and they agree.
    pattern : None, "diagonal", int or (n, n) mask
        Where the Hessian may be nonzero: everywhere, on the diagonal, within this distance of the diagonal,
        or where the mask (dense or SciPy sparse), its transpose or the identity is nonzero. A pattern that
        leaves out large entries of the true Hessian can overestimate τ.

    Returns
    -------
    float
        The smallest eigenvalue of the model's Hessian, at least `lower`. If the solver fails or the calls
        do not determine τ, it is `lower`, with a `RuntimeWarning`.
    """
    settings = EstimatedTau(lower, program, pattern)
    return _estimate_or_lower(settings, *_checked(settings, points, values))


def calls_needed(settings: EstimatedTau, n: int) -> int:
    """How many calls to collect. Raises if the model is too large, the mask misfits or CVXPY is missing."""
    count = count_coefficients(settings.pattern, n)
    import_cvxpy()
    return count


def estimate_from_calls(settings: EstimatedTau, points: ArrayLike, values: ArrayLike) -> float:
    """The estimate inside a run: calls that are not finite are left out, and too few only give a warning."""
    points, values = np.asarray(points, dtype=complex), np.asarray(values, dtype=complex)
    finite = _finite(points, values)
    return _estimate_or_lower(settings, points[finite], values[finite])


def basis_pursuit(
    points: ArrayLike, values: ArrayLike, lower: float, pattern: Any = None
) -> list[PursuitStep]:
    """The DDP's objective and τ in each basis, starting from the identity as the paper does."""
    settings = EstimatedTau(lower, "ddp", pattern)
    points, values = _checked(settings, points, values)
    with np.errstate(all="ignore"):
        model = FittedQuadratic(points, values, settings.pattern)
        steps = solutions(model, regress(model), model.from_user(lower), "ddp", from_identity=True)
        return [
            PursuitStep(
                step.objective, max(settings.lower, model.to_user(model.flattest(step.coefficients)[0]))
            )
            for step in steps
        ]


def _finite(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.isfinite(points).all(axis=1) & np.isfinite(values)


def _numbers(name: str, given: ArrayLike) -> np.ndarray:
    try:
        return np.asarray(given, dtype=complex)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers; got {given!r:.80}.") from error


def _checked(settings: EstimatedTau, points: ArrayLike, values: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    z, f = _numbers("points", points), _numbers("values", values)
    if z.ndim != 2 or z.shape[1] == 0:
        raise ValueError(f"points must have shape (N, n), one point in each row; got shape {z.shape}.")
    count, n = z.shape
    needed = calls_needed(settings, n)
    if f.shape != (count,):
        raise ValueError(f"values must have shape ({count},), one for each point; got shape {f.shape}.")
    if count < needed:
        raise ValueError(
            f"Estimating tau in {n} variables needs at least {needed} points, one for each coefficient of "
            f"the model; got {count}. Pass more points, or a sparsity pattern with fewer entries."
        )
    if not (finite := _finite(z, f)).all():
        raise ValueError(
            f"points and values must be finite, but row {finite.argmin()} holds NaN or infinity "
            f"({count - finite.sum()} of {count} rows do). Leave those calls out."
        )
    if z.imag.any() and not np.iscomplexobj(values):
        raise ValueError(
            "The points are complex but the values are real, so the slopes are lost. "
            "Pass f(point) itself, and use check(f, x) to see whether f keeps imaginary parts."
        )
    return z, f


def _estimate_or_lower(settings: EstimatedTau, points: np.ndarray, values: np.ndarray) -> float:
    try:
        # Underflow is routine at δ = 1e-300, and overflow ends in one of the errors caught below.
        with np.errstate(all="ignore"):
            return _estimate(settings, points, values)
    except (NoEstimate, ValueError, np.linalg.LinAlgError) as error:
        warnings.warn(
            f"Could not estimate tau: {error}. Keeping the lower bound {settings.lower:g}.",
            RuntimeWarning,
            stacklevel=3,
        )
        return settings.lower


def _estimate(settings: EstimatedTau, points: np.ndarray, values: np.ndarray) -> float:
    needed = count_coefficients(settings.pattern, points.shape[1])
    if len(values) < needed:
        raise NoEstimate(f"it takes {needed} finite calls and there are {len(values)}")
    if (values == values[0]).all():
        raise NoEstimate("f has the same value at every point")
    model = FittedQuadratic(points, values, settings.pattern)
    fit = regress(model)
    found = solutions(model, fit, model.from_user(settings.lower), settings.program)
    best = min(found, key=lambda solution: solution.objective)
    least, direction = model.flattest(best.coefficients)
    _require_signal(model, fit, least, direction)
    tau = model.to_user(least)
    if not math.isfinite(tau):
        raise NoEstimate("it is beyond the range of floating point")
    return max(settings.lower, tau)


def _require_signal(model: FittedQuadratic, fit: Regression, least: float, direction: np.ndarray) -> None:
    """Refuse a τ that noise could have produced: too large a τ costs the algorithms their rate."""
    remedy = "(more points, or a larger δ under noise, would help)"
    # On a sphere, noisy slopes shift all eigenvalues at once, so their sum is put to the sharper test.
    trace = np.sign(model.isotropic(1))
    if abs(trace @ fit.coefficients) < _SIGNIFICANT * fit.standard_error(trace):
        raise NoEstimate(f"the calls show no curvature that stands out from their noise {remedy}")
    if least < (error := fit.standard_error(model.along(direction))):
        raise NoEstimate(
            f"the fit gives {model.to_user(least):.3g} ± {model.to_user(error):.3g}, which noise or f's "
            f"departure from the model could explain {remedy}"
        )
