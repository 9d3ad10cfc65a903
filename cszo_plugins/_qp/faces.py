"""A subproblem with many variables and few rows, solved face by face in O(n) memory a row."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._common.arrays import Mask, Matrix, Vector
from .quadratic import minimize
from .subproblem import Solution, Subproblem

# Each face fixes and frees many variables at once, so few are needed unless the search is in a cycle.
MOST_FACES = 60


@dataclass(frozen=True)
class Factor:
    """A limited-memory BFGS model as an operator S with SᵀS = H⁻¹: the two-loop recursion cut in half."""

    lengths: Vector
    pairs: Sequence[tuple[Vector, Vector]] = field(default_factory=list)
    """Steps and the changes in gradient over them, oldest first, each pair with a product of 1."""

    @classmethod
    def of(cls, lengths: Vector, steps: Sequence[Vector], changes: Sequence[Vector]) -> "Factor":
        products = [step @ change for step, change in zip(steps, changes, strict=True)]
        pairs = zip(steps, changes, products, strict=True)
        return cls(lengths, [(s / np.sqrt(sy), y / np.sqrt(sy)) for s, y, sy in pairs if sy > 0])

    def on(self, free: Mask) -> "Factor":
        return self.of(
            self.lengths * free, [s * free for s, _ in self.pairs], [y * free for _, y in self.pairs]
        )

    def slopes(self, gradients: Matrix) -> Matrix:
        """S times each of these rows."""
        shares = []
        for step, change in reversed(self.pairs):
            shares.append(gradients @ step)
            gradients = gradients - np.outer(shares[-1], change)
        return np.column_stack([gradients * self.lengths, *reversed(shares)])

    def step(self, v: Vector) -> Vector:
        """Sᵀ times v, of which any entries beyond the factor's own are ignored."""
        result = v[: self.lengths.size] * self.lengths
        for (step, change), share in zip(self.pairs, v[self.lengths.size :], strict=False):
            result += (share - change @ result) * step
        return result


def solve_by_faces(problem: Subproblem, factor: Factor) -> Solution | None:
    """Find the binding bounds exactly by the model's diagonal, then use the whole model on their face."""
    diagonal = Factor(factor.lengths)
    first = _diagonal_solution(problem, diagonal) or problem.solve(np.diag(factor.lengths))
    if first is None or not factor.pairs:
        return first
    step, held = first.step, (first.pressures != 0) | (problem.below == problem.above)
    for _ in range(MOST_FACES):
        better = _on_face(problem, factor, held, step)
        if better is None:
            break
        step = np.clip(better.step, problem.below, problem.above)
        crossed = step != better.step
        if not crossed.any():
            pull = problem.gradient + better.multipliers @ problem.rows.matrix
            descends = pull @ step < 0
            return better if descends else first
        held = held | crossed
    return first


def _diagonal_solution(problem: Subproblem, diagonal: Factor) -> Solution | None:
    """The primal-dual active set method. None means that it lost its way, not that there is no solution."""
    step, held = np.zeros_like(problem.gradient), problem.below == problem.above
    step[held] = problem.below[held]
    for _ in range(MOST_FACES):
        found = _on_face(problem, diagonal, held, step)
        if found is None:
            return None
        pull = problem.gradient + found.multipliers @ problem.rows.matrix
        wanted = np.where(held, -pull * diagonal.lengths**2, found.step)
        step = np.clip(wanted, problem.below, problem.above)
        if np.array_equal(step, found.step):
            return found
        held = step != wanted
    return None


def _on_face(problem: Subproblem, factor: Factor, held: Mask, step: Vector) -> Solution | None:
    """Solve with the held variables moved as in `step`, and no bounds on the others."""
    moved, face = np.where(held, step, 0.0), factor.on(~held)
    slopes = face.slopes(np.vstack([problem.gradient, problem.rows.matrix]) * ~held)
    rows = replace(problem, rows=problem.rows.seen_from(moved)).softened(slopes[1:])
    size = slopes.shape[1]
    found = minimize(np.pad(slopes[0], (0, rows.matrix.shape[1] - size)), rows)
    if found is None:
        return None
    length = float(np.hypot(np.linalg.norm(found.v[:size]), np.linalg.norm(moved / factor.lengths)))
    pull = problem.gradient + found.multipliers @ problem.rows.matrix
    pressures = -(pull + moved / factor.lengths**2) * held
    return Solution(face.step(found.v) + moved, length, found.multipliers, pressures)
