"""Checks that complex steps tell the truth about the objective."""

from .checks import FinalCheck, StartCheck, final_check_calls
from .verdict import Check, Finding, Verdict

__all__ = ["Check", "FinalCheck", "Finding", "StartCheck", "Verdict", "final_check_calls"]
