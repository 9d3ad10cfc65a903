"""Where the model says to go under constraint functions, or in a domain that is more than a box.

The step minimises the model over the domain itself, subject to the constraints' linearisations.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._arrays import EPS, TINY, Matrix, Vector
from .._domains import Box, Domain
from .._programs import Factor, Rows, Solution, Subproblem, solve_by_faces
from .._settings import Settings
from .axis_metric import AxisMetric
from .factor_metric import Metric
from .merit import STIFFNESS, Merit
from .plan import DENSE_LIMIT, Balance, Plan

# Linearisations that can be met only this many times the variables' sizes away are not believed.
FAR = 10.0
# In elastic mode the price of violation starts at the first of these multiples of the objective's
# variation, and grows by the second each step, until at the third the objective has no say.
FIRST_PRICE, PRICE_GROWTH, HIGHEST_PRICE = 10.0, 30.0, 1e12
# An elastic step under this share of the variables' sizes calls for a higher price at once.
IDLE_STEP = 1e-3
# A line in a curved set is followed for at most this many steps.
LONGEST_CHORD = 64.0


def constrained_plan(
    metric: Metric,
    x: Vector,
    size: Vector,
    outputs: Vector,
    gradients: Matrix,
    settings: Settings,
    previous: Plan | None,
) -> Plan:
    local = _Local(metric, x, size, outputs, gradients, settings)
    earlier = None if previous is None or previous.balance is None else previous.balance.merit
    solution = local.solve(local.problem)
    if local.violations.any() and (solution is None or local.is_out_of_reach(solution)):
        solution, merit = local.elastic_step(earlier)
    elif solution is not None:
        merit = local.merit_for(solution, 0.0 if earlier is None else earlier.price)
    if solution is None:
        return Plan(np.zeros(x.size), math.nan, 1.0, np.eye(1, outputs.size)[0])
    return local.plan(solution, merit)


@dataclass
class _Local:
    """The problem as seen from x."""

    metric: Metric
    x: Vector
    size: Vector
    outputs: Vector
    gradients: Matrix
    settings: Settings

    @cached_property
    def domain(self) -> Domain:
        return self.settings.domain or Box()

    @cached_property
    def count(self) -> int:
        return self.outputs.size - 1

    @cached_property
    def limits(self) -> tuple[Vector, Vector]:
        return self.settings.constraint_limits(self.count) if self.count else (np.zeros(0), np.zeros(0))

    @cached_property
    def problem(self) -> Subproblem:
        normals, values = self.gradients[:, 1:].T, self.outputs[1:]
        rounding = 32 * EPS * (np.abs(values) + np.abs(normals) @ np.abs(self.x))
        linearised = Rows(normals, self.limits[0] - values, self.limits[1] - values, rounding)
        flat = self.domain._rows(self.x.size).seen_from(self.x)
        # x is on a face that it misses by rounding; stepping back onto it would swamp the last slopes.
        lower = np.where(flat.lower > -flat.slack, 0.0, flat.lower)
        upper = np.where(flat.upper < flat.slack, 0.0, flat.upper)
        below, above = self.settings.bounds or (-np.inf, np.inf)
        rows = linearised + Rows(flat.matrix, lower, upper, flat.slack)
        return Subproblem(self.gradients[:, 0], rows, below - self.x, above - self.x)

    @cached_property
    def violations(self) -> Vector:
        return np.abs(self.outputs[1:] - np.clip(self.outputs[1:], *self.limits))

    @cached_property
    def factor(self) -> Factor | Matrix:
        """The model's inverse Hessian as SᵀS, where S is an operator if a matrix would be too large."""
        metric = self.metric
        if not isinstance(metric, AxisMetric):
            return metric.rows
        factor = Factor.of(metric.lengths, metric.steps, metric.changes)
        if self.x.size > DENSE_LIMIT and not self.domain._is_curved:
            return factor
        return np.linalg.qr(factor.slopes(np.eye(self.x.size)).T, mode="r")

    def solve(self, problem: Subproblem) -> Solution | None:
        if not (np.isfinite(self.gradients).all() and np.isfinite(self.metric.spread()).all()):
            return None
        if isinstance(self.factor, Factor):
            return solve_by_faces(problem, self.factor)
        return problem.solve(
            self.factor, partial(self.domain._minimize, self.x) if self.domain._is_curved else None
        )

    def share_of_size(self, solution: Solution) -> float:
        return float((np.abs(solution.step) / self.size).max())

    def is_out_of_reach(self, solution: Solution) -> bool:
        """Whether a long step is due to the constraints, and not to a flat model."""
        if self.share_of_size(solution) <= FAR:
            return False
        shortest = solve_by_faces(replace(self.problem, gradient=0 * self.x), Factor(self.size))
        return shortest is None or self.share_of_size(shortest) > FAR

    def merit_for(self, solution: Solution, price: float) -> Merit:
        """Weigh each violation against the most that a step of this length could change that constraint."""
        normals, multipliers = self.gradients[:, 1:].T, solution.multipliers[: self.count]
        spans = np.linalg.norm(self.in_model_units(normals), axis=1) * solution.length
        spans = np.minimum(spans, np.abs(normals) @ self.size * self.share_of_size(solution))
        spans += self.violations + self.problem.rows.slack[: self.count]
        # A constraint that is flat here has nothing but its distance from its limits to go by.
        room = np.minimum(self.outputs[1:] - self.limits[0], self.limits[1] - self.outputs[1:])
        spans = np.where(multipliers == 0, np.maximum(spans, room), spans)
        spans[spans <= TINY**0.25] = np.inf
        penalties = STIFFNESS * np.abs(multipliers) / spans + (solution.length / spans) ** 2
        return Merit(*self.limits, multipliers, penalties, price=price)

    def elastic_step(self, earlier: Merit | None) -> tuple[Solution | None, Merit]:
        """Trade the objective against the squared violations, at a price that rises for as long as this lasts."""
        goes_on = earlier is not None and earlier.units is not None
        units = earlier.units if goes_on else np.abs(self.gradients[:, 1:].T) @ self.size + self.violations
        units = np.where(units > 0, units, 1.0)
        variation = max(float(np.abs(self.gradients[:, 0]) @ self.size), EPS * abs(self.outputs[0]))
        variation = variation or 1.0
        price = 0.0 if earlier is None else earlier.price
        highest = max(HIGHEST_PRICE * variation / float(np.sum((self.violations / units) ** 2)), price)
        if goes_on and price > 1e-3 * highest:
            highest = price
        price, growth = min(max(price * PRICE_GROWTH, FIRST_PRICE * variation), highest), 1.0
        if goes_on:
            # The model was fitted at the earlier price, and its curvature is mostly the violations'.
            growth = price / earlier.price
        while True:
            softness = np.zeros(len(self.problem.rows))
            softness[: self.count] = units / math.sqrt(price / growth)
            solution = self.solve(
                replace(self.problem, gradient=self.problem.gradient / growth, softness=softness)
            )
            if (
                solution is None
                or self.share_of_size(solution) > IDLE_STEP
                or price >= highest
                or (growth > 1 and solution.length**2 * growth > 1e-3 * variation)
            ):
                break
            price = min(price * PRICE_GROWTH, highest)
        if solution is not None:
            solution = solution.scaled(growth)
        return solution, Merit(
            *self.limits, np.zeros(self.count), price / units**2, units, price, price >= highest
        )

    def plan(self, solution: Solution, merit: Merit) -> Plan:
        rows, multipliers, step = self.problem.rows, solution.multipliers, solution.step
        force = multipliers[self.count :] @ rows.matrix[self.count :]
        normals = rows.matrix[(multipliers != 0) | (rows.lower == rows.upper)]
        if solution.force is not None and solution.force.any():
            force, normals = force + solution.force, np.vstack([normals, solution.force])
        balance = Balance(solution.length, multipliers, force, solution.pressures != 0, normals, merit)
        weights = np.append(
            1.0, multipliers[: self.count] * (1.0 if merit.is_elastic else self.credit(solution))
        )
        gradient = self.gradients @ merit.weights(self.outputs)
        if self.domain._is_curved:
            step = self.domain.project(self.x + step) - self.x
        if not step.any() or (solution.blur and -gradient @ step - solution.length**2 / 2 <= solution.blur):
            return Plan(0 * step, 0.0, 1.0, weights, balance)
        if not self.domain._is_convex:
            middle = self.x + step / 2
            balance.bow = 4 * (self.domain.project(middle) - middle)
            balance.bow_slope = float(gradient @ balance.bow)
        measured = float(gradient @ step) + balance.bow_slope
        slope = min(measured, -(solution.length**2) / 2)
        balance.tilt = slope - measured
        return Plan(step, slope, self.limit(solution), weights, balance)

    def credit(self, solution: Solution) -> float:
        """The share of the multipliers that the objective accounts for.

        The rest is the model's resistance to a long way back to the constraints. Weighing the curvatures
        by it would stiffen the model, which would raise the multipliers again, without end.
        """
        pull = float(np.linalg.norm(self.in_model_units(self.gradients[:, :1].T)))
        return min(1.0, pull / solution.length) if solution.length else 1.0

    def in_model_units(self, gradients: Matrix) -> Matrix:
        return self.factor.slopes(gradients) if isinstance(self.factor, Factor) else gradients @ self.factor.T

    def limit(self, solution: Solution) -> float:
        """How many times the step fits in the domain."""
        step, problem = solution.step, self.problem
        flat = problem.rows[self.count :]
        rates = flat.matrix @ step
        rates = np.concatenate([step, np.where(np.abs(rates) > flat.errors(step), rates, 0.0)])
        lower, upper = np.append(problem.below, flat.lower), np.append(problem.above, flat.upper)
        gaps = np.where(rates < 0, lower, upper)
        limit = float(np.divide(gaps, rates, out=np.full(rates.size, np.inf), where=rates != 0).min())
        if solution.multipliers[: self.count].any():
            return 1.0
        if not self.domain._is_curved:
            return max(limit, 1.0)
        fits = 1.0
        while solution.force is None and 2 * fits <= min(limit, LONGEST_CHORD):
            if not np.array_equal(self.domain.project(self.x + 2 * fits * step), self.x + 2 * fits * step):
                break
            fits *= 2
        return fits
