"""Find the lightest cantilever whose finite-element model is both stiff enough and strong enough.

One simulation gives all the constraints, so each point is simulated once.
"""

import argparse
from functools import lru_cache

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

from cszo_scipy import cszo

# A steel beam of rectangular section, in SI units. The variables are its elements' heights.
ELEMENTS, LENGTH, WIDTH = 12, 2.0, 0.05
MODULUS, DENSITY, TIP_LOAD = 210e9, 7850.0, 5e3
MOST_DEFLECTION, MOST_STRESS = 0.012, 100e6
SPAN = LENGTH / ELEMENTS
UNIT_STIFFNESS = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) / SPAN**3


@lru_cache(maxsize=1)
def simulate(heights):
    """Return the deflection of each node, and the largest bending stress in each element."""
    heights = np.array(heights)
    # The arrays take the heights' type, so that complex steps pass through.
    stiffness = np.zeros((2 * ELEMENTS + 2, 2 * ELEMENTS + 2), heights.dtype)
    loads = np.zeros(2 * ELEMENTS + 2, heights.dtype)
    for k, height in enumerate(heights):
        ends = slice(2 * k, 2 * k + 4)
        stiffness[ends, ends] += MODULUS * WIDTH * height**3 / 12 * UNIT_STIFFNESS
        loads[ends] += 9.81 * DENSITY * WIDTH * height * SPAN * np.array([1 / 2, 1 / 12, 1 / 2, -1 / 12])
    loads[-2] += TIP_LOAD
    state = np.concatenate([[0, 0], np.linalg.solve(stiffness[2:, 2:], loads[2:])])
    curvatures = np.array([-UNIT_STIFFNESS[1] @ state[2 * k : 2 * k + 4] * SPAN for k in range(ELEMENTS)])
    return state[::2], MODULUS * curvatures * heights / 2


def mass(heights):
    return DENSITY * WIDTH * SPAN * heights.sum()


def tip_deflection(heights):
    return simulate(tuple(heights))[0][-1]


def stresses(heights):
    return simulate(tuple(heights))[1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", default="lightest_beam.png", help="where to write the figure")
    output = parser.parse_args().output

    result = minimize(
        mass,
        np.full(ELEMENTS, 0.05),
        method=cszo,
        bounds=[(0.02, 0.2)] * ELEMENTS,
        constraints=[
            NonlinearConstraint(tip_deflection, -np.inf, MOST_DEFLECTION),
            NonlinearConstraint(stresses, -np.inf, MOST_STRESS),
        ],
    )
    print(result.message)
    print(f"mass: {result.fun:.4f} kg after {result.nfev} calls, with {result.oracle} steps")
    print(f"tip deflection: {1e3 * tip_deflection(result.x):.4f} mm")
    print(f"largest stress: {stresses(result.x).max() / 1e6:.4f} MPa")
    print(f"saved by one more mm of deflection: {result.multipliers[0] / 1e3:.4f} kg")

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
    edges = SPAN * np.arange(ELEMENTS + 1)
    left.stairs(500 * result.x, edges, baseline=-500 * result.x, fill=True)
    left.set(xlabel="distance from the wall (m)", ylabel="profile (mm)")
    right.stairs(stresses(result.x) / 1e6, edges, baseline=None, label="largest in the element")
    right.axhline(MOST_STRESS / 1e6, color="grey", linestyle="--", label="limit")
    right.set(xlabel="distance from the wall (m)", ylabel="stress (MPa)", ylim=(0, 1.1 * MOST_STRESS / 1e6))
    right.legend(loc="lower left")
    figure.savefig(output, dpi=90)


if __name__ == "__main__":
    main()
