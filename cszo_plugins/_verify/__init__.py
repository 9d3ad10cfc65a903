"""Checks that complex steps tell the truth about the objective, and measurement of its noise."""

from .check import Check, Finding, Report
from .derivative_check import DerivativeCheck
from .final import FinalCheck, final_check_calls
from .fresh_calls import FreshCalls, fresh_calls_to_keep
from .lifted_trial import LiftedTrial
from .repeat import RepeatCheck
from .start import StartCheck

__all__ = [
    "Check",
    "DerivativeCheck",
    "FinalCheck",
    "Finding",
    "FreshCalls",
    "LiftedTrial",
    "RepeatCheck",
    "Report",
    "StartCheck",
    "final_check_calls",
    "fresh_calls_to_keep",
]
