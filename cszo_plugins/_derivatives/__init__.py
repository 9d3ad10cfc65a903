"""Probes turn a wish for measurements into points, and the answers back into measurements."""

from .complex_step import ComplexSteps
from .difference import Differences
from .forward_difference import ForwardDifferences
from .repeats import Repeats
from .round import (
    PERSISTENT_ATTEMPTS,
    Axes,
    AxisCalls,
    Calls,
    Directions,
    Probe,
    Reading,
    Round,
    direction_rows,
)
from .wide import Stencil, WideReading

__all__ = [
    "PERSISTENT_ATTEMPTS",
    "Axes",
    "AxisCalls",
    "Calls",
    "ComplexSteps",
    "Differences",
    "Directions",
    "ForwardDifferences",
    "Probe",
    "Reading",
    "Repeats",
    "Round",
    "Stencil",
    "WideReading",
    "direction_rows",
]
