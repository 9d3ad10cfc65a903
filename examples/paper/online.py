"""Theorem 4.9: the regret against a target that moves at every step grows only as log K."""

import numpy as np
from tools import command_line, panels, save, thinned

from cszo_plugins import Ball, Online, Optimizer

N, DELTA, NOISE = 5, 0.01, 0.001


def regrets(steps, marks, rng):
    """Play against the losses ½|x − target|², and return the regret at each mark."""
    targets = 0.3 + 0.3 * rng.standard_normal((steps, N))
    optimizer = Optimizer(np.zeros(N), Online(tau=1, delta=DELTA), domain=Ball(2), budget=steps, rng=rng)
    found = []
    for k, target in enumerate(targets, start=1):
        query = optimizer.ask()
        offset = query.point - target
        optimizer.tell(query, offset @ offset / 2 + complex(*rng.normal(scale=NOISE, size=2)))
        if k in marks:
            # In hindsight the best fixed point is the targets' mean. Each real part is ½δ² short of the loss.
            best = k * targets[:k].var(axis=0).sum() / 2
            found.append(optimizer.result().cumulative_loss + k * DELTA**2 / 2 - best)
    return found


arguments = command_line(__doc__, "paper_online", default=(6, 5000), full=(100, 100_000))
runs, steps = arguments.runs, arguments.steps
rng = np.random.default_rng(0)
marks = thinned(steps, 60) + 1
curves = np.array([regrets(steps, set(marks), rng) for _ in range(runs)]).T
mean = curves.mean(axis=1)
print(f"regret after {steps} steps: {mean[-1]:.1f}")

figure, (total, each) = panels(1, 2)
total.semilogx(marks, curves, color="C0", lw=1, alpha=0.3)
total.semilogx(marks, mean, color="C0", lw=2)
total.set(xlabel="step K", ylabel="regret")
each.loglog(marks, mean / marks, lw=2, label="mean of the runs")
each.loglog(
    marks[2:], mean[-1] / np.log(steps) * np.log(marks[2:]) / marks[2:], "k--", lw=1, label="log K / K"
)
each.set(xlabel="step K", ylabel="regret a step")
each.legend(fontsize=8)
save(figure, arguments.output)
