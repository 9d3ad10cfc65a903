"""One slope at one point, from a complex step or a real difference."""

import numpy as np

from .._common.arrays import EPS, Matrix, Outputs, Vector
from .._contract.algorithm import Context
from .._derivatives import ComplexSteps, Probe, Round
from .._derivatives.room import room

# The relative step at which a central difference's rounding and truncation errors balance.
SHORTEST_DIFFERENCE = EPS ** (1 / 3)


def slope_probe(x: Vector, direction: Matrix, radius: float, context: Context) -> Probe:
    """A failed call is not repeated: the next step's direction is as good."""
    oracle, bounds = context.oracle, context.settings.bounds
    if not oracle.is_complex:
        if bounds is not None and not oracle.has_noisy_slopes:
            # A wide pair would have to move away from a bound, and measure the slope elsewhere.
            radius = min(radius, *(float(side[0]) for side in room(x, direction, bounds)))
        shortest = SHORTEST_DIFFERENCE * max(1.0, np.abs(x).max()) / np.linalg.norm(direction)
        radius = max(radius, float(shortest))
    return oracle.probe(x, direction, np.array((radius,)), bounds, None, 0.0, 1)


def read_slope(probe: Round, outputs: Outputs) -> tuple[float, float]:
    """Return the value and the slope."""
    if type(probe) is ComplexSteps:
        # The same as `read`, whose arrays would cost as much as the rest of the step.
        answer = outputs.item(0)
        return answer.real, answer.imag / probe.radii.item(0)
    assert isinstance(probe, Probe)
    reading = probe.read(outputs)
    return reading.values.item(0), reading.slopes.item(0)
