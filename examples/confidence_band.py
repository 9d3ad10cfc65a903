"""Fit a damped oscillation, and draw it with the 95% bands of the curve and of a new measurement."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from cszo_scipy import curve_fit

TRUE = {"amplitude": 2.0, "damping": 0.35, "frequency": 2.4, "phase": 0.6}
NOISE, POINTS = 0.2, 30
STEP = 1e-20


def oscillation(t, amplitude, damping, frequency, phase):
    return amplitude * np.exp(-damping * t) * np.cos(frequency * t + phase)


def curve_errors(t, popt, pcov):
    """The standard error of the fitted curve, by the delta method. Complex steps give its gradient."""
    gradient = np.array(
        [oscillation(t, *(popt + 1j * STEP * axis)).imag / STEP for axis in np.eye(popt.size)]
    )
    return np.sqrt(np.einsum("it,ij,jt->t", gradient, pcov, gradient))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", default="confidence_band.png", help="where to write the figure")
    output = parser.parse_args().output

    t = np.linspace(0, 6, POINTS)
    y = oscillation(t, **TRUE) + NOISE * np.random.default_rng(0).standard_normal(POINTS)
    popt, pcov, info, _, _ = curve_fit(oscillation, t, y, [1, 0.5, 2, 0], full_output=True)
    for name, value, error in zip(TRUE, popt, np.sqrt(np.diag(pcov)), strict=True):
        print(f"{name}: {value:.3f} +/- {error:.3f}")
    print(f"calls: {info['nfev']}")

    grid, freedom = np.linspace(0, 8, 400), POINTS - popt.size
    curve, errors = oscillation(grid, *popt), curve_errors(grid, popt, pcov)
    quantile, variance = stats.t.ppf(0.975, freedom), info["fvec"] @ info["fvec"] / freedom
    figure, axes = plt.subplots(figsize=(8, 3.8), layout="constrained")
    for label, width, alpha in (
        ("95% band of a new measurement", quantile * np.sqrt(errors**2 + variance), 0.12),
        ("95% confidence band of the curve", quantile * errors, 0.35),
    ):
        axes.fill_between(grid, curve - width, curve + width, color="C0", alpha=alpha, lw=0, label=label)
    axes.plot(grid, curve, color="C0", label="fit")
    axes.plot(grid, oscillation(grid, **TRUE), "--", color="C1", label="true curve")
    axes.plot(t, y, "o", color="black", markersize=3.5, label="data")
    axes.set(xlabel="time (s)", ylabel="displacement (mm)", xlim=(0, 8))
    axes.legend(ncols=2)
    figure.savefig(output, dpi=90)


if __name__ == "__main__":
    main()
