"""Example 2.1: three estimates of the slope of log at 1, and the lifting Im f(x + iy)/y of the powers x^p."""

import numpy as np
from matplotlib.figure import Figure
from tools import command_line, save

from cszo_plugins import estimate_gradient

arguments = command_line(__doc__, "paper_derivatives")
resolution = 1000 if arguments.full else 200

deltas = np.geomspace(1e-20, 0.1, resolution)
slopes = {
    "forward difference": (np.log(1 + deltas) - np.log(1)) / deltas,
    "central difference": (np.log(1 + deltas) - np.log(1 - deltas)) / (2 * deltas),
    "complex step": np.array([estimate_gradient(np.log, [1], delta, rng=0)[0] for delta in deltas]),
}

figure = Figure(figsize=(11.5, 4.6), layout="constrained")
axes = figure.subplot_mosaic([["errors", 50, 25], ["errors", 10, 2]], width_ratios=[2, 1, 1])
for name, estimates in slopes.items():
    errors = np.abs(estimates - 1)
    axes["errors"].loglog(deltas, np.maximum(errors, 1e-17), label=name)
    print(f"{name}: error {errors[0]:.1e} at δ = 1e-20")
axes["errors"].set(xlabel="δ", ylabel="error (zero is drawn at 1e-17)", title="The slope of log at 1")
axes["errors"].legend()

x, y = np.meshgrid(np.linspace(-1, 1, resolution), np.linspace(-1, 1, resolution))
for power in (50, 25, 10, 2):
    lifted = ((x + 1j * y) ** power).imag / y
    image = axes[power].imshow(lifted, extent=(-1, 1, -1, 1), origin="lower", cmap="RdBu_r", vmin=-2, vmax=2)
    axes[power].set(xlabel="x", ylabel="y", title=f"p = {power}")
figure.colorbar(image, ax=[axes[25], axes[2]], extend="both", label="Im (x + iy)ᵖ / y")
save(figure, arguments.output)
