"""Whether a returned point solves a problem, and whether it is wrong.

A higher local minimum is neither. So a point that misses is wrong only if a descent from it gets much lower.
"""

from dataclasses import replace

import numpy as np

from .counting import GAP_LEFT, closes_gap
from .problems import reference
from .problems.constrained import ConstrainedProblem
from .problems.problem import Problem

# An answer that misses the tolerance by less than this factor is imprecise, not wrong.
WRONG_FACTOR = 100
# Within reach of SLSQP's default tolerance of 1e-6.
ERROR, VIOLATION = 1e-5, 1e-6


def judge_smooth(
    problem: Problem, x: np.ndarray, gap_left=GAP_LEFT, descend=reference.solve
) -> tuple[bool, bool]:
    if closes_gap(problem, gap_left)(x):
        return True, False
    if closes_gap(problem, WRONG_FACTOR * gap_left)(x):
        return False, False
    fall = problem.gap(x) - problem.gap(descend(replace(problem, x0=x)))
    return False, not fall <= WRONG_FACTOR * gap_left * problem.gap(problem.x0)


def judge_constrained(problem: ConstrainedProblem, x: np.ndarray) -> tuple[bool, bool]:
    if problem.error(x) <= ERROR and problem.violation(x) <= VIOLATION:
        return True, False
    nearest = replace(problem, minimum=problem.objective(replace(problem, x0=x).minimizer))
    is_close = nearest.error(x) <= WRONG_FACTOR * ERROR and problem.violation(x) <= WRONG_FACTOR * VIOLATION
    return False, not is_close
