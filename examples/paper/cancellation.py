"""Example 4.7: ½|x|² on the unit ball in 1000 variables, where a two-point method's difference cancels."""

from functools import partial

import numpy as np
from tools import (
    MACHINE_EPSILON,
    command_line,
    panels,
    plot_runs,
    recorded_run,
    save,
    thinned,
    with_noise,
)

from cszo_plugins import Ball, StronglyConvex

N, TAU, VARIANCE, BALL = 1000, 1.0, MACHINE_EPSILON**4, Ball(1)


def f(x):
    return x @ x / 2


def complex_step_run(x0, steps, rng, delta):
    """Return the gaps, and what each slope is read from."""
    oracle, numerators = with_noise(f, VARIANCE, rng), []

    def watched(z):
        value = oracle(z)
        if abs(np.linalg.norm(z.imag) / delta - 1) < 1e-9:  # A step, not one of the safety checks.
            numerators.append(value.imag)
        return value

    algorithm = StronglyConvex(TAU, delta=delta, quadratic=True)
    gaps, _ = recorded_run(watched, x0, steps, f, algorithm=algorithm, domain=BALL, rng=rng)
    return gaps, np.array(numerators)


def two_point_run(x0, steps, rng):
    """The method that the paper compares with: the same step sizes, and central differences."""
    oracle, gaps, numerators = with_noise(f, VARIANCE, rng), [], []
    x, total = BALL.project(x0), np.zeros(N)
    for k in range(1, steps + 1):
        total += x
        gaps.append(f(total / k))
        u = rng.standard_normal(N)
        u /= np.linalg.norm(u)
        delta = (3 * N**2 * VARIANCE / (4 * k + 9 * N**2)) ** 0.25
        numerators.append(oracle(x + delta * u) - oracle(x - delta * u))
        x = BALL.project(x - 2 / (TAU * k) * N / (2 * delta) * numerators[-1] * u)
    return np.array(gaps), np.array(numerators)


arguments = command_line(__doc__, "paper_cancellation", default=(1, 10_000), full=(250, 100_000))
runs, steps = arguments.runs, arguments.steps
rng = np.random.default_rng(0)
starts = rng.standard_normal((runs, N))
methods = {
    "complex step, δ = 1": partial(complex_step_run, delta=1.0),
    "complex step, δ = 1e-100": partial(complex_step_run, delta=1e-100),
    "two points": two_point_run,
}

figure, axes = panels(2, 2)
gap_axes, *others = axes.flat
for number, (name, method) in enumerate(methods.items()):
    curves = []
    for x0 in starts:
        gaps, numerators = method(x0, steps, rng)
        curves.append(gaps)
    plot_runs(gap_axes, curves, name, f"C{number}")
    shown, vanished = thinned(len(numerators), 1500), np.mean(numerators == 0)
    others[number].semilogx(shown + 1, numerators[shown], ".", color=f"C{number}", ms=3)
    others[number].set(xlabel="step k", ylabel="f(x + δu) − f(x − δu)" if number == 2 else "Im f(x + iδu)")
    others[number].set_title(f"{name}: {vanished:.2%} zeros", loc="right", fontsize=10, pad=14)
    print(f"{name}: gap {np.median([gaps[-1] for gaps in curves]):.1e}, zeros {vanished:.2f}")
gap_axes.set(ylabel="gap at the average")
gap_axes.legend(fontsize=8)
save(figure, arguments.output)
