"""Where the model says to go under constraint functions, or in a domain that is more than a box."""

import math
from dataclasses import replace

import numpy as np

from .._common.arrays import EPS, TINY, Vector
from .._derivatives.oracle import ROUNDING_ULPS
from .._qp import Factor, Rows, Solution, solve_by_faces
from .approach import Approach
from .elastic_step import elastic_step
from .linearisation import Linearisation
from .merit import STIFFNESS, Merit
from .plan import Balance, Plan
from .trust import Trust

# A line in a curved set is followed for at most this many steps.
LONGEST_CHORD = 64.0
# And one along a curved constraint for at most this share of the variables' sizes.
LONGEST_SLIDE = 1e-3
# An inexact solver's step is its own error if it gains under the first of these multiples of that error,
# and loses under the second.
BLURRED, FORGIVEN = 3.0, 100.0
# A violation of more than this many times its rounding is worth another step, unless that step
# is under this share of the variables' sizes.
MET, SHORTEST_REPAIR = 30.0, 1e-11
# The model keeps this share of the objective's variation as curvature, or rounding would blur its step.
FLATTEST = 1e-12
# A model made for variables this many times smaller is too stiff for probes to correct.
OUTGROWN = 1e6


def constrained_plan(local: Linearisation, previous: Plan | None, trust: Trust) -> Plan:
    """Plan an SQP step, or an elastic one if the constraints' tangents are not to be believed.

    A slope of NaN asks for a fresh model.
    """
    earlier = None if previous is None else previous.balance
    failure = Plan(np.zeros(local.x.size), math.nan, 1.0, np.eye(1, local.outputs.size)[0])
    if earlier is not None and (local.size > OUTGROWN * earlier.size).any():
        return failure
    approach = Approach.after(None if earlier is None else earlier.approach, local.gaps)
    solution = local.solve(approach.without_false_walls(local.problem))
    if local.violations.any() and (solution is None or local.is_out_of_reach(solution, trust.share)):
        solution, merit = elastic_step(local, None if earlier is None else earlier.merit)
    elif solution is not None:
        if solution.blur:
            solution = _beyond_blur(local, solution)
        merit = _merit(local, solution)
    if solution is None or local.hides_a_direction(solution):
        return failure
    balance = _balance(local, solution, merit)
    balance.is_met = _has_landed(local, solution)
    balance.approach = approach
    spans = np.abs(local.gaps.min(axis=0)) + np.abs(local.normals) @ np.abs(solution.step)
    is_idle = (solution.multipliers[: local.count] == 0) & (spans > 0)
    balance.watch = np.divide(solution.length**2, spans, out=np.zeros(local.count), where=is_idle)
    variation = float(np.abs(local.gradients[:, 0]) @ local.size)
    balance.least_curvature = max(FLATTEST * variation, trust.stiffness)
    return _plan(local, solution, balance)


def _is_met(local: Linearisation) -> bool:
    return bool((local.violations <= MET * local.problem.rows.slack[: local.count]).all())


def _has_landed(local: Linearisation, solution: Solution) -> bool:
    """Whether x is already on every constraint that the step ends on, and within the rest."""
    binding = local.problem.rows[solution.multipliers != 0]
    is_on_rows = (np.abs(binding.matrix @ solution.step) <= MET * binding.slack).all()
    is_on_bounds = not solution.step[solution.pressures != 0].any()
    return (
        bool(is_on_rows and is_on_bounds and _is_met(local))
        or local.share_of_size(solution) <= SHORTEST_REPAIR
    )


def _beyond_blur(local: Linearisation, solution: Solution) -> Solution:
    """Once an inexact solver's step is mostly its own error, do no more than meet the constraints."""
    pull = local.gradients @ np.append(1.0, solution.multipliers[: local.count])
    gain = -float(pull @ solution.step) - solution.length**2 / 2
    if solution.force is None or not -FORGIVEN * solution.blur < gain < BLURRED * solution.blur:
        return solution
    wall = Rows(solution.force[None], np.full(1, -np.inf), np.zeros(1), np.zeros(1))
    problem = replace(local.problem, gradient=0 * pull, rows=local.problem.rows + wall)
    repair = None if _is_met(local) else solve_by_faces(problem, Factor(local.metric.spread()))
    return replace(
        solution,
        step=0 * pull if repair is None else repair.step,
        length=0.0 if repair is None else repair.length,
    )


def _merit(local: Linearisation, solution: Solution) -> Merit:
    """Weigh each violation against the most that a step of this length could change that constraint."""
    multipliers = solution.multipliers[: local.count]
    spans = np.minimum(
        local.slope_sizes(local.normals) * solution.length,
        np.abs(local.normals) @ local.size * local.share_of_size(solution),
    )
    spans += local.violations + local.problem.rows.slack[: local.count]
    # A constraint that is flat here has nothing but its distance from its limits to go by.
    spans = np.where(multipliers == 0, np.maximum(spans, local.gaps.min(axis=0)), spans)
    spans[spans <= TINY**0.25] = np.inf
    penalties = STIFFNESS * np.abs(multipliers) / spans + (solution.length / spans) ** 2
    return Merit(*local.limits, multipliers, penalties)


