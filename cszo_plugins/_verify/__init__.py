"""Checks that complex steps tell the truth about the objective, and measurement of its noise."""

from .derivative_check import DerivativeCheck
from .final import FinalCheck, final_check_calls
from .fresh_calls import FreshCalls, fresh_calls_to_keep
from .lifted_trial import LiftedTrial
from .repeat import RepeatCheck
from .start import StartCheck
from .verdict import Check, Finding, Verdict

__all__ = [
    "Check",
    "DerivativeCheck",
    "FinalCheck",
    "Finding",
    "FreshCalls",
    "LiftedTrial",
    "RepeatCheck",
    "StartCheck",
    "Verdict",
    "final_check_calls",
    "fresh_calls_to_keep",
]
