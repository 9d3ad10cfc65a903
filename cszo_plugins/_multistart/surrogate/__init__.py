"""A statistical model of all the trials, which places steps the size of the box and averages out noise."""

from .acquisition import Aim, ranked_candidates
from .model import Surrogate
from .table import TrialTable
from .unit_cube import UnitCube

__all__ = ["Aim", "Surrogate", "TrialTable", "UnitCube", "ranked_candidates"]
