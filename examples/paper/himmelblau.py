"""Example 5.2: Himmelblau's function under noise, by Theorem 5.1 and by constant steps with δ_k = δ/k."""

import numpy as np
from tools import command_line, panels, plot_runs, recorded_run, running_mean, save, thinned, with_noise

from cszo_plugins import Ball, Nonconvex, Scheduled

# The paper gives neither L nor the noise.
LIPSCHITZ, VARIANCE, DELTA, RADIUS = 400.0, 1e-12, 1e-6, 6.0
MINIMA = np.array([(3, 2), (-2.805118, 3.131313), (-3.779310, -3.283186), (3.584428, -1.848127)])
METHODS = {
    "Theorem 5.1": Nonconvex(LIPSCHITZ, delta=DELTA),
    "constant step": Scheduled(1 / (2 * LIPSCHITZ), lambda k: DELTA / k, averaging="last"),
}


def f(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


arguments = command_line(__doc__, "paper_himmelblau", default=(8, 3000), full=(8, 100_000))
runs, steps = arguments.runs, arguments.steps
rng = np.random.default_rng(0)
angles = (np.arange(runs) + 0.5) * 2 * np.pi / runs
starts = 5.5 * np.column_stack([np.cos(angles), np.sin(angles)])

figure, (last_axes, mean_axes, plane) = panels(1, 3, height=3.7)
grid = np.meshgrid(*[np.linspace(-RADIUS, RADIUS, 200)] * 2)
heights = np.where(np.hypot(*grid) <= RADIUS, f(grid), np.nan)
plane.contour(*grid, heights, levels=np.geomspace(5, 1200, 9), colors="lightgray", linewidths=0.8)
for number, (name, algorithm) in enumerate(METHODS.items()):
    options = {"algorithm": algorithm, "domain": Ball(RADIUS), "noise": VARIANCE**0.5, "rng": rng}
    paths = [recorded_run(with_noise(f, VARIANCE, rng), x0, steps, **options)[0] for x0 in starts]
    means = [running_mean(np.vstack([x0, path])) for x0, path in zip(starts, paths, strict=True)]
    plot_runs(last_axes, [f(path.T) for path in paths], name, f"C{number}")
    plot_runs(mean_axes, [f(mean.T) for mean in means], name, f"C{number}")
    for mean in means:
        plane.plot(*mean[thinned(len(mean))].T, color=f"C{number}", lw=1.2, zorder=4 - number)
    ends = [f(path[-1]) for path in paths]
    print(f"{name}: last iterates have median f {np.median(ends):.3g}, worst {max(ends):.3g}")
plane.plot(*starts.T, "ko", mfc="none")
plane.plot(*MINIMA.T, "k*", zorder=5)
plane.set(aspect="equal", title="the averages' paths")
last_axes.set(ylabel="f at the iterate")
mean_axes.set(ylabel="f at the average")
last_axes.legend(fontsize=8)
save(figure, arguments.output)
