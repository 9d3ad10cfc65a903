"""Appendix B: Example 4.10 on one problem, with τ from diagonally dominant programs and basis pursuit."""

import numpy as np
from tau import RADIUS, RIDGE, N, Ridge, compare
from tools import MACHINE_EPSILON, command_line, panels, save

# The library's own view of each basis, which is not public: users need only the final estimate.
from cszo_plugins._tau import basis_pursuit


def unit_vectors(rng, count):
    vectors = rng.standard_normal((count, N))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


arguments = command_line(__doc__, "paper_tau_ddp", default=(2, 4000), full=(100, 20_000))
runs, steps = arguments.runs, arguments.steps
rng = np.random.default_rng(0)
problem = Ridge(rng)
figure, (gap_axes, tau_axes, objective_axes) = panels(1, 3)
compare(gap_axes, [problem] * runs, "ddp", steps, rng)

for _ in range(runs):
    # Under the lower bound's long steps the iterates lie on the ball's surface, as these points do.
    count = (N + 1) * (N + 2) // 2
    points = RADIUS * unit_vectors(rng, count) + 1j * MACHINE_EPSILON * unit_vectors(rng, count)
    objectives, taus = np.transpose(basis_pursuit(points, [problem(z) for z in points], RIDGE))
    tau_axes.plot(taus, "o-", color="C2", lw=1, ms=3)
    objective_axes.plot(objectives / objectives[0], "o-", color="C2", lw=1, ms=3)
print(f"basis pursuit: {len(taus)} bases, last over true τ {taus[-1] / problem.tau:.4f}")
tau_axes.axhline(problem.tau, color="C1", ls="--", label="true τ")
tau_axes.set(xlabel="changes of basis", ylabel="estimated τ")
tau_axes.legend(fontsize=8)
objective_axes.set(xlabel="changes of basis", ylabel="the program's objective, over its first")
for axes in (tau_axes, objective_axes):
    axes.locator_params(axis="x", integer=True)
save(figure, arguments.output)
