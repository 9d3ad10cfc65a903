"""Probes turn a wish for measurements into points, and the answers back into measurements."""

from .complex_step import ComplexSteps
from .difference import Differences
from .round import Axes, Calls, Directions, Probe, Reading, Round, direction_rows

__all__ = [
    "Axes",
    "Calls",
    "ComplexSteps",
    "Differences",
    "Directions",
    "Probe",
    "Reading",
    "Round",
    "direction_rows",
]
