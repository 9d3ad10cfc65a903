"""Example 5.3: the radius of a moving disc that least disturbs a potential flow at (2, 2).

Once in closed form, and once by finite elements in complex arithmetic: the radius shapes the mesh.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from tools import command_line, panels, plot_runs, recorded_run, running_mean, save, with_noise

from cszo_plugins import Box, Nonconvex

# The paper leaves the speed open. With this one its L = 10 is a fair bound.
SPEED, LIPSCHITZ, DELTA, VARIANCE = 3.0, 10.0, 1e-6, 1e-12
DISTANCE = np.hypot(2, 2)
# The mesh is in (log of the distance, angle), where Laplace's equation keeps its form. A quadrant is enough.
SPACING, INNER_RINGS, OUTER_RINGS, SECTORS = 0.15, 6, 22, 8
ANGLES = np.linspace(0, np.pi / 2, SECTORS + 1)


def closed_form(r):
    """The potential is V r² x/(x² + y²)."""
    return SPEED**2 * r[0] ** 4 / DISTANCE**4


def elements(nodes):
    """Stiffness and lumped mass of linear elements on a line, with the potential zero at the last node."""
    widths = np.diff(nodes)
    diagonal = 1 / widths + np.append(0, 1 / widths[:-1])
    stiffness = sparse.diags_array([-1 / widths[:-1], diagonal, -1 / widths[:-1]], offsets=(-1, 0, 1))
    return stiffness, sparse.diags_array((widths + np.append(0, widths[:-1])) / 2)


ANGULAR_STIFFNESS, ANGULAR_MASS = elements(ANGLES)


def finite_elements(r):
    fixed = np.log(DISTANCE) + SPACING * np.arange(-1, OUTER_RINGS)
    moving = np.log(r[0]) + (fixed[0] - np.log(r[0])) * np.arange(INNER_RINGS) / INNER_RINGS
    stiffness, mass = elements(np.append(moving, fixed))
    system = sparse.kron(stiffness, ANGULAR_MASS, "csc") + sparse.kron(mass, ANGULAR_STIFFNESS, "csc")
    # On the disc, the fluid's normal velocity is the disc's own.
    load = np.zeros(system.shape[0], dtype=system.dtype)
    load[:SECTORS] = SPEED * r[0] * (ANGULAR_MASS @ np.cos(ANGLES[:-1]))
    potential = spsolve(system, load).reshape(-1, SECTORS)
    ring, sector = INNER_RINGS + 1, SECTORS // 2
    outward = (potential[ring + 1, sector] - potential[ring - 1, sector]) / (2 * SPACING)
    around = (potential[ring, sector + 1] - potential[ring, sector - 1]) / (2 * ANGLES[1])
    return (outward**2 + around**2) / DISTANCE**2


def draw_flow(axes, radius):
    x, y = np.meshgrid(*[np.linspace(-3, 3, 200)] * 2)
    stream = np.where(np.hypot(x, y) > radius, SPEED * radius**2 * y / (x**2 + y**2), np.nan)
    axes.contour(x, y, stream, levels=16, colors="C0", linewidths=0.8, linestyles="solid")
    around = np.linspace(0, 2 * np.pi)
    axes.fill(radius * np.cos(around), radius * np.sin(around), color="gray")
    axes.plot(2, 2, "k*")
    axes.set(aspect="equal", title=f"streamlines at r = {radius:.2f}")


arguments = command_line(__doc__, "paper_flow", default=(8, 2000), full=(8, 1_000_000))
# A solve costs as much as dozens of steps in closed form, so it gets fewer.
sizes = [(arguments.runs, arguments.steps), (max(1, arguments.runs // 4), max(1, arguments.steps // 5))]
rng = np.random.default_rng(0)
figure, (cost_axes, radius_axes, flow_axes) = panels(1, 3)
for number, (f, (runs, steps)) in enumerate(zip((closed_form, finite_elements), sizes, strict=True)):
    name, color = f.__name__.replace("_", " "), f"C{number}"
    algorithm = Nonconvex(LIPSCHITZ, delta=DELTA)
    options = {"algorithm": algorithm, "domain": Box(1, 2), "noise": VARIANCE**0.5, "rng": rng}
    oracle = with_noise(f, VARIANCE, rng)
    paths, results = zip(
        *(recorded_run(oracle, [r], steps, **options) for r in np.linspace(2, 1, runs, endpoint=False)),
        strict=True,
    )
    plot_runs(cost_axes, [closed_form(running_mean(path).T) for path in paths], name, color)
    plot_runs(radius_axes, [path[:, 0] for path in paths], name, color)
    radius = np.median([result.x for result in results])
    print(f"{name}: median radius {radius:.3f} by {results[0].oracle} calls; f(1) is {f(np.ones(1)):.4f}")
    if f is closed_form:
        draw_flow(flow_axes, radius)
cost_axes.axhline(closed_form([1]), color="k", ls="--", lw=1, label="minimum")
cost_axes.set(ylabel="|u(2, 2)|² at the average", yscale="linear")
radius_axes.set(ylabel="radius", yscale="linear")
cost_axes.legend(fontsize=8)
save(figure, arguments.output)
