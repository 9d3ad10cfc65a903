"""Fit a median regression to data with outliers, and check the answer against CVXPY's linear program."""

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize

from cszo_scipy import cszo

TRUE = np.array([1.0, 2.0, -1.5, 0.5])
POINTS, OUTLIERS = 120, 15


def main():
    rng = np.random.default_rng(0)
    design = np.c_[np.ones(POINTS), rng.normal(size=(POINTS, TRUE.size - 1))]
    y = design @ TRUE + rng.laplace(0, 0.2, POINTS)
    y[:OUTLIERS] += 20

    def deviations(coefficients):
        return np.sum(np.abs(y - design @ coefficients))

    result = minimize(deviations, np.zeros(TRUE.size), method=cszo, options={"rng": 0})
    print(result.message)
    print(f"calls: {result.nfev}")

    variable = cp.Variable(TRUE.size)
    cp.Problem(cp.Minimize(cp.norm1(y - design @ variable))).solve()
    fits = {
        "cszo": result.x,
        "CVXPY": variable.value,
        "least squares": np.linalg.lstsq(design, y, rcond=None)[0],
    }
    for name, coefficients in fits.items():
        print(f"{name}: {deviations(coefficients):.6f} at", *(f"{value:.5f}" for value in coefficients))


if __name__ == "__main__":
    main()
