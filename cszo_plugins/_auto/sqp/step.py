"""The SQP step (Han, 1976; Powell, 1978), for constraint functions or a domain that is more than a box."""

import math
from dataclasses import replace

import numpy as np

from ..._common.arrays import EPS, TINY, Vector
from ..._derivatives.rounding import ROUNDING_ULPS
from ..._qp import Factor, Rows, Solution, solve_by_faces
from ..direction import ActiveSet, SearchDirection
from ..double_root import DoubleRootDetector
from ..merit import STIFFNESS, Merit
from .elastic import elastic_step
from .linearisation import Linearisation
from .trust_radius import TrustRadius

# A line in a curved set is followed for at most this many steps.
MOST_STEPS_IN_SET = 64.0
# An inexact solver's step is only its error if −FORGIVEN·error < gain < BLURRED·error.
BLURRED = 3.0
FORGIVEN = 100.0
# A violation of more than this many times its rounding is worth another step.
MET = 30.0
# The model keeps this share of the objective's variation as curvature, or rounding would blur its step.
FLATTEST = 1e-12
# A model made for variables this many times smaller is too stiff for probes to correct.
OUTGROWN = 1e6


def sqp_direction(
    local: Linearisation, previous: SearchDirection | None, trust: TrustRadius
) -> SearchDirection:
    """Plan an SQP step, or an elastic one if the constraints' tangents are not to be believed.

    A slope of NaN asks for a fresh model.
    """
    earlier = None if previous is None else previous.active
    failure = SearchDirection(np.zeros(local.x.size), math.nan, 1.0, np.eye(1, local.outputs.size)[0])
    if earlier is not None and (local.size > OUTGROWN * earlier.size).any():
        return failure
    double_roots = DoubleRootDetector.after(None if earlier is None else earlier.double_roots, local.gaps)
    solution = local.solve(double_roots.without_touched_limits(local.problem))
    is_elastic = local.violations.any() and (solution is None or local.is_out_of_reach(solution, trust.share))
    if (is_elastic or solution is None) and local.is_feasible:
        # Dependent gradients can turn a violation that is only rounding into a contradiction.
        solution, is_elastic = local.solve(local.relaxed()), False
    if is_elastic:
        solution, merit = elastic_step(local, None if earlier is None else earlier.merit, trust.idle_spells)
    elif solution is not None:
        if solution.blur:
            solution = _beyond_blur(local, solution)
        merit = _merit(local, solution)
    if solution is None or local.hides_a_direction(solution):
        return failure
    # In a model that is far too flat, rounding can put a step of no length on a distant bound.
    if solution.step.any() and not (solution.length or solution.blur):
        return failure
    active = _active_set(local, solution, merit)
    active.is_met = _has_landed(local, solution)
    active.double_roots, active.solver_error = double_roots, solution.blur
    spans = np.abs(local.gaps.min(axis=0)) + np.abs(local.normals) @ np.abs(solution.step)
    is_idle = (solution.multipliers[: local.count] == 0) & (spans > 0)
    active.noise_weights = np.divide(solution.length**2, spans, out=np.zeros(local.count), where=is_idle)
    variation = float(np.abs(local.gradients[:, 0]) @ local.size)
    active.least_curvature = max(FLATTEST * variation, trust.stiffness)
    return _direction(local, solution, active)


def _is_met(local: Linearisation) -> bool:
    return bool((local.violations <= MET * local.problem.rows.slack[: local.count]).all())


def _has_landed(local: Linearisation, solution: Solution) -> bool:
    """Whether x is already on every constraint that the step ends on, and within the rest."""
    binding = local.problem.rows[solution.multipliers != 0]
    return bool((np.abs(binding.matrix @ solution.step) <= MET * binding.slack).all()) and _is_met(local)


def _beyond_blur(local: Linearisation, solution: Solution) -> Solution:
    """Once an inexact solver's step is mostly its own error, do no more than meet the constraints."""
    pull = local.gradients @ np.append(1.0, solution.multipliers[: local.count])
    gain = -float(pull @ solution.step) - solution.length**2 / 2
    if solution.force is None or not -FORGIVEN * solution.blur < gain < BLURRED * solution.blur:
        return solution
    wall = Rows(solution.force[None], np.full(1, -np.inf), np.zeros(1), np.zeros(1))
    problem = replace(local.problem, gradient=0 * pull, rows=local.problem.rows + wall)
    repair = None if _is_met(local) else solve_by_faces(problem, Factor(local.hessian.spread()))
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


