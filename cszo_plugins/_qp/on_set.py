"""A quadratic model's minimum over a set that is known only by its projection.

This is the method of multipliers on the distance to the set. That distance is differentiable, and
differences of the projection give its Hessian, so Newton's method applies however ill-conditioned
the model is.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._common.arrays import EPS, TINY, Matrix, Vector
from .._common.deferred import brentq
from .._common.deferred import dnrm2 as norm
from .quadratic import ROW_ROUNDING, Minimum, Rows, minimize
from .subproblem import Program

# The first penalty lets a point stray this share of the set's size, too little to jump a gap in it.
FIRST_STRAY = 0.1
# A round that does not cut the distance to the set by this factor raises the penalty by it.
PENALTY_FACTOR = 10.0
MOST_GROWTH = 1e10
MOST_ROUNDS = 30
MOST_INNER_STEPS = 40
# The step is wanted to this share of itself: the next one corrects it for nothing.
STEP_ACCURACY = 1e-7
# An iterative projection is trusted if the distance falls to this share of the set's size.
ROUGH_ACCURACY = 1e-6
# Differences of the projection span this share of the distance to the set.
DIFFERENCE = 1e-4
# The boundary's curvature is measured from this share of x's size outside it.
NEAR = 1e-3
# There, smaller eigenvalues of the distance's Hessian are rounding, and larger ones are corners.
FACE_SHARE = 1e-6
CORNER_SHARE = 0.1


def minimize_on_set(project: Callable[[Vector], Vector], program: Program) -> Minimum | None:
    """Return a local minimum, or None if the rows keep the step out of the set."""
    x, frame, linear, rows = program.x, program.frame, program.linear, program.rows
    free, start = minimize(linear, rows), minimize(np.zeros_like(linear), rows)
    if free is None or start is None:
        return None
    step = free.v @ frame
    nearest = project(x + step)
    if norm(nearest - (x + step)) <= 4 * EPS * norm(nearest) and program.bend is None:
        return free
    size = max(norm(x), norm(nearest - x), TINY)
    if size < NEAR * norm(step):
        # The origin may be on the boundary, and then only the other way shows the set's size.
        size = max(size, norm(project(x - step) - x))
    pull = np.linalg.lstsq(frame, free.v)[0]
    penalty = float(max(norm(pull) / (FIRST_STRAY * size), 1 / np.sum(frame**2), TINY))
    search = _Penalised(project, x, frame, linear, rows, program.hessian, penalty, np.zeros_like(x), start)
    # At a solution the set pushes back as hard as the model pulls.
    search.force = penalty * search.overshoot(x + pull / penalty)
    return search.solve(size)


def boundary_curvature(project: Callable[[Vector], Vector], x: Vector, force: Vector) -> Matrix | None:
    """The Hessian that a set adds to the Lagrangian where it pushes on x, leaving out any concave part."""
    reach = NEAR * max(norm(x), NEAR)
    outside = x + force * (reach / norm(force))
    shares, directions = np.linalg.eigh(_distance_hessian(project, outside))
    # A share of 1 is a direction across the boundary, and a curvature κ along it gives κ·reach.
    shares = np.where((shares > FACE_SHARE) & (shares < CORNER_SHARE), shares, 0.0)
    if not shares.any():
        return None
    curvatures = shares / (1 - shares) / norm(outside - project(outside))
    return (directions * curvatures * norm(force)) @ directions.T


def _distance_hessian(project: Callable[[Vector], Vector], point: Vector) -> Matrix:
    """The Hessian of half the squared distance to the set."""
    nearest = project(point)
    if np.array_equal(nearest, point):
        return np.zeros((point.size, point.size))
    width = max(DIFFERENCE * norm(point - nearest), ROW_ROUNDING * norm(point) / DIFFERENCE)
    moves = np.array([project(point + width * axis) - nearest for axis in np.eye(point.size)]) / width
    return np.eye(point.size) - (moves + moves.T) / 2


@dataclass
class _Penalised:
    project: Callable[[Vector], Vector]
    x: Vector
    frame: Matrix
    linear: Vector
    rows: Rows
    hessian: Matrix
    penalty: float
    force: Vector
    found: Minimum
    whitening: Matrix | None = None
    """The inverse root of the Hessian, kept for as long as Newton's steps come out right."""

    def solve(self, size: float) -> Minimum | None:
        rounding, previous, highest = 4 * EPS * size, np.inf, MOST_GROWTH * self.penalty
        for _ in range(MOST_ROUNDS):
            settled = self._descend(rounding)
            force = self._force_at(self.found.v)
            distance = norm(force - self.force) / self.penalty
            self.force = force
            if not distance < np.inf:
                return None
            if settled and distance <= max(STEP_ACCURACY * norm(self.found.v @ self.frame), rounding):
                return Minimum(self.found.v, self.found.multipliers, force)
            if distance * PENALTY_FACTOR > previous:
                # Only a force without bound could close a gap that so high a penalty has left.
                if self.penalty > highest:
                    break
                if norm(force) / self.penalty < ROUGH_ACCURACY * size and distance > previous / 2:
                    break
                self.penalty, self.whitening = self.penalty * PENALTY_FACTOR, None
            previous = distance
        if distance > ROUGH_ACCURACY * size:
            return None
        return Minimum(self.found.v, self.found.multipliers, force, distance * norm(force))

    def overshoot(self, point: Vector) -> Vector:
        return point - self.project(point)

    def _shifted(self, v: Vector) -> Vector:
        return self.x + v @ self.frame + self.force / self.penalty

    def _force_at(self, v: Vector) -> Vector:
        return self.penalty * self.overshoot(self._shifted(v))

    def _gradient(self, v: Vector) -> Vector:
        return self.hessian @ v + self.linear + self.frame @ self._force_at(v)

    def _descend(self, rounding: float) -> bool:
        """Take Newton steps on the penalised model, and return whether they settled."""
        for _ in range(MOST_INNER_STEPS):
            v = self.found.v
            whitening = self.whitening = self._whitening(v) if self.whitening is None else self.whitening
            rows = self.rows.seen_from(v)
            newton = minimize(whitening @ self._gradient(v), rows.with_matrix(rows.matrix @ whitening.T))
            if newton is None:
                return False
            move = newton.v @ whitening
            small = norm(move @ self.frame) <= STEP_ACCURACY * norm(v @ self.frame)
            small |= norm(newton.v) <= self.penalty * rounding * np.linalg.norm(whitening @ self.frame)
            t = 1.0 if small else self._line_minimum(v, move, float(newton.v @ newton.v))
            self.found = Minimum(v + t * move, newton.multipliers)
            if small:
                return True
            if t != 1.0:
                self.whitening = None
        return False

    def _whitening(self, v: Vector) -> Matrix:
        stiffness = self.penalty * _distance_hessian(self.project, self._shifted(v))
        hessian = self.hessian + self.frame @ stiffness @ self.frame.T
        curvatures, directions = np.linalg.eigh(np.nan_to_num(hessian))
        return (directions / np.sqrt(np.maximum(np.abs(curvatures), DIFFERENCE))).T

    def _line_minimum(self, v: Vector, move: Vector, fall: float) -> float:
        """By slopes alone, measured from the start's, since rounding hides the change in value."""
        start = self._gradient(v) @ move

        def slope(t: float) -> float:
            return float(self._gradient(v + t * move) @ move - start) - fall

        end = slope(1.0)
        if abs(end) <= fall / PENALTY_FACTOR:
            return 1.0
        if end > 0:
            return float(brentq(slope, 0.0, 1.0, xtol=1e-14, rtol=1e-3, disp=False))
        # Any other length marks the Hessian as out of date.
        t = 1.0 - EPS
        while t < 1 / EPS and self.rows.hold_at(v + 2 * t * move) and slope(2 * t) < 0:
            t *= 2
        return t
