"""Data and performance profiles, as defined by Moré and Wild and by Dolan and Moré."""

from collections.abc import Sequence

import numpy as np

from .report import RESULTS
from .scores import Scores

OUR_COLOUR = "black"
# Okabe and Ito's colours, which readers with colour blindness can tell apart.
PEER_COLOURS = ("#0072B2", "#56B4E9", "#009E73", "#E69F00", "#CC79A7")


def draw_profiles(scores: Scores, problems: Sequence) -> str:
    """Draw both beside the CSV files, and return the Markdown that shows them."""
    solvers = [scores.ours, *scores.peers]
    # One set of problems for all curves: those that every solver takes.
    shared = [p for p in problems if all((solver, p.name) in scores.results for solver in solvers)]
    calls = np.array(
        [
            [
                np.inf if score["outcome"] == "missed" else score["calls"]
                for score in scores.of(s, shared).values()
            ]
            for s in solvers
        ]
    )
    fewest = np.minimum(calls.min(axis=0), np.finfo(float).max)
    sizes = np.array([p.n + 1 for p in shared])
    return "\n".join(
        [
            _draw("data", solvers, calls / sizes, "calls ÷ (n + 1)", [1, 3, 10, 30, 100, 300, 1000]),
            _draw(
                "performance",
                solvers,
                calls / fewest,
                "calls ÷ the fewest by any solver",
                [1, 2, 4, 8, 16, 32],
            ),
        ]
    )


def _draw(kind: str, solvers: list[str], costs: np.ndarray, label: str, ticks: list[int]) -> str:
    from matplotlib.figure import Figure
    from matplotlib.ticker import PercentFormatter

    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    grid = np.geomspace(ticks[0], ticks[-1], 1000)
    for solver, cost, colour in zip(solvers, costs, (OUR_COLOUR, *PEER_COLOURS), strict=True):
        share = np.mean(cost[:, None] <= grid, axis=0)
        axes.step(
            grid, share, where="post", label=solver, color=colour, lw=2.4 if colour == OUR_COLOUR else 1.4
        )
    axes.set(xscale="log", xlim=(ticks[0], ticks[-1]), ylim=(0, 1.02), xlabel=label, ylabel="problems solved")
    axes.set_title(f"{kind.capitalize()} profile, {costs.shape[1]} smooth problems without bounds")
    axes.set_xticks(ticks, labels=map(str, ticks))
    axes.minorticks_off()
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.legend(loc="lower right", frameon=False)

    path = RESULTS / f"{kind}-profile.png"
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=130)
    return f"![{kind.capitalize()} profile]({RESULTS.name}/{path.name})"
