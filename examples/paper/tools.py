"""What the paper's examples share: the command line, the paper's noise, a recorded run and the plots."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize

from cszo_scipy import cszo

# The paper's round figure for the machine precision.
MACHINE_EPSILON = 1e-16


def command_line(description, name, default=None, full=None):
    """`default` and `full` are the example's two sizes, each a number of runs and a number of steps."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--full", action="store_true", help="run at the paper's size")
    parser.add_argument("--output", type=Path, default=Path(f"{name}.png"), help="where the figure goes")
    if default is None:
        return parser.parse_args()
    parser.add_argument("--runs", type=int, help=f"{default[0]}, or {full[0]} with --full")
    parser.add_argument("--steps", type=int, help=f"{default[1]}, or {full[1]} with --full")
    arguments = parser.parse_args()
    runs, steps = full if arguments.full else default
    arguments.runs, arguments.steps = arguments.runs or runs, arguments.steps or steps
    return arguments


def with_noise(f, variance, rng):
    """The paper's oracle: both parts of a complex value are noisy. Its σ_ξ is a variance."""

    def noisy(z):
        real, imaginary = rng.normal(scale=variance**0.5, size=2)
        return f(z) + (complex(real, imaginary) if np.iscomplexobj(z) else real)

    return noisy


def recorded_run(f, x0, steps, record=np.copy, **options):
    """Return `record` of the estimate after each step, and the result."""
    records = []
    result = minimize(
        f,
        x0,
        method=cszo,
        callback=lambda x: records.append(record(x)),
        options={"maxiter": steps, **options},
    )
    return np.array(records), result


def running_mean(rows):
    return (np.cumsum(rows, axis=0).T / np.arange(1, len(rows) + 1)).T


def thinned(count, most=300):
    """Indices spaced evenly on a log axis."""
    return np.unique(np.geomspace(1, count, most).astype(int)) - 1


def plot_runs(axes, runs, label, color):
    """Draw each run's values against the step, on log axes."""
    for number, values in enumerate(runs):
        shown = thinned(len(values))
        axes.loglog(shown + 1, values[shown], color=color, lw=1, alpha=0.7, label=None if number else label)
    axes.set_xlabel("step K")


def panels(rows, columns, height=3.3):
    figure = Figure(figsize=(3.9 * columns, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def save(figure, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=80)
    print(f"Wrote {path}")
