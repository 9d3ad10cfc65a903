"""Example 4.10: ridge regression with τ estimated by the SDP, against its lower bound and its true value."""

import numpy as np
from tools import MACHINE_EPSILON, command_line, panels, plot_runs, recorded_run, save, with_noise

from cszo_plugins import Ball, EstimatedTau, StronglyConvex

N, ROWS, RIDGE, RADIUS = 10, 20, 1e-4, 10.0


class Ridge:
    def __init__(self, rng):
        self.a, self.b = rng.standard_normal((ROWS, N)), rng.standard_normal(ROWS)
        self.hessian = self.a.T @ self.a + RIDGE * np.eye(N)
        self.solution = np.linalg.solve(self.hessian, self.a.T @ self.b)
        self.tau = np.linalg.eigvalsh(self.hessian)[0]

    def __call__(self, x):
        residuals = self.a @ x - self.b
        return (residuals @ residuals + RIDGE * x @ x) / 2

    def gap(self, x):
        return (x - self.solution) @ self.hessian @ (x - self.solution) / 2


def compare(axes, problems, program, steps, rng):
    """Plot each problem's gaps under the three choices of τ, and return the estimates over the true τ."""
    gaps, ratios = {"lower bound": [], "true τ": [], "estimated τ": []}, []
    for problem in problems:
        x0, oracle = rng.standard_normal(N), with_noise(problem, MACHINE_EPSILON**4, rng)
        for name, tau in zip(gaps, (RIDGE, problem.tau, EstimatedTau(RIDGE, program)), strict=True):
            algorithm = StronglyConvex(tau, delta=MACHINE_EPSILON, quadratic=True)
            options = {"algorithm": algorithm, "domain": Ball(RADIUS), "rng": rng}
            curve, result = recorded_run(oracle, x0, steps, problem.gap, **options)
            gaps[name].append(curve)
        ratios.append(result.tau / problem.tau)
    for number, (name, curves) in enumerate(gaps.items()):
        plot_runs(axes, curves, name, f"C{number}")
        print(f"{name}: gap {np.median([curve[-1] for curve in curves]):.1e}")
    print(f"estimate over true τ: from {min(ratios):.4f} to {max(ratios):.4f}")
    axes.axvline((N + 1) * (N + 2) / 2, color="gray", ls=":", label=f"{program.upper()} solved")
    axes.set(ylabel="gap at the average")
    axes.legend(fontsize=8)
    return ratios


if __name__ == "__main__":
    arguments = command_line(__doc__, "paper_tau", default=(3, 4000), full=(250, 20_000))
    runs, steps = arguments.runs, arguments.steps
    rng = np.random.default_rng(0)
    problems = [Ridge(rng) for _ in range(runs)]
    figure, (left, right) = panels(1, 2)
    ratios = compare(left, problems, "sdp", steps, rng)
    taus = np.array([problem.tau for problem in problems])
    right.axline((0, 0), slope=1, color="gray", lw=1)
    right.plot(taus, taus * ratios, "o", color="C2")
    right.set(xlabel="true τ", ylabel="estimated τ")
    save(figure, arguments.output)