def _balance(local: Linearisation, solution: Solution, merit: Merit) -> Balance:
    rows, multipliers = local.problem.rows, solution.multipliers
    force = multipliers[local.count :] @ rows.matrix[local.count :]
    normals = rows.matrix[(multipliers != 0) | (rows.lower == rows.upper)]
    push = solution.force if solution.force is not None and solution.force.any() else None
    if push is not None:
        force, normals = force + push, np.vstack([normals, push])
    multipliers = np.append(multipliers[: local.count], _row_multipliers(local, solution))
    pull = float(local.slope_sizes(local.gradients[:, :1].T)[0])
    credit = 1.0 if merit.is_elastic or solution.length <= pull else pull / solution.length
    return Balance(
        solution.length,
        local.size,
        multipliers,
        credit,
        force,
        solution.pressures != 0,
        normals,
        merit,
        push,
        local.bend,
    )


def _row_multipliers(local: Linearisation, solution: Solution) -> Vector:
    """A row on one variable is also kept as a bound, which may have taken its multiplier."""
    flat, multipliers = local.problem.rows[local.count :], solution.multipliers[local.count :].copy()
    pressures, errors = solution.pressures.copy(), flat.errors(solution.step)
    for row in np.flatnonzero(np.count_nonzero(flat.matrix, axis=1) == 1):
        variable = np.argmax(flat.matrix[row] != 0)
        share = pressures[variable] / flat.matrix[row, variable]
        if (
            abs((flat.upper if share > 0 else flat.lower)[row] - flat.matrix[row] @ solution.step)
            <= errors[row]
        ):
            multipliers[row], pressures[variable] = multipliers[row] + share, 0.0
    return multipliers


def _plan(local: Linearisation, solution: Solution, balance: Balance) -> Plan:
    merit, step = balance.merit, solution.step
    weights = np.append(1.0, balance.credit * solution.multipliers[: local.count])
    gradient = local.gradients @ merit.weights(local.outputs)
    if local.domain._is_curved:
        step = local.domain.project(local.x + step) - local.x
        # A projection's rounding is no direction to search along.
        step *= np.linalg.norm(step) > ROUNDING_ULPS * EPS * np.linalg.norm(local.x) or not balance.is_met
    if not step.any():
        return Plan(0 * step, 0.0, 1.0, weights, balance)
    if not local.domain._is_convex or local.bend is not None:
        balance.bow = _bow(local, step, balance.push)
        balance.bow_slope = float(gradient @ balance.bow)
    measured = float(gradient @ step) + balance.bow_slope
    slope = min(measured, -(solution.length**2) / 2)
    balance.tilt = slope - measured
    return Plan(step, slope, _limit(local, solution, balance), weights, balance)


def _bow(local: Linearisation, step: Vector, push: Vector | None) -> Vector:
    """Bend the path so that its middle is in the set."""
    middle = aim = local.x + step / 2
    if local.bend is not None and push is not None:
        # A concave objective rises along the chord, so the path keeps to the boundary.
        aim = middle + push * (step @ local.bend @ step / (4 * push @ push))
    return 4 * (local.domain.project(aim) - middle)


def _limit(local: Linearisation, solution: Solution, balance: Balance) -> float:
    """How many times the step fits in the domain.

    One that meets a curved constraint ends there, unless it is short and along it, as on leaving a saddle.
    """
    step, problem = solution.step, local.problem
    share = local.share_of_size(solution)
    is_held = solution.multipliers[: local.count].any() or solution.force is not None
    if is_held and not (balance.is_met and 0 < share < LONGEST_SLIDE):
        return 1.0
    flat = problem.rows[local.count :]
    rates = flat.matrix @ step
    rates = np.concatenate([step, np.where(np.abs(rates) > flat.errors(step), rates, 0.0)])
    gaps = np.where(rates < 0, np.append(problem.below, flat.lower), np.append(problem.above, flat.upper))
    limit = float(np.divide(gaps, rates, out=np.full(rates.size, np.inf), where=rates != 0).min())
    if is_held:
        limit = min(limit, LONGEST_SLIDE / share)
    if not local.domain._is_curved or (is_held and balance.bow is not None):
        return max(limit, 1.0)
    fits = 1.0
    while 2 * fits <= min(limit, LONGEST_CHORD):
        further = local.x + 2 * fits * step
        if not np.array_equal(local.domain.project(further), further):
            break
        fits *= 2
    return fits
