"""Plotting the objective against the number of calls."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._common.arrays import EPS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_convergence(results: Any, *, minimum: float | None = None, ax: "Axes | None" = None) -> "Axes":
    """Plot value against calls, on a log scale if every value is positive or a `minimum` is given.

    Args:
        results: a result of `Optimizer` or of `minimize(..., method=cszo)`, a list of them, or a dict
            of them by label.
        minimum: subtracted from the values, so that the plot shows f(x) − minimum.
        ax: where to draw; a new figure if left out.
    """
    histories = _histories(results)
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError(
                'plot_convergence needs Matplotlib; run pip install "cszo-plugins[matplotlib]".'
            ) from error
        ax = pyplot.subplots()[1]
    for label, (calls, values) in histories.items():
        ax.plot(calls, values - (minimum or 0.0), label=label, marker="." if len(calls) == 1 else "")
    gaps = np.concatenate([values for _, values in histories.values()]) - (minimum or 0.0)
    # A complex step's real part can lie a hair below a minimum of zero.
    if (gaps > 0).any() and (minimum is not None or (gaps >= -EPS * np.nanmax(gaps)).all()):
        ax.set_yscale("log", nonpositive="mask")
    ax.set(xlabel="calls", ylabel="f(x)" if minimum is None else "f(x) − minimum")
    if any(histories):
        ax.legend()
    return ax


def _histories(results: Any) -> dict[str, np.ndarray]:
    # SciPy's results are dicts too.
    if hasattr(results, "history") or hasattr(results, "fun") or not isinstance(results, Iterable):
        labelled = {"": results}
    elif isinstance(results, Mapping):
        labelled = {str(label): result for label, result in results.items()}
    else:
        labelled = {f"run {number}": result for number, result in enumerate(results, 1)}
    if not labelled or not all(hasattr(result, "history") for result in labelled.values()):
        raise TypeError(
            f"results is {results!r:.200}, but must be one or more results with a history; pass what "
            "Optimizer.result() or minimize(..., method=cszo) returned, or a list or dict of those."
        )
    return {label: np.asarray(result.history).T for label, result in labelled.items()}
