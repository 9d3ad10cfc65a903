"""Checks that complex steps tell the truth about the objective, and measurement of its noise."""

from .final import FinalCheck, final_check_calls
from .inspection import Inspection
from .lifted_trial import LiftedTrial
from .start import StartCheck
from .verdict import Check, Finding, Verdict

__all__ = [
    "Check",
    "FinalCheck",
    "Finding",
    "Inspection",
    "LiftedTrial",
    "StartCheck",
    "Verdict",
    "final_check_calls",
]
