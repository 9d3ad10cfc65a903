"""The step for when the constraints' tangents cannot be met, or are not to be believed.

As in SNOPT's elastic mode (Gill, Murray and Saunders, 2002), it trades the objective against the
violations, here squared, at a penalty that rises for as long as this lasts. So it ends either within
reach of the constraints or where their violation is least.
"""

import math
from dataclasses import replace

import numpy as np

from ..._common.arrays import EPS, Vector
from ..._qp import Solution
from ..merit import Merit
from .linearisation import Linearisation

# At step k the penalty is min(FIRST_PENALTY·PENALTY_GROWTHᵏ, HIGHEST_PENALTY) times the objective's
# variation. At the highest the objective has no say.
FIRST_PENALTY = 10.0
PENALTY_GROWTH = 30.0
HIGHEST_PENALTY = 1e12
# A step under this share of the variables' sizes calls for a higher penalty at once.
IDLE_STEP = 1e-3
# A constraint whose variation has grown this many times gets a new unit, or it would outweigh the rest.
# Units never shrink, so the merit settles on a problem that is infeasible.
OUTGROWN_UNITS = 2.0


def elastic_step(
    local: Linearisation, earlier: Merit | None, idle_spells: int
) -> tuple[Solution | None, Merit]:
    """After each idle spell the penalty starts higher, or the objective would undo that spell's work."""
    variation = max(float(np.abs(local.gradients[:, 0]) @ local.size), EPS * abs(local.outputs[0])) or 1.0
    units = np.abs(local.normals) @ local.size + local.violations
    if earlier is None or earlier.units is None:
        units[units == 0] = 1.0
        penalty, growth = min(FIRST_PENALTY * PENALTY_GROWTH**idle_spells, HIGHEST_PENALTY) * variation, 1.0
    else:
        # The model was fitted at the earlier penalty, and its curvature is mostly the violations'.
        growth = 1.0 if earlier.is_final else PENALTY_GROWTH
        units = np.where(units > OUTGROWN_UNITS * earlier.units, units, earlier.units)
        penalty = earlier.penalty * growth
    highest = HIGHEST_PENALTY * variation / np.sum((local.violations / units) ** 2)
    was_final = earlier is not None and earlier.is_final
    softness = np.zeros(len(local.problem.rows))
    while True:
        softness[: local.count] = units / math.sqrt(penalty / growth)
        solution = local.solve(
            replace(local.problem, gradient=local.problem.gradient / growth, softness=softness)
        )
        solution = solution and solution.scaled(growth)
        is_final = was_final or not penalty < highest
        if solution is None or not penalty < highest:
            break
        is_worthwhile = local.share_of_size(solution) > IDLE_STEP
        if (was_final or is_worthwhile) and _lessens_violation(local, solution, units):
            break
        penalty *= PENALTY_GROWTH
    return solution, Merit(*local.limits, np.zeros(local.count), penalty / units**2, units, penalty, is_final)


def _lessens_violation(local: Linearisation, solution: Solution, units: Vector) -> bool:
    """Otherwise f could pull x to where the constraints have no slope (Byrd, Nocedal and Waltz, 2008)."""
    after = local.settings.violations(local.outputs + solution.step @ local.gradients)
    return bool(np.sum((after / units) ** 2) < np.sum((local.violations / units) ** 2))
