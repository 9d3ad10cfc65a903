"""Tune a pendulum's PID gains through a simulation whose gusts of wind differ at every call."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

from cszo_scipy import cszo

STEP, STEPS = 0.05, 100
START = np.array([12.0, 1.0, 1.0])
BOUNDS = [(11, 60), (0, 40), (0.5, 15)]


def simulate(gains, rng, flights):
    """Hold an inverted pendulum upright against wind; return its angles and the mean cost."""
    proportional, integral, derivative = gains
    angle = 0.2 * rng.standard_normal(flights) + 0 * proportional
    speed, error_sum, cost, angles = 0 * angle, 0 * angle, 0.0, []
    steady_wind = rng.standard_normal(flights)
    for gust in 2 * rng.standard_normal((STEPS, flights)):
        torque = -(proportional * angle + integral * error_sum + derivative * speed)
        speed = speed + STEP * (9.81 * np.sin(angle) + torque + steady_wind + gust)
        angle, error_sum = angle + STEP * speed, error_sum + STEP * angle
        cost = cost + STEP * np.mean(10 * angle**2 + 0.05 * torque**2)
        angles.append(angle)
    return np.array(angles), cost


def true_cost(gains):
    return simulate(gains, np.random.default_rng(1), flights=4000)[1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", default="noisy_controller.png", help="where to write the figure")
    output = parser.parse_args().output
    # A wide probe may let the pendulum fall; the optimizer then narrows it.
    np.seterr(all="ignore")

    rng, path = np.random.default_rng(0), [(0, START)]
    result = minimize(
        lambda gains: simulate(gains, rng, flights=32)[1],
        START,
        method=cszo,
        bounds=BOUNDS,
        callback=lambda intermediate_result: path.append((intermediate_result.nfev, intermediate_result.x)),
        options={"maxfev": 1200},
    )
    best = minimize(true_cost, result.x, method=cszo, bounds=BOUNDS, tol=1e-4).fun
    print(result.message)
    print(f"gains {result.x.round(2)}, {result.noise.kind} noise of {result.noise.real:.2f} in each call")
    print(f"cost {result.fun:.3f} ± {result.fun_error:.3f}; on 4000 fixed flights {true_cost(result.x):.3f}")

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    left.semilogy(
        [calls for calls, _ in path], [true_cost(gains) - best for _, gains in path], label="estimate"
    )
    left.axhline(result.noise.real, color="grey", linestyle="--", label="noise in one call")
    left.set(xlabel="calls", ylabel="cost above the best")
    left.legend()
    for gains, colour, label in [(START, "C3", "first gains"), (result.x, "C0", "tuned gains")]:
        angles = simulate(gains, np.random.default_rng(2), flights=8)[0]
        right.plot(STEP * np.arange(STEPS), angles, color=colour, linewidth=0.9)[0].set_label(label)
    right.set(xlabel="seconds", ylabel="angle (rad)")
    right.legend()
    figure.savefig(output, dpi=90)


if __name__ == "__main__":
    main()