def _active_set(local: Linearisation, solution: Solution, merit: Merit) -> ActiveSet:
    rows, multipliers = local.problem.rows, solution.multipliers
    domain_gradient = multipliers[local.count :] @ rows.matrix[local.count :]
    normals = rows.matrix[(multipliers != 0) | (rows.lower == rows.upper)]
    boundary_gradient = solution.force if solution.force is not None and solution.force.any() else None
    if boundary_gradient is not None:
        domain_gradient, normals = (
            domain_gradient + boundary_gradient,
            np.vstack([normals, boundary_gradient]),
        )
    multipliers = np.append(multipliers[: local.count], _row_multipliers(local, solution))
    pull = float(local.slope_sizes(local.gradients[:, :1].T)[0])
    objective_share = 1.0 if merit.is_elastic or solution.length <= pull else pull / solution.length
    return ActiveSet(
        solution.length,
        local.size,
        multipliers,
        objective_share,
        domain_gradient,
        solution.pressures != 0,
        normals,
        merit,
        boundary_gradient,
        local.boundary_hessian,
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


def _direction(local: Linearisation, solution: Solution, active: ActiveSet) -> SearchDirection:
    merit, step = active.merit, solution.step
    weights = np.append(1.0, active.objective_share * solution.multipliers[: local.count])
    gradient = local.gradients @ merit.weights(local.outputs)
    if local.domain._is_curved:
        step = local.domain.project(local.x + step) - local.x
        # A projection's rounding is no direction to search along.
        step *= np.linalg.norm(step) > ROUNDING_ULPS * EPS * np.linalg.norm(local.x) or not active.is_met
    if not step.any():
        return SearchDirection(0 * step, 0.0, 1.0, weights, active)
    if not local.domain._is_convex or local.boundary_hessian is not None:
        active.correction = _second_order_correction(local, step, active.boundary_gradient)
        active.correction_slope = float(gradient @ active.correction)
    measured = float(gradient @ step) + active.correction_slope
    slope = min(measured, -(solution.length**2) / 2)
    active.slope_offset = slope - measured
    return SearchDirection(step, slope, _limit(local, solution, active), weights, active)


def _second_order_correction(local: Linearisation, step: Vector, boundary_gradient: Vector | None) -> Vector:
    """Bend the path so that its middle is in the set."""
    middle = aim = local.x + step / 2
    if local.boundary_hessian is not None and boundary_gradient is not None:
        # A concave objective rises along the chord, so the path keeps to the boundary.
        aim = middle + boundary_gradient * (
            step @ local.boundary_hessian @ step / (4 * boundary_gradient @ boundary_gradient)
        )
    return 4 * (local.domain.project(aim) - middle)


def _limit(local: Linearisation, solution: Solution, active: ActiveSet) -> float:
    """How many times the step fits in the domain.

    One that meets a curved constraint ends there, unless it runs along it, as on leaving a saddle.
    """
    step, problem = solution.step, local.problem
    is_held = solution.multipliers[: local.count].any() or solution.force is not None
    if is_held and not active.is_met:
        return 1.0
    flat = problem.rows[local.count :]
    rates = flat.matrix @ step
    rates = np.concatenate([step, np.where(np.abs(rates) > flat.errors(step), rates, 0.0)])
    gaps = np.where(rates < 0, np.append(problem.below, flat.lower), np.append(problem.above, flat.upper))
    limit = float(np.divide(gaps, rates, out=np.full(rates.size, np.inf), where=rates != 0).min())
    if not local.domain._is_curved or (is_held and active.correction is not None):
        return max(limit, 1.0)
    fits = 1.0
    while 2 * fits <= min(limit, MOST_STEPS_IN_SET):
        further = local.x + 2 * fits * step
        if not np.array_equal(local.domain.project(further), further):
            break
        fits *= 2
    return fits
