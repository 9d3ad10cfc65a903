"""The local model of the objective: its gradient and Hessian, and how a sweep updates them."""

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import DENSE_LIMIT, Indices, Mask, Matrix, Vector
from ..._common.saved import saved
from ..._derivatives import direction_rows
from ..._problem.settings import Bounds
from ..direction import SearchDirection, held_by_bounds, on_bounds
from .curvature import along_axes, along_frame, by_secant, magnitudes, within_limits
from .curvature_filter import CurvatureFilter
from .damping import damped, unbalanced_slopes
from .diagonal_lbfgs import DiagonalLBFGS
from .factored_bfgs import FactoredBFGS, Hessian
from .sweep import Sweep

# The axes serve for one sweep per this many variables; by then the steps say more than the diagonal.
VARIABLES_PER_AXIS_SWEEP = 4
# A row whose curvature falls to below this share in one sweep has further to go.
LOOSENING = 0.03
# The curvature at the end of a step differs from the mean over it by this factor at most.
BIGGS_LIMIT = 5.0
# Under noise, a curvature with an error of more than this many times the model's is ignored.
NOISY_CURVATURE = 3.0
# Calls far from x give a length only roughly, so they overrule the model's only beyond this factor.
FAR_LONGER = 2.0
# Solving for the gradient can leak this share of the largest slope into a variable that has none.
LEAKED_SLOPE = 1e-12


@saved("model")
@dataclass(slots=True)
class QuadraticModel:
    hessian: Hessian
    gradients: Matrix
    """One output a column."""
    unchecked: Vector
    """For a variable pressed against a bound, how much further x may travel before that could change."""
    spread: Vector
    """How far each variable moves in a step of unit curvature: the root of diag(H⁻¹)."""
    is_stale: Mask
    """The variables whose slope was last measured before the last step."""
    has_had_slope: Mask
    began_idle: Mask
    """The variables in which the first sweep found f to have neither a slope nor a curvature."""
    first_value: float
    """Of f, where the model was blank."""
    gradient_error: float = 0.0
    """As a length in the model's units."""
    is_from_forward_differences: bool = False
    is_constant: bool = False
    """Whether the last sweep found neither a slope nor a curvature."""
    is_concave: bool = False
    """Whether the last sweep found a free direction that curves down."""
    sweeps: int = 0
    coupled_sweeps: int = 0
    """Those that did not find the variables independent of one another."""
    is_loosening: bool = False
    """Whether the model is still shedding a curvature far too high, so that a short step proves nothing."""
    is_determined: bool = False
    """Whether the whole Hessian was measured at x and has full rank, so that its step can be believed."""

    @classmethod
    def blank(cls, sizes: Vector, outputs: Vector) -> "QuadraticModel":
        n, hessian = sizes.size, DiagonalLBFGS(sizes.copy())
        gradients, none = np.zeros((n, outputs.size)), np.zeros(n, bool)
        return cls(hessian, gradients, np.zeros(n), sizes, none, none.copy(), none.copy(), float(outputs[0]))

    def rows_to_sweep(self, bounds: Bounds | None) -> Indices:
        if bounds is None:
            return np.arange(self.unchecked.size)
        return ((self.unchecked <= 0) & (bounds[0] < bounds[1])).nonzero()[0]

    def take_gradients(self, sweep: Sweep) -> Matrix:
        """Take in a sweep's slopes, and return how the gradients changed."""
        previous = self.gradients.copy()
        self.gradients[sweep.which] = self.hessian.gradient(sweep.slopes, sweep.which)
        self.is_stale[sweep.which] = False
        if not self.sweeps:
            self.began_idle[sweep.which] = (sweep.slopes[:, 0] == 0) & (sweep.curvatures[:, 0] == 0)
        self._note_slopes()
        return self.gradients - previous

    def _note_slopes(self) -> None:
        if not self.has_had_slope.all():
            slopes = np.abs(self.gradients[:, 0]) * self.spread
            self.has_had_slope |= slopes > LEAKED_SLOPE * slopes.max()

    def update(
        self,
        sweep: Sweep,
        changes: Matrix,
        direction: SearchDirection | None,
        boundary_hessian: Matrix | None,
        x: Vector,
        size: Vector,
        step: Vector | None,
        is_noisy: bool,
        filter: CurvatureFilter | None,
        rise: float | None,
    ) -> Vector:
        """Fit the model to a sweep made after `step`, and return the curvatures it was rescaled by.

        `rise` is the change in f over the step, if that is far above its error.
        """
        which, hessian = sweep.which, self.hessian
        weights = np.eye(1, changes.shape[1])[0] if direction is None else direction.weights
        change = changes @ weights
        signed = sweep.curvatures @ weights
        if boundary_hessian is not None:
            rows = direction_rows(hessian.directions(which), size.size)
            signed = signed + np.einsum("ij,ij->i", rows @ boundary_hessian, rows)
            change = change if step is None else change + boundary_hessian @ step
        if isinstance(hessian, DiagonalLBFGS) and hessian.explains(
            signed, sweep.curvature_errors, which, step, change
        ):
            step = None
        else:
            self.coupled_sweeps += 1
        concave_step = None
        if step is not None and not 0 < step @ change < np.inf:
            step, concave_step = None, step
        largest_error = None
        if is_noisy:
            largest_error = (
                NOISY_CURVATURE if self.sweeps else np.abs(sweep.slopes @ weights).max(initial=0.0)
            )
        measured, errors = magnitudes(signed, sweep.curvature_errors, largest_error)
        active = None if direction is None else direction.active
        if filter is not None:
            curvatures = filter.factors(signed, sweep.curvature_errors)
        elif isinstance(hessian, DiagonalLBFGS):
            guess = np.ones(size.size) if step is None else by_secant(step, change, hessian.lengths)
            slopes = np.abs(sweep.slopes @ weights)
            if active is not None:
                slopes = unbalanced_slopes(
                    sweep.slopes, weights, (active.domain_gradient * hessian.lengths)[which]
                )
            extent = size[which] / hessian.lengths[which]
            is_outward = (x * self.gradients[:, 0] < 0)[which] & (active is None)
            curvatures = along_axes(
                measured,
                errors,
                slopes,
                extent,
                guess[which] if self.sweeps else None,
                is_outward,
                x[which] == 0,
            )
        else:
            curvatures = along_frame(measured, errors)
            if active is not None:
                rows = hessian.directions(which)
                curvatures = damped(curvatures, rows, sweep.is_measured, active, size, concave_step, change)
            curvatures = within_limits(curvatures, is_noisy)
        hessian.rescale(curvatures, which)
        if step is not None:
            hessian.learn(step, change)
        stiffening = 1.0
        if (
            step is not None
            and rise is not None
            and isinstance(hessian, FactoredBFGS)
            and hessian.keeps_pins(step)
            and (np.abs(step) <= size).all()
        ):
            # The secant gives the mean curvature over the step, and a cubic that at its end (Biggs, 1971).
            after, secant = float(step @ self.gradients[:, 0]), float(step @ change)
            stiffening = min(max((6 * (after - rise) - 2 * secant) / secant, 1 / BIGGS_LIMIT), BIGGS_LIMIT)
            hessian.rows[hessian.pinned.argmin()] /= stiffening**0.5
        is_far_below, is_loose = np.maximum(measured, errors) < LOOSENING, curvatures < LOOSENING
        is_loose |= is_far_below & (measured <= errors)
        self.is_loosening = bool(self.sweeps and np.count_nonzero(is_loose) and sweep.has_slope(is_loose))
        self.is_loosening |= stiffening <= 1 / BIGGS_LIMIT
        self.is_constant = bool(which.size) and not (np.count_nonzero(sweep.slopes) or sweep.curvatures.any())
        self.sweeps, self.is_determined = self.sweeps + 1, False
        self.spread = hessian.spread().copy()
        return curvatures

    def set_gradients(self, gradients: Matrix) -> None:
        self.gradients = gradients
        self._note_slopes()

    def set_hessian(self, hessian: Hessian) -> None:
        self.hessian, self.spread = hessian, hessian.spread().copy()

    def set_accuracy(self, gradient_error: float, *, is_forward: bool) -> None:
        self.gradient_error, self.is_from_forward_differences = gradient_error, is_forward

    def note_concavity(self, is_concave: bool) -> None:
        self.is_concave = is_concave

    def count_whole_measurement(self, value: float, *, has_full_rank: bool) -> None:
        """For a sweep, at this value of f, that replaces the Hessian and so leaves nothing from far away."""
        self.sweeps, self.first_value, self.is_determined = self.sweeps + 1, value, has_full_rank

    def include_all_rows(self) -> None:
        """In the next sweep, even those of variables that are pressed against their bounds."""
        self.unchecked[:] = 0.0

    def densify_if_due(self, x: Vector, bounds: Bounds | None) -> None:
        is_due = (self.coupled_sweeps + 1) * VARIABLES_PER_AXIS_SWEEP > x.size
        if isinstance(self.hessian, DiagonalLBFGS) and is_due and x.size <= DENSE_LIMIT:
            self.set_hessian(FactoredBFGS.of(self.hessian, on_bounds(x, bounds)))

    def pin(self, pinned: Mask) -> None:
        """Before a sweep at a distant point, where these variables are on their bounds."""
        hessian = self.hessian = FactoredBFGS.of(self.hessian, pinned)
        hessian.pin(pinned)
        self.spread, self.unchecked[:] = hessian.spread(), 0.0

    def release(self, variable: int, row: Vector, pinned: Mask) -> None:
        """Give a pinned variable this row in place of its axis, unless it is to stay on a bound."""
        hessian = self.hessian
        assert isinstance(hessian, FactoredBFGS)
        if not pinned[variable] and row[variable]:
            hessian.pinned[variable] = False
            hessian.rows[variable] = row * ~hessian.pinned
        self.pin(pinned)

    def shuffle(self, pinned: Mask, normals: Matrix | None, rng: np.random.Generator | None) -> bool:
        """Turn the frame at random, so that sweeps that take no steps still learn the whole Hessian.

        Without a generator it turns only if a newly pinned variable forces it to. Return whether it turned.
        """
        if pinned.size > DENSE_LIMIT:
            return False
        hessian = self.hessian = FactoredBFGS.of(self.hessian, pinned)
        has_turned = hessian.pin(pinned)
        if rng is not None:
            free = np.flatnonzero(~pinned)
            hessian.rows[free] = (
                np.linalg.qr(rng.standard_normal((free.size, free.size)))[0] @ hessian.rows[free]
            )
            if normals is not None:
                hessian.align(normals)
        return has_turned or rng is not None

    def soften(self, lengths: Vector) -> None:
        """Take steps of unit curvature along the axes, where they are far longer than the model's."""
        hessian = self.hessian
        for variable in np.flatnonzero(lengths).tolist():
            axis = np.eye(1, lengths.size, variable)[0]
            if (factor := lengths[variable] * hessian.norm(axis)) > FAR_LONGER:
                hessian.stretch(axis, factor)
        self.spread = hessian.spread().copy()

    def note_bounds(self, x: Vector, which: Indices, bounds: Bounds | None) -> None:
        """After a sweep: a slope of s, in the model's units, takes a path of length s to change sign."""
        if bounds is not None:
            gradient = self.gradients[:, 0]
            margins = np.abs(gradient) * self.spread * held_by_bounds(x, gradient, bounds)
            self.unchecked[which] = margins[which]

    def follow(
        self, x: Vector, direction: SearchDirection, t: float, bounds: Bounds | None
    ) -> tuple[int, float] | None:
        """Turn the frame after a step to x. If the step is now a row, return the row and its multiple."""
        hessian = self.hessian
        if bounds is not None:
            self.unchecked -= t * direction.length
            self.is_stale |= self.unchecked > 0
        if isinstance(hessian, DiagonalLBFGS):
            return None
        has_turned = bounds is not None and hessian.pin(on_bounds(x, bounds))
        is_on_face = hessian.keeps_pins(direction.step)
        multiple = (
            hessian.lead_with(direction.step, None if has_turned else direction.in_frame)
            if is_on_face
            else 0.0
        )
        if direction.normals is not None:
            hessian.align(direction.normals, skip=int(is_on_face))
        return (int(hessian.pinned.argmin()), multiple) if multiple else None
